# The controller manager's side of a one-cart rig, from Lyrical on: see docs/hardware.md.
controller_manager:
  ros__parameters:
    update_rate: 500  # a whole multiple of the sample rate
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    force_controller:
      # It leaves its last effort on when it is deactivated, unless your hardware interface then writes zero.
      type: forward_command_controller/ForwardCommandController

force_controller:
  ros__parameters:
    joints: [cart]  # in the order of the rig file's actuators
    interface_name: effort
