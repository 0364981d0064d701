"""The state from the readings: the observer, and the bounds on its errors."""
