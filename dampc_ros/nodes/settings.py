"""Which settings each node has, and the table of them in the docs. Needs no ROS."""

from typing import Literal

from pydantic import StrictBool
from pydantic.fields import FieldInfo

from dampc_ros.excite.excitation import ExcitationSettings
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.settings.fields import Name, Number, Numbers, OptionalNumbers, Section, Whole
from dampc_ros.settings.sections import (
    AUTO,
    ControllerSettings,
    IdentifierSettings,
    SimulationSettings,
    is_live,
    setting,
)
from dampc_ros.sim.driver import PlantSettings
from dampc_ros.supervise.settings import SupervisorSettings

_SECTIONS: dict[type[Section], str] = {
    ControllerSettings: "controller",
    IdentifierSettings: "identifier",
    SimulationSettings: "simulation",
}
RIG_DESCRIPTION = "A shipped rig's name, or the path of a rig file. Required."


class CommandSettings(Section):
    command_type: Literal["array", "joint_state"] = setting(
        "array", "The commands' message. array: a Float64MultiArray. joint_state: the efforts of a JointState."
    )


class PlugInSettings(Section):
    plug_in: str = setting(
        "", "The name of our plug-in among the controllers of ros2_control. With none, a driver's topics are used."
    )


class ManagerSettings(PlugInSettings):
    urdf_file: str = setting("", "The rig's URDF, with its hardware for ros2_control.")
    controllers_file: str = setting("", "The parameters of ros2_control's manager, and of our plug-in.")


class WatchdogSettings(Section):
    command_timeout: Number | None = setting(
        None, "Seconds with no command before the safe one. auto: five samples, and at least 0.1.", ge=1e-3, le=3600
    )
    safe_command: Numbers = setting(
        0.0, "As for the controller; but one that our controller or exciter announces comes first."
    )
    joints: list[Name] | None = setting(None, "As for the controller; needed with command_type: joint_state.")
    realtime_priority: Whole = setting(
        0, "The controller's. The watchdog runs one above it, so that it is not starved. 0: ordinary.", ge=0, le=99
    )


class ControllerNodeSettings(Section):
    autostart: StrictBool = setting(True, "Configure and activate without a lifecycle manager.")
    safety_filter: StrictBool = setting(
        False, "Follow the commands on `proposals` as far as is safe, and not the reference.", live=True
    )
    needs_watchdog: StrictBool = setting(
        False, "Do not start control until a watchdog is heard on the commands' topic."
    )
    design_file: str = setting("", "A design saved by `dampc design --save`; it is checked again.")
    bundle_file: str = setting(
        "", "A bundle made by `dampc bundle`: start from its design and solver. It holds code, so it must be trusted."
    )
    log_file: str = setting("", "Write a run log here. An existing file is kept, and a number added to the name.")
    cpu_affinity: OptionalNumbers = setting(
        None, "The processors to run on. Of several, the first serves only readings and commands. auto: any."
    )
    realtime_priority: Whole = setting(
        0, "SCHED_FIFO priority; planning runs one below. Builders and the log have none. 0: ordinary.", ge=0, le=99
    )


class IdentifierNodeSettings(Section):
    set_file: str = setting("", "Resume the learned set from this file if it exists, and keep it saved there.")


class ExciterNodeSettings(Section):
    log_file: str = setting(
        "excitation.jsonl", "The recording. An existing file is kept, and a number added to the name."
    )


NODE_SETTINGS: dict[str, tuple[type[Section], ...]] = {
    "controller": (
        ControllerSettings,
        SupervisorSettings,
        DriverSettings,
        CommandSettings,
        PlugInSettings,
        ControllerNodeSettings,
    ),
    "identifier": (IdentifierSettings, IdentifierNodeSettings),
    "plant": (SimulationSettings, PlantSettings, CommandSettings),
    "exciter": (ExcitationSettings, DriverSettings, CommandSettings, PlugInSettings, ExciterNodeSettings),
    "watchdog": (WatchdogSettings, CommandSettings),
    "manager": (ManagerSettings,),
}


def setting_names(*nodes: str) -> list[str]:
    """Of these `nodes`; by default, of all."""
    sections = [section for node in nodes or NODE_SETTINGS for section in NODE_SETTINGS[node]]
    return list(dict.fromkeys(name for section in sections for name in section.model_fields))


def value_range(field: FieldInfo) -> tuple[float, float, bool]:
    """The lowest and highest value of a live setting, and whether it is a whole number."""
    bounds = {name: getattr(rule, name) for rule in field.metadata for name in ("ge", "le") if hasattr(rule, name)}
    assert isinstance(field.json_schema_extra, dict)
    within = field.json_schema_extra["within"]
    lowest, highest = within if isinstance(within, tuple) else (bounds["ge"], bounds["le"])
    return lowest, highest, field.annotation is int or "[int," in str(field.annotation)


def is_switch(field: FieldInfo) -> bool:
    return isinstance(field.default, bool)


def _span(field: FieldInfo) -> str:
    return "true or false" if is_switch(field) else "{:g} to {:g}".format(*value_range(field))


def parameter_tables() -> str:
    """docs/parameters.md."""
    lines = [
        "# Parameters",
        "",
        "This page lists every setting of every node. For example, each of these sets the horizon:",
        "",
        "```text",
        "controller: {horizon: 12}               # in the rig file",
        "dampc simulate cart -s horizon=12       # on the command line",
        "ros2 param set /controller horizon 12   # on a running node",
        "Loop(rig, horizon=12)                   # in Python",
        "```",
        "",
        "Only a setting with a *section* can be given in the rig file, or to `dampc` with `-s`.",
        "The others are for the nodes and for Python. Every other way overrides the rig file.",
        "A setting with a *live range* can change while the node runs.",
        "Every node also takes `rig`, a shipped name or a path, and `use_sim_time`.",
        "",
        "[How it works](method.md#terms) explains the terms, and [tuning](tuning.md) says what to change.",
        "`make docs` writes this page from the declarations in the code.",
    ]
    for node, kinds in NODE_SETTINGS.items():
        lines += ["", f"## {node}", "", "| name | default | section | live range | meaning |", "|---" * 5 + "|"]
        shared = []
        for kind in kinds:
            for key, field in kind.model_fields.items():
                default = AUTO if field.default is None else str(field.default).lower() or "none"
                span = _span(field) if is_live(kind(), key) else ""
                row = f"| `{key}` | {default} | {_SECTIONS.get(kind, '')} | {span} | {field.description} |"
                if row in lines:
                    shared.append(f"`{key}`")
                else:
                    lines.append(row)
        lines += ["", f"As above: {', '.join(shared)}."] * bool(shared)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(parameter_tables(), end="")
