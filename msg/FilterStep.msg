# What the safety filter did in a ControlStep that had a proposal. That step's `input` is the command that was sent.

uint32 run            # of that ControlStep
int64 index

float64[] proposal
string limited_by     # the limit for which the proposal was changed; empty if it passed as it was
