"""The program as the paper states it, on IPOPT."""
