"""From a rough rig file to one that runs: the experiment, the fit and the bound."""
