"""Simulated plants, and the closed loops and studies that run on them."""
