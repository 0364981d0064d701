"""The paper's tube, whose cross-sections are one polytope at several sizes, with its reference solver."""
