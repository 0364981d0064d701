"""The identifier and the controller, for a driver of your own. `--show-args` lists the arguments."""

from launch import LaunchDescription

from dampc_ros.nodes.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe(simulated=False)
