"""The parameter set, its estimates, and the observer."""
