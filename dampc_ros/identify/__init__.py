"""The parameter set, and its estimates."""
