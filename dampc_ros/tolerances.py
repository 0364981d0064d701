"""The constants that both forms of a kernel use. The C forms read them from here as they are imported."""

ROUNDING = 1e-12  # all the tolerance that any safety test has
INTERIOR = 1e-4  # a corrected input stops this far short of the limits, so that the next problem has room
ABSURD = 1e12  # of a limit: a reading beyond this is clipped, so that nothing overflows
JITTER_MARGIN = 1.5  # on the motion that a reading's error in time can hide
