"""A plant that is given by its differential equations: their exact form, and bounds on what a tangent leaves out."""
