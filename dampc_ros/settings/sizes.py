"""The largest rigs that are accepted."""

MAX_STATES = 32
MAX_INPUTS = 16
MAX_PARAMETERS = 32
MAX_INPUT_DELAY = MAX_STATES - 1  # each command under way is a state
MAX_STATES_TIMES_HORIZON = 6000
MAX_LATENCY = 3  # samples
MAX_STIFFNESS = 10_000  # a sample, over the time constant of the fastest mode
MOST_STEPS = 40  # of a plan whose tube is worked out along it. A longer horizon gets steps of several samples
