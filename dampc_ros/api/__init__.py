"""The public classes. Each has only the names that the manual shows, and hands its work on."""
