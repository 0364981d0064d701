"""What both launch files describe. Only they import this, as it needs launch_ros."""

import os

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from dampc_ros.errors import InputError


def describe(simulated: bool) -> LaunchDescription:
    """The identifier and the controller, and the plant if `simulated`."""
    default_file = PathJoinSubstitution([FindPackageShare("dampc_ros"), "config", "params.yaml"])
    arguments = {
        "rig": ("three_mass" if simulated else None, "A shipped rig's name, or the path of a rig file"),
        "params_file": (default_file, "ROS parameters, which override the rig file's settings"),
        "namespace": ("", "Namespace of the nodes and their topics"),
        "use_sim_time": ("false", "Take the time from /clock" + (", which the plant then publishes" * simulated)),
        "state_topic": ("", "Where states come from; by default joint_states, or state for a state-space rig"),
        "command_topic": ("commands", "Where commands go"),
    }
    sim_time = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
    shared = {"rig": ParameterValue(LaunchConfiguration("rig"), value_type=str), "use_sim_time": sim_time}

    def nodes(context: LaunchContext) -> list[Node]:
        # launch_ros would only warn, and run the rig without the user's settings.
        if not os.path.isfile(file := LaunchConfiguration("params_file").perform(context)):
            raise InputError(f"params_file: {file} is not a file")
        topics = {name: LaunchConfiguration(f"{name}_topic").perform(context) for name in ("state", "command")}
        remappings = [(name, topics["state"]) for name in ("joint_states", "state") if topics["state"]]
        return [
            Node(
                package="dampc_ros",
                executable=f"{name}_node",
                namespace=LaunchConfiguration("namespace"),
                parameters=[
                    LaunchConfiguration("params_file"),
                    shared | ({"publish_clock": sim_time} if name == "plant" else {}),
                ],
                remappings=[*remappings, ("commands", topics["command"])],
                output="screen",
                # A lost identifier costs performance only. Without the controller, nothing is left to do.
                on_exit=Shutdown(reason="the controller ended") if name == "controller" else None,
            )
            for name in ("identifier", "controller", *["plant"] * simulated)
        ]

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
