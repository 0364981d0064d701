# The controller manager's side of a one-cart rig: see docs/hardware.md.
controller_manager:
  ros__parameters:
    update_rate: 500  # a whole multiple of the sample rate
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    force_controller:
      # It writes zero when it is deactivated. From Lyrical on it is gone: use ros2_control_lyrical.yaml.
      type: effort_controllers/JointGroupEffortController

force_controller:
  ros__parameters:
    joints: [cart]  # in the order of the rig file's actuators
