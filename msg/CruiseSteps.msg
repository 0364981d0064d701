# Samples in a row that the runtime has answered by itself. They are too short to learn from one by one.

string rig              # as in ControlStep
uint32 run
uint32 resets

int64 first             # the index of the first
float64[] rows          # for each: its stamp, its state, and the command that acts from then on
uint32 late             # the most samples for which a command before may have acted on
float64 skew            # the most seconds between the parts of a state
uint32 pool             # how many are best taken as one
