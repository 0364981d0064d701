"""From the files of a recording to its tracks, in the units of the rig."""
