"""Modes, references and fault isolation, around the feedback and the planner."""
