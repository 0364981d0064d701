"""The largest rigs that are accepted."""

MAX_STATES = 32
MAX_INPUTS = 16
MAX_PARAMETERS = 32
MAX_STATES_TIMES_HORIZON = 6000
