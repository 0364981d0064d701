"""The settings that users tune, each with its range and its description."""
