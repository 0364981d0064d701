"""`dampc calibrate` on real recordings, and on long ones in every format."""
