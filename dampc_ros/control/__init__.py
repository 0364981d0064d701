"""Setpoints, plans and their certificate, and the controller."""
