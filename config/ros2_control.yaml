# The controller manager's side of a one-cart rig: see docs/hardware.md.
controller_manager:
  ros__parameters:
    update_rate: 500  # a whole multiple of the sample rate
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    force_controller:
      type: forward_command_controller/ForwardCommandController

force_controller:
  ros__parameters:
    joints: [cart]  # in the order of the rig file's actuators
    interface_name: effort
