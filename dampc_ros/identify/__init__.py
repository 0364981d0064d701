"""Set-membership identification, its estimates, and calibration from recordings."""
