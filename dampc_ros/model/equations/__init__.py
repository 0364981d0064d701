"""A plant that is given by its differential equations: their exact form, and a linear model that encloses them."""
