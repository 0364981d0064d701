"""The units that a rig file names. They are only labels: nothing is converted."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.errors import SettingError, suggestion
from dampc_ros.model.description import Description

_OF_A_JOINT, _OF_ITS_MOTOR = "m or rad", "N or N·m"  # as in a JointState


@dataclass(frozen=True)
class Units:
    """Each is empty where it is not known."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    parameters: tuple[str, ...]


def read_units(given: dict[str, str], rig: Description) -> Units:
    """A joint goes by its own name, and its motor in a chain by JOINT/input. Its velocity's unit follows."""
    signals = rig.signals
    known = [*signals.written_names, *signals.input_columns, *signals.outputs, *rig.parameter_names]
    for name in given:
        if name not in known:
            raise SettingError(("units", name), f"is no signal or parameter; {suggestion(name, known)}")
    usual = dict.fromkeys(signals.joints, _OF_A_JOINT) | {f"{joint}/input": _OF_ITS_MOTOR for joint in signals.joints}
    units = usual | given
    rates = {f"{joint}'": " or ".join(f"{unit}/s" for unit in units[joint].split(" or ")) for joint in signals.joints}
    units = rates | units
    states = tuple(units.get(name, "") for name in signals.written_names)
    of_one_state = [states[row.argmax()] if (row == np.eye(len(row))[row.argmax()]).all() else "" for row in rig.output]
    return Units(
        states=states,
        inputs=tuple(units.get(name, "") for name in signals.input_columns),
        outputs=tuple(units.get(*pair) for pair in zip(signals.outputs, of_one_state, strict=True)),
        parameters=tuple(units.get(name, "") for name in rig.parameter_names),
    )
