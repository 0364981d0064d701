"""Reading and checking a rig file and its settings. A chain and matrices both become one model."""
