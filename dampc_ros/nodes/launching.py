"""What both launch files describe. Only they import this, as it needs launch_ros.

It runs on ROS's own Python, so it and all that it imports need none of our libraries.
"""

import os
from collections.abc import Callable

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnShutdown
from launch.events import Shutdown, matches_action
from launch.events.process import ProcessExited, ShutdownProcess
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from dampc_ros.errors import InputError, RunError
from dampc_ros.nodes.launch_arguments import LAUNCH_PROCESS, Argument, launch_arguments, switch, take_arguments

_TIME_TO_PARK = "60"  # seconds after Ctrl-C. By default, launch would signal again after 5


def describe(simulated: bool) -> LaunchDescription:
    """The identifier and the controller, and the plant if `simulated`."""
    arguments = launch_arguments(simulated)
    declared = [
        DeclareLaunchArgument(each.name, default_value=each.default, description=each.meaning) for each in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes, args=[arguments, simulated])])


def _nodes(context: LaunchContext, arguments: list[Argument], simulated: bool) -> list[Action]:
    values = take_arguments(context.launch_configurations, arguments, context.argv, get_logger("dampc_ros").info)
    # launch_ros would only warn, and run the rig without the user's settings.
    if not os.path.isfile(values["params_file"]):
        raise InputError(f"params_file: {values['params_file']} is not a file")
    sim_time, holds_still = switch(values, "use_sim_time"), switch(values, "hold_still")
    filters = switch(values, "safety_filter")
    if values["proposal_topic"] == values["command_topic"]:
        raise InputError("proposal_topic: must differ from command_topic, or the driver would hear the proposals too")
    shared = {"rig": ParameterValue(values["rig"], value_type=str), "use_sim_time": sim_time}
    # A switch that is off leaves the matter to the parameter file.
    switches = {"hold_still": holds_still, "safety_filter": filters, "needs_watchdog": switch(values, "watchdog")}
    own: dict[str, dict[str, object]] = {"plant": {"publish_clock": sim_time}}
    own["controller"] = {name: on for name, on in switches.items() if on}
    if not simulated:
        own["controller"]["hold_still"] = holds_still
    if values["bundle_file"]:
        own["controller"]["bundle_file"] = ParameterValue(values["bundle_file"], value_type=str)
    topics = {"joint_states": values["state_topic"], "state": values["signal_topic"] or values["state_topic"]}
    remappings = [(name, topic) for name, topic in topics.items() if topic]

    def node(name: str, on_exit: Callable[..., list[Action]] | None = None) -> Node:
        return Node(
            package="dampc_ros",
            executable=f"{name}_node",
            namespace=values["namespace"],
            parameters=[values["params_file"], shared | own.get(name, {})],
            remappings=[*remappings, ("commands", values["command_topic"]), ("proposals", values["proposal_topic"])],
            output="screen",
            additional_env={LAUNCH_PROCESS: str(os.getpid())},
            on_exit=on_exit,
            sigterm_timeout=_TIME_TO_PARK,
        )

    wanted = {"identifier": True, "plant": simulated, "watchdog": switches["needs_watchdog"]}
    others = [node(name) for name, is_wanted in wanted.items() if is_wanted]

    def without_controller(event: ProcessExited, context: LaunchContext) -> list[Action]:
        """Nothing is left for this rig's nodes to do. A lost identifier, in contrast, costs performance only."""
        ends: list[Action] = [EmitEvent(event=ShutdownProcess(process_matcher=matches_action(each))) for each in others]
        return [*ends, _failure(event.returncode)] if event.returncode and not context.is_shutdown else ends

    return [*others, node("controller", on_exit=without_controller)]


def _failure(code: int) -> Action:
    """Makes the launch exit with an error, once nothing else runs in it. An error before then would end the driver."""

    def fail(event: Shutdown, _context: LaunchContext) -> None:
        if event.reason == "idle":
            raise RunError(f"the controller ended with exit code {code}")

    return RegisterEventHandler(OnShutdown(on_shutdown=fail))
