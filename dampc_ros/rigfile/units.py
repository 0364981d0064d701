"""The units that a rig file names. They are only labels: nothing is converted."""

import logging
from dataclasses import dataclass

from dampc_ros.errors import suggestion
from dampc_ros.model.description import Description

_OF_A_JOINT, _OF_ITS_MOTOR = "m or rad", "N or N·m"  # as in a JointState
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Units:
    """Each is empty where it is not known."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    parameters: tuple[str, ...]


def warn_of_unknown_names(given: dict[str, str], rig: Description) -> None:
    """A label is no reason to refuse a rig."""
    known = [*rig.signals.written_names, *rig.signals.input_columns, *rig.output_names, *rig.parameter_names]
    for name in given:
        if name not in known:
            _log.warning("units.%s is no signal or parameter, and is not used; %s", name, suggestion(name, known))


def read_units(given: dict[str, str], rig: Description) -> Units:
    """A joint goes by its own name, and its motor in a chain by JOINT/input. Its velocity's unit follows."""
    signals = rig.signals
    usual = dict.fromkeys(signals.joints, _OF_A_JOINT) | {f"{joint}/input": _OF_ITS_MOTOR for joint in signals.joints}
    units = usual | given
    rates = {f"{joint}'": " or ".join(f"{unit}/s" for unit in units[joint].split(" or ")) for joint in signals.joints}
    units = rates | units
    states = tuple(units.get(name, "") for name in signals.written_names)
    of_one_state = ["" if state is None else states[state] for state in rig.output_states]
    return Units(
        states=states,
        inputs=tuple(units.get(name, "") for name in signals.input_columns),
        outputs=tuple(units.get(*pair) for pair in zip(signals.outputs, of_one_state, strict=True)),
        parameters=tuple(units.get(name, "") for name in rig.parameter_names),
    )


def units_of(rig: Description) -> Units:
    """Of each state, input, output and parameter, for reports."""
    return read_units(rig.document.get("units") or {}, rig)
