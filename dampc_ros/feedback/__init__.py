"""What runs at every reading: a policy and a reading go in, and a command and flags come out."""
