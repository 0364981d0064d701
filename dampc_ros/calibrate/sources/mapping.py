"""The signals of a rig, the names that a file may have for them, and what the user said of them."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from dampc_ros.calibrate.sources.units import without_unit
from dampc_ros.calibrate.tracks import Track
from dampc_ros.errors import InputError, suggestion
from dampc_ros.model.description import Description

# For each kind of signal, its usual words, and then those that count only where a file has none of the first.
_WORDS = {
    "time": (("time", "t", "timestamp", "stamp", "time_s", "t_s", "seconds"), ("tout", "times", "elapsed_time")),
    "position": (
        ("position", "pos", "x"),
        ("angle", "theta", "θ", "phi", "φ", "q", "angular_position", "displacement"),
    ),
    "velocity": (
        ("velocity", "vel", "v"),
        ("speed", "omega", "ω", "angular_velocity", "angular_speed", "theta_dot", "dtheta", "q_dot", "dq", "qd"),
    ),
    "input": (("input", "command", "force", "effort", "u"), ("torque", "tau", "τ", "moment", "cmd", "f")),
}


def plain(name: str) -> str:
    """A name without its case, its punctuation and a unit in brackets."""
    return re.sub(r"[\W_]+", "_", without_unit(name).lower()).strip("_")


def may_be_an_input(name: str) -> bool:
    """Whether a column's name holds a word for one, as `motor_torque` does. A single letter does not count."""
    return any(word in plain(name).split("_") for words in _WORDS["input"] for word in words if len(word) > 1)


def signals(rig: Description, rarer: bool = False) -> dict[str, set[str]]:
    """Time, the states and the inputs, each with its usual spellings, or else with its `rarer` ones."""

    def spellings(owner: str, kind: str, number: int, alone: bool) -> set[str]:
        forms = [f"{owner} {{}}", f"{{}} {owner}", *["{}"] * alone, *[f"{{}}{number}", f"{{}} {number}"] * rarer]
        return {plain(form.replace("{}", word)) for word in _WORDS[kind][rarer] + _WORDS[kind][0] for form in forms}

    found = {"time": set(_WORDS["time"][rarer])}
    found |= {name: {plain(name)} for name in rig.state_names}
    own = rig.signals
    for joint, name in enumerate(own.joints):
        alone = own.measured_joints.tolist() == [joint]
        for kind, places in (("position", own.positions), ("velocity", own.velocities)):
            found[own.states[places[joint]]] = spellings(name, kind, joint + 1, alone)
    for number, (name, column) in enumerate(zip(own.inputs, own.input_columns, strict=True), start=1):
        found[column] = spellings(name, "input", number, rig.inputs == 1) | {plain(name), f"u{number}"}
    return found


def own_names(rig: Description) -> dict[str, str]:
    """The signal that each of the rig's own names stands for, letter for letter. These win over every guess."""
    own = rig.signals
    velocities = {own.written_names[place]: own.states[place] for place in own.velocities}
    joints = {own.written_names[place]: own.states[place] for place in own.positions if not rig.forces_share_a_unit}
    return joints | velocities | {name: name for name in (*own.states, *own.input_columns)}


@dataclass(frozen=True)
class Mapping:
    """By signal: its column's name or number, or a sum of those; and value = (cell − zero) × scale."""

    columns: dict[str, str] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)
    zeros: dict[str, float] = field(default_factory=dict)
    period: float | None = None  # between rows that have no time
    left_out: frozenset[str] = frozenset()  # the signals whose column is given as `none`

    def leaves_out(self, signal: str) -> bool:
        return signal in self.left_out

    def resolved(self, rig: Description) -> "Mapping":
        """This mapping, with every signal under its own name."""
        known, owners = signals(rig), own_names(rig)

        def own(given: str) -> str:
            if given in owners:
                return owners[given]
            for name, spellings in (*known.items(), *signals(rig, rarer=True).items()):
                if given == name or (given not in known and plain(given) in spellings):
                    return name
            raise InputError(f"'{given}' is not a signal of this rig; {suggestion(given, known)}")

        left_out = frozenset(own(name) for name, column in self.columns.items() if column == "none")
        optional = {"time", *(rig.state_names[k] for k in np.setdiff1d(rig.signals.velocities, rig.signals.measured))}
        for name in left_out - optional:
            raise InputError(f"{name} cannot be left out, unless you take it out of the rig file's model too")
        columns = {own(name): column for name, column in self.columns.items() if column != "none"}
        scales, zeros = ({own(name): value for name, value in part.items()} for part in (self.scales, self.zeros))
        return Mapping(columns, scales, zeros, self.period, left_out)

    def convert(self, rig: Description, track: Track) -> Track:
        """`track` in the rig's units."""
        scale, zero = (
            np.array([part.get(name, rest) for name in signals(rig)])
            for part, rest in ((self.scales, 1.0), (self.zeros, 0.0))
        )
        n = 1 + rig.states
        scale[1:n][[self.leaves_out(name) for name in rig.state_names]] = np.nan
        return replace(
            track,
            times=track.times * scale[0],
            states=(track.states - zero[1:n]) * scale[1:n],
            inputs=(track.inputs - zero[n:]) * scale[n:],
        )
