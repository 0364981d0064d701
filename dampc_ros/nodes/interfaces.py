"""How the interfaces of a ros2_control plug-in, and the limits of its URDF, fit a rig. Needs no ROS."""

from collections.abc import Mapping, Sequence

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description


def _state_names(rig: Description, joints: Sequence[str]) -> list[str]:
    """A joint's two states are named as its interfaces are."""
    names, signals = list(rig.signals.states), rig.signals
    for joint, position, velocity in zip(joints, signals.positions, signals.velocities, strict=True):
        names[position], names[velocity] = f"{joint}/position", f"{joint}/velocity"
    return names


def places_of(
    rig: Description, joints: Sequence[str], interfaces: Sequence[str], observed: bool, estimate_velocity: bool
) -> Array:
    """(states,): which of the state `interfaces` gives each, or −1. `joints` are the driver's names for the rig's.

    A state that is no joint's goes by either half of an interface's name. If it is `observed`, no velocity is needed.
    """
    signals, names, places = rig.signals, _state_names(rig, joints), np.full(rig.states, -1.0)
    for state in signals.measured if observed else signals.readable:
        found = [place for place, each in enumerate(interfaces) if names[state] in (each, *each.split("/"))]
        if len(found) == 1:
            places[state] = found[0]
        elif found or state in signals.measured or not estimate_velocity:
            raise InputError(
                f"the plug-in needs just one state interface for {names[state]}, "
                f"and has {', '.join(interfaces)[:200]}: see its state_interfaces, and our parameter joints"
            )
    return places


def check_commands(rig: Description, joints: Sequence[str], interfaces: Sequence[str]) -> None:
    """The command `interfaces` must be the rig's inputs, in their order as far as the names show that."""
    renamed, owners = dict(zip(rig.signals.joints, joints, strict=True)), [each.split("/")[0] for each in interfaces]
    wanted = [renamed.get(name, name) for name in rig.input_names]
    if len(owners) != len(wanted) or any(a != b and (a in joints or a in owners) for a, b in zip(wanted, owners)):  # noqa: B905
        raise InputError(
            f"the plug-in's command_interfaces are {', '.join(interfaces)[:200]}, "
            f"but the rig's inputs are {', '.join(wanted)}, in that order"
        )


def check_limits(
    rig: Description, joints: Sequence[str], commands: Sequence[str], limits: Mapping[str, Sequence[float]]
) -> None:
    """No limit of the rig file may be beyond the URDF's, which are the least and the most of each interface."""
    for name, lower, upper in zip([*_state_names(rig, joints), *commands], *rig.stated_limits, strict=True):
        least, most = limits.get(name, (-np.inf, np.inf))
        if lower < least or upper > most:
            raise InputError(
                f"the rig file lets {name} go from {lower:g} to {upper:g}, but the URDF only from {least:g} to {most:g}"
            )
