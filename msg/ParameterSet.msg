# The parameters that the data still allow: {theta : normals theta <= offsets}, in physical units.

std_msgs/Header header
string[] names
float64[] normals   # row after row, with a column for each name
float64[] offsets
float64[] center    # the estimate
float64[] lower     # the box around the set
float64[] upper

bool contradicted   # the last sample fitted no parameter of the set, which was kept
uint64 samples      # learned from since the last reset
string rig          # fingerprint of the rig; if empty, only the names and ranges are checked
uint32 run          # of the ControlStep last heard; 0 before any
uint32 resets
