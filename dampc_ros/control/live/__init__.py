"""The controller on a live rig, with no ROS: sampling, supervision and the threads around them."""
