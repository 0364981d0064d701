"""ros2_control's manager with our plug-in, and our nodes. By default, all of it runs on a simulated cart."""

from launch import LaunchDescription

from dampc_ros.nodes.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe(simulated=False, managed=True)
