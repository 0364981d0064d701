"""What the launch files describe. Only they import this, as it needs launch_ros.

It runs on ROS's own Python, so it and all that it imports need none of our libraries.
"""

import functools
import itertools
import os
from collections.abc import Callable

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, OpaqueFunction, RegisterEventHandler, TimerAction
from launch.event_handlers import OnShutdown
from launch.events import Shutdown, matches_action
from launch.events.process import ProcessExited, ShutdownProcess
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from dampc_ros.errors import InputError, RunError
from dampc_ros.nodes.launch_arguments import LAUNCH_PROCESS, Argument, launch_arguments, switch, take_arguments

_TIME_TO_PARK = "60"  # seconds after Ctrl-C. By default, launch would signal again after 5
_TIME_TO_RETURN = 1.0  # seconds, until a controller that was killed is started again
_MOST_RETURNS = 20  # in one launch
_NOT_OFFERED = {"command_topic": "commands", "watchdog": "false"} | dict.fromkeys(
    ("state_topic", "signal_topic", "plug_in", "record", "urdf_file", "controllers_file"), ""
)


def describe(simulated: bool, managed: bool = False) -> LaunchDescription:
    """The identifier and the controller; the plant if `simulated`, and ros2_control if `managed`."""
    arguments = launch_arguments(simulated, managed)
    declared = [
        DeclareLaunchArgument(each.name, default_value=each.default, description=each.meaning) for each in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes, args=[arguments, simulated, managed])])


def _texts(values: dict[str, str], **keys: str) -> dict[str, object]:
    """The parameters with these `keys`, each from the argument that it names, unless that is empty."""
    return {key: ParameterValue(values[name], value_type=str) for key, name in keys.items() if values[name]}


def _nodes(context: LaunchContext, arguments: list[Argument], simulated: bool, managed: bool) -> list[Action]:
    values = _NOT_OFFERED | take_arguments(
        context.launch_configurations, arguments, context.argv, get_logger("dampc_ros").info
    )
    # launch_ros would only warn, and run the rig without the user's settings.
    if not os.path.isfile(values["params_file"]):
        raise InputError(f"params_file: {values['params_file']} is not a file")
    sim_time, holds_still = switch(values, "use_sim_time"), switch(values, "hold_still")
    filters, is_watched = switch(values, "safety_filter"), switch(values, "watchdog") and not values["plug_in"]
    if values["proposal_topic"] == values["command_topic"]:
        raise InputError("proposal_topic: must differ from command_topic, or the driver would hear the proposals too")
    if managed and not values["plug_in"]:
        raise InputError("plug_in: is required, and must be its name in controllers_file")
    shared = _texts(values, rig="rig", plug_in="plug_in") | {"use_sim_time": sim_time}
    # A switch that is off leaves the matter to the parameter file.
    switches = {"hold_still": holds_still, "safety_filter": filters, "needs_watchdog": is_watched}
    own: dict[str, dict[str, object]] = {
        "plant": {"publish_clock": sim_time},
        "controller": {name: on for name, on in switches.items() if on} | _texts(values, bundle_file="bundle_file"),
        "exciter": _texts(values, log_file="record"),
        "manager": _texts(values, urdf_file="urdf_file", controllers_file="controllers_file"),
    }
    if not simulated:
        own["controller"]["hold_still"] = holds_still
    topics = {"joint_states": values["state_topic"], "state": values["signal_topic"] or values["state_topic"]}
    remappings = [(name, topic) for name, topic in topics.items() if topic]
    running: list[Node] = []
    returns = itertools.count()

    def node(name: str, on_exit: Callable[..., list[Action]] | None = None) -> Node:
        made = Node(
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
        running.append(made)
        return made

    def without(name: str, event: ProcessExited, context: LaunchContext) -> list[Action]:
        """Nothing is left for this rig's nodes to do. A lost identifier, in contrast, costs performance only.

        But the plug-in holds the rig for a controller that was killed, and another picks up from there.
        """
        was_killed = event.returncode < 0 and not context.is_shutdown
        if name == "controller" and values["plug_in"] and was_killed and next(returns) < _MOST_RETURNS:
            return [TimerAction(period=_TIME_TO_RETURN, actions=[node(name, functools.partial(without, name))])]
        others = [each for each in running if each.process_details and each.return_code is None]
        ends: list[Action] = [EmitEvent(event=ShutdownProcess(process_matcher=matches_action(each))) for each in others]
        return [*ends, _failure(name, event.returncode)] if event.returncode and not context.is_shutdown else ends

    records = bool(values["record"])
    helpers = {"identifier": not records, "plant": simulated, "watchdog": is_watched}
    needed = {"manager": managed, "exciter": records, "controller": not records}
    return [
        *(node(name) for name, is_wanted in helpers.items() if is_wanted),
        *(node(name, functools.partial(without, name)) for name, is_wanted in needed.items() if is_wanted),
    ]


def _failure(name: str, code: int) -> Action:
    """Makes the launch exit with an error, once nothing else runs in it. An error before then would end the driver."""

    def fail(event: Shutdown, _context: LaunchContext) -> None:
        if event.reason == "idle":
            raise RunError(f"the {name} ended with exit code {code}")

    return RegisterEventHandler(OnShutdown(on_shutdown=fail))
