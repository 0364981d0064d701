# What the controller used and sent at one sample. Physical units and seconds.

std_msgs/Header header  # the stamp of the state
int64 index             # in sample times, so a gap skips numbers
float64[] state         # measured, or the observer's estimate
float64[] input         # the command sent
float64[] acting        # the command that acts until the next sample; an older one under an input delay
float64[] reference

string status           # optimal, fallback, recovery, or stopped: the safe command, with the last state
string mode             # tracking, recovering or braking; with stopped: stale, fault or inactive
string cause            # empty when all is well
bool guaranteed         # whether the limits are guaranteed from here on

float64[] lower         # the parameter set that the controller had
float64[] upper
float64[] center
float64[] tube_lower    # the plan's bounds on the next state
float64[] tube_upper

float64 step_seconds    # the newest solve, with its check
float64 solver_seconds  # the part inside acados or IPOPT
float64 check_seconds
float64 latency_seconds # from the state's stamp to sending the command; in simulated time, from its arrival

# For the identifier.
bool consecutive        # the sample before, its acting input and this state are sound data
float64[] slack         # what timing errors may have added to that step's disturbance
string rig              # fingerprint of the rig
uint32 run              # drawn anew each time the controller starts
uint32 resets           # goes up when the controller wants the initial set back
