"""The real-time form of the program, on acados."""
