"""What runs some tens of times a second: a frozen request goes in, and a checked policy comes out."""
