"""A model's signals: their names, their places in the state, and which of them have a sensor."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array


def _nowhere() -> np.ndarray:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class Signals:
    """Each array holds places in the state. With no joints, those of the joints are empty.

    A *joint* is a pair of states: a position, and the velocity that is its rate. A *reading* holds a value for each
    `measured` state, in that order. After the rig's own states come the *derived* entries: named terms, and readings of
    disturbances. No unknown force acts on those, and no other state depends on them.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    joints: tuple[str, ...]
    positions: np.ndarray  # (joints,)
    velocities: np.ndarray  # (joints,)
    measured: np.ndarray
    terms: np.ndarray = field(default_factory=_nowhere)
    disturbances: np.ndarray = field(default_factory=_nowhere)
    free: np.ndarray = field(default_factory=_nowhere)  # own states with no limit
    given_inputs: int = 0  # in a fit, so many of the last inputs are readings of disturbances, and no commands

    @classmethod
    def of_states(cls, states: Sequence[str], inputs: Sequence[str], outputs: Sequence[str]) -> "Signals":
        """With no joints, and every state measured."""
        none = _nowhere()
        return cls(tuple(states), tuple(inputs), tuple(outputs), (), none, none, np.arange(len(states)))

    @classmethod
    def of_joints(cls, joints: Sequence[str], inputs: Sequence[str], outputs: Sequence[str]) -> "Signals":
        """The state is the position and then the velocity of each joint. Every position is measured."""
        states = tuple(f"{joint}/{part}" for joint in joints for part in ("position", "velocity"))
        positions, velocities = np.arange(len(states)).reshape(-1, 2).T
        return cls(states, tuple(inputs), tuple(outputs), tuple(joints), positions, velocities, positions)

    @classmethod
    def of_written_names(cls, names: Sequence[str], inputs: Sequence[str], outputs: Sequence[str]) -> "Signals":
        """In any order. A name with a ' is the velocity of a joint. All but the velocities are measured."""
        joints = tuple(name[:-1] for name in names if name.endswith("'"))
        positions, velocities = (np.array([names.index(joint + mark) for joint in joints], int) for mark in ("", "'"))
        states = list(names)
        for joint, position, velocity in zip(joints, positions, velocities, strict=True):
            states[position], states[velocity] = f"{joint}/position", f"{joint}/velocity"
        measured = np.setdiff1d(np.arange(len(names)), velocities)
        return cls(tuple(states), tuple(inputs), tuple(outputs), joints, positions, velocities, measured)

    def extended(self, terms: Sequence[str], disturbances: Sequence[str], free: Sequence[str]) -> "Signals":
        """These signals, with derived entries of these names, and with no limit on the `free` states."""
        added = len(self.states) + np.arange(len(terms) + len(disturbances))
        return replace(
            self,
            states=(*self.states, *terms, *disturbances),
            terms=added[: len(terms)],
            disturbances=added[len(terms) :],
            free=np.array([self.written_names.index(name) for name in free], dtype=int),
        )

    @cached_property
    def derived(self) -> np.ndarray:
        return np.append(self.terms, self.disturbances)

    @property
    def commands(self) -> int:
        """How many of the inputs are."""
        return len(self.inputs) - self.given_inputs

    @property
    def own_states(self) -> int:
        return len(self.states) - len(self.derived)

    @cached_property
    def own_forced(self) -> np.ndarray:
        """The `forced` states that have an equation in the rig file."""
        return self.forced[self.forced < self.own_states]

    @cached_property
    def unplanned(self) -> np.ndarray:
        """The entries that a plan takes to be at their centres, as nothing in it depends on them."""
        return np.append(self.free, self.disturbances)

    def measuring(self, names: Sequence[str]) -> "Signals":
        """These signals, with a sensor on only the given `names` of the `written_names`."""
        return replace(self, measured=np.array([self.written_names.index(name) for name in names]))

    @property
    def are_all_joints(self) -> bool:
        """Whether every state is a joint's position or its velocity."""
        return 2 * len(self.joints) == len(self.states)

    @cached_property
    def reads_position(self) -> np.ndarray:
        """(measured,) of bool: the entries of a reading that are the positions of joints."""
        return np.isin(self.measured, self.positions)

    @cached_property
    def read_by_name(self) -> np.ndarray:
        """The measured states that belong to no joint, in the order of a reading."""
        return self.measured[~np.isin(self.measured, [*self.positions, *self.velocities])]

    @cached_property
    def read_joints(self) -> np.ndarray:
        """The joints whose position or velocity has a sensor, by their number, in the order of a reading."""
        owners = dict(zip([*self.positions, *self.velocities], [*range(len(self.joints))] * 2, strict=True))
        return np.array(list(dict.fromkeys(owners[place] for place in self.measured if place in owners)), dtype=int)

    @cached_property
    def primary(self) -> np.ndarray:
        """All states but the velocities."""
        return np.setdiff1d(np.arange(len(self.states)), self.velocities)

    @cached_property
    def forced(self) -> np.ndarray:
        """The states whose equations an unknown force can enter: all but the positions."""
        return np.setdiff1d(np.arange(len(self.states)), self.positions)

    @cached_property
    def joint_equations(self) -> np.ndarray:
        """(joints,): the place of each velocity among the `forced` states."""
        return np.searchsorted(self.forced, self.velocities)

    def on_equations(self, by_joint: Array) -> Array:
        """(..., forced): each joint's entry of (..., joints) in its own equation, and zero in the others."""
        values = np.zeros((*by_joint.shape[:-1], len(self.forced)))
        values[..., self.joint_equations] = by_joint
        return values

    @cached_property
    def unmeasured(self) -> np.ndarray:
        """The places of the states that are no velocity and have no sensor."""
        return np.setdiff1d(self.primary, self.measured)

    @cached_property
    def measured_joints(self) -> np.ndarray:
        """The joints that have a sensor, by their number, in the order of a reading."""
        positions = self.positions.tolist()
        return np.array([positions.index(place) for place in self.measured if place in positions], dtype=int)

    @cached_property
    def measured_velocities(self) -> np.ndarray:
        """The velocities of the `measured_joints`, which a driver may give too."""
        return self.velocities[self.measured_joints]

    @cached_property
    def readable(self) -> np.ndarray:
        """All that a driver can give: each measured state, followed by its velocity if it has one."""
        velocity_of = dict(zip(self.positions, self.velocities, strict=True))
        pairs = ((place, velocity_of.get(place)) for place in self.measured)
        return np.array(list(dict.fromkeys(place for pair in pairs for place in pair if place is not None)), dtype=int)

    def short_names(self, places: np.ndarray) -> tuple[str, ...]:
        """Of these states: a joint's position or velocity goes by the joint's name."""
        joints = dict(zip([*self.positions, *self.velocities], self.joints * 2, strict=True))
        return tuple(joints.get(place, self.states[place]) for place in places)

    @cached_property
    def written_names(self) -> tuple[str, ...]:
        """As a rig file calls each state: a joint's velocity is its name with a '."""
        names = self.short_names(np.arange(len(self.states)))
        return tuple(name + "'" * (place in self.velocities) for place, name in enumerate(names))

    @cached_property
    def primary_names(self) -> tuple[str, ...]:
        return self.short_names(self.primary)

    @cached_property
    def measured_names(self) -> tuple[str, ...]:
        return tuple(self.written_names[place] for place in self.measured)

    @cached_property
    def input_columns(self) -> tuple[str, ...]:
        """As a recording calls the inputs: the one that drives a joint is JOINT/input."""
        return tuple(f"{name}/input" if name in self.joints else name for name in self.inputs)

    def placed(self, readings: Array, velocities: Array | None = None) -> Array:
        """(..., states): (..., measured) `readings` and any `velocities` in their places, and NaN in the others."""
        state = np.full((*readings.shape[:-1], len(self.states)), np.nan)
        if velocities is not None:
            state[..., self.measured_velocities] = velocities
        state[..., self.measured] = readings
        return state
