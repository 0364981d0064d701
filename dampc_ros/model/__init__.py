"""The uncertain plant: its signals, what is measured, its limits, and sampling."""
