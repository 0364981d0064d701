"""From a recording to a disturbance bound and parameter ranges."""
