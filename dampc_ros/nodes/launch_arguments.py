"""The arguments of the launch files. Needs no ROS.

An include leaves its arguments set in the file that includes it, where the next include would take them for its
own. So each value is marked once it has been used, and a marked one counts as not given.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dampc_ros.errors import InputError
from dampc_ros.storage.resources import shared_folder

LAUNCH_PROCESS = "DAMPC_LAUNCH_PROCESS"  # the variable that tells a node the id of the process it ends with
_FOR_ALL = "use_sim_time"  # a system has one clock


@dataclass(frozen=True)
class Argument:
    name: str
    default: str | None  # None if it is required
    meaning: str


class _Used(str):
    """To anyone else, it is the same text."""


def launch_arguments(simulated: bool, managed: bool = False) -> list[Argument]:
    """If the launch is `managed`, it also starts ros2_control."""
    clock = "Take the time from /clock, which the plant then publishes" if simulated else "Take the time from /clock"
    on_a_rig = "false" if simulated else "true"
    example = shared_folder("config") / "example"
    rig = "three_mass" if simulated else str(example / "cart.yaml") if managed else None
    common = [
        Argument("rig", rig, "A shipped rig's name, or the path of a rig file"),
        Argument(
            "params_file",
            str(shared_folder("config") / "params.yaml"),
            "ROS parameters, which override the rig file's settings",
        ),
        Argument("bundle_file", "", "A file made by `dampc bundle`, to start from with no compiler and no wait"),
        Argument("namespace", "", "Namespace of the nodes and their topics"),
        Argument("use_sim_time", "false", clock),
        Argument("safety_filter", "false", "Keep a controller of your own within the limits, and follow no reference"),
        Argument("proposal_topic", "proposals", "Where that controller's commands come from"),
        Argument("hold_still", on_a_rig, "Hold the rig where it is, and do not play the rig file's reference"),
    ]
    if not simulated:
        common += [
            Argument("plug_in", "pilot" * managed, "Our plug-in's name in ros2_control, in place of a driver's topics"),
            Argument("record", "", "Run the calibration experiment in place of control, and write it to this file"),
        ]
    if managed:
        return [
            *common,
            Argument("urdf_file", str(example / "cart.urdf"), "The rig's URDF, which names its hardware plug-in"),
            Argument(
                "controllers_file", str(example / "controllers.yaml"), "The manager's and the plug-in's parameters"
            ),
        ]
    return [
        *common,
        Argument("state_topic", "", "Where states come from; by default joint_states, or state if there are no joints"),
        Argument("signal_topic", "", "Where a rig with joints gets its other signals; give it with state_topic"),
        Argument("command_topic", "commands", "Where commands go"),
        Argument("watchdog", on_a_rig, "Also start the watchdog, which brings the rig to rest if the controller dies"),
    ]


def take_arguments(
    configurations: dict[str, str], arguments: list[Argument], command_line: Sequence[str], say: Callable[[str], None]
) -> dict[str, str]:
    """This include's value for each argument. What is on the `command_line` holds for every include."""
    typed = dict(word.split(":=", 1) for word in command_line if ":=" in word)
    values = {}
    for argument in arguments:
        name, value = argument.name, configurations[argument.name]
        if isinstance(value, _Used) and name != _FOR_ALL:
            left, own = value, typed.get(name, argument.default)
            if own is None:
                raise InputError(f"{name}: is required of each include")
            if own != left:
                say(f"{name}:={left} belongs to an earlier include; this one has {name}:={own}")
            value = own
        else:
            configurations[name] = _Used(value)
        values[name] = str(value)
    return values


def switch(values: dict[str, str], name: str) -> bool:
    word = values[name].strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{name}: expected true or false, got '{values[name]}'")
    return word in ("true", "yes", "on", "1")
