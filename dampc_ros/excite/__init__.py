"""The excitation experiment, which makes a recording to calibrate from."""
