"""Simulated plants, the closed loop and Monte Carlo studies."""
