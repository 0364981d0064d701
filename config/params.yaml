# The launch files' default parameter file: copy it, and pass the copy as params_file.
# What is left out comes from the rig file. docs/parameters.md lists every key.
# `/**` reaches all our nodes in any namespace, and is the only pattern that `ros2 param load` reads.
/**:
  ros__parameters:
    # The controller.
    autostart: true
    on_guarantee_lost: recover
    # safe_command: [0]
    # horizon: 10
    # caution: 0.1
    # output_weight: 150
    # joints: [cart_joint]

    # The identifier.
    set_file: ""  # such as learned.json, to keep what was learned

    # The plant, with use_sim_time.
    speed: 1
