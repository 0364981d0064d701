# The controller manager's side of the example: see docs/ros2-control.md.
/**/controller_manager:
  ros__parameters:
    update_rate: 1000  # the rig file's sample rate, or a whole multiple of it
    pilot:
      type: dampc_ros/PilotController

/**/pilot:
  ros__parameters:
    state_interfaces: [cart/position]
    command_interfaces: [cart/effort]  # in the order of the rig file's inputs
