"""The tube that is the closed loop's own reachable set."""
