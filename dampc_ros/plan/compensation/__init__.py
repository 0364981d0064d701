"""Offset-free tracking: the disturbance estimate, and the compensation of dry friction. None of it affects safety."""
