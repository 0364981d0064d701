"""The `dampc` command."""
