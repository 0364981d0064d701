"""Setpoints, plans and their certificate, the controller, and its supervision on a live rig."""
