"""The tolerances that several layers share."""

ROUNDING = 1e-12  # all the tolerance that any safety test has
INTERIOR = 1e-4  # a corrected input stops this far short of the limits, so that the next problem has room
ABSURD = 1e12  # of a limit: a reading beyond this is clipped, so that nothing overflows
