# How the slack of a ControlStep came about. With it, the identifier learns far more from few sensors.

uint32 run              # of that ControlStep
int64 index

float64 late_seconds    # for so long into the step that led here, the command before may have acted on
float64[] other_slack   # the step's slack, had its command acted at once
