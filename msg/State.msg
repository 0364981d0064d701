# The measured state of a state-space rig, in physical units.

std_msgs/Header header  # the stamp is when it was measured
string[] names          # optional; with names, the values may come in any order and among others
float64[] values
