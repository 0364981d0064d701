"""The fixed runtime that must be on time: plain C on flat tables, and the Python reference that says what it does."""
