# A checked plan. Section l is {x : normals (x - centers[l]) <= sizes[l]}, and its policy is
# u = inputs[l] + gain (x - centers[l]). The last section is invariant. Matrices go row after row.
# Where the design's tube_shape is "reachable", a section is only a box around the tube, and room equals sizes.
# The last policy holds for ever there too, but the plant may still settle away from the last centre.

std_msgs/Header header
int64 index         # the sample of section 0
float64[] centers
float64[] inputs
float64[] sizes     # where the plant can be
float64[] room      # larger sizes, from which the policy is still safe
float64[] nominal   # where the estimate expects the plant
float64[] gain
float64[] normals
