# The launch files' default parameter file: copy it, and pass the copy as params_file.
# What is left out comes from the rig file. docs/parameters.md lists every key.
/**/controller:
  ros__parameters:
    autostart: true
    safe_command: 0
    on_guarantee_lost: recover
    # horizon: 10
    # caution: 0.1
    # output_weight: 150
    # joints: [cart_joint]
    # log_file: run.jsonl

/**/identifier:
  ros__parameters:
    set_file: ""  # such as learned.json, to keep what was learned

/**/plant:
  ros__parameters:
    speed: 1  # with use_sim_time
