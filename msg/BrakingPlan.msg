# What the controller would command if no reading came again. The watchdog plays it if the controller falls silent.
# Row 0 is the sample that has just been answered, and the last row is at rest. With no rows, there is no such plan.

float64[] states      # where the rig is expected at each sample, row by row
float64[] commands    # the command at each sample, row by row
float64[] parameters  # the estimate that the plan was made for
bool parking          # the controller is about to stop
