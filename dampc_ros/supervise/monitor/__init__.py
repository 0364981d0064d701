"""Whether the readings can be believed, and whether the rig answers its commands.

`screen` judges each reading, `response` each sample under control, and `start` each sample before control.
`dead_reckoning` and `step` hold what they compare with, and `causes` what they tell the operator. `watch` joins them.
"""
