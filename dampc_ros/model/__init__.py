"""Sets, the uncertain plant, chains, rig files and references."""
