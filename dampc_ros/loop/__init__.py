"""Readings in, commands out: sampling, references, modes, and the `Loop`."""
