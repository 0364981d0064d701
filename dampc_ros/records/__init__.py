"""Samples, runs, and the files that hold them: run logs, bags and tables."""
