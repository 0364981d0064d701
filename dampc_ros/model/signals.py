"""A model's signals: their names, their places in the state, and which of them have a sensor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Signals:
    """Each array holds places in the state. With no joints, those of the joints are empty.

    A *joint* is a pair of states: a position, and the velocity that is its rate. A *reading* holds a value for each
    `measured` state, in that order.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    joints: tuple[str, ...]
    positions: np.ndarray  # (joints,)
    velocities: np.ndarray  # (joints,)
    measured: np.ndarray

    @classmethod
    def of_states(cls, states: Sequence[str], inputs: Sequence[str], outputs: Sequence[str]) -> "Signals":
        """With no joints, and every state measured."""
        none = np.zeros(0, dtype=int)
        return cls(tuple(states), tuple(inputs), tuple(outputs), (), none, none, np.arange(len(states)))

    @classmethod
    def of_joints(cls, joints: Sequence[str], inputs: Sequence[str], outputs: Sequence[str]) -> "Signals":
        """The state is the position and then the velocity of each joint. Every position is measured."""
        states = tuple(f"{joint}/{part}" for joint in joints for part in ("position", "velocity"))
        positions, velocities = np.arange(len(states)).reshape(-1, 2).T
        return cls(states, tuple(inputs), tuple(outputs), tuple(joints), positions, velocities, positions)

    def measuring(self, names: Sequence[str]) -> "Signals":
        """The same with a sensor on only these of the `primary_names`."""
        return replace(self, measured=self.primary[[self.primary_names.index(name) for name in names]])

    @cached_property
    def primary(self) -> np.ndarray:
        """The states that can have a sensor of their own: all but the velocities."""
        return np.setdiff1d(np.arange(len(self.states)), self.velocities)

    @cached_property
    def forced(self) -> np.ndarray:
        """The states whose equations an unknown force can enter: all but the positions."""
        return np.setdiff1d(np.arange(len(self.states)), self.positions)

    @cached_property
    def unmeasured(self) -> np.ndarray:
        """Those of the `primary` states that have no sensor."""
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
        return np.array([place for pair in pairs for place in pair if place is not None], dtype=int)

    def short_names(self, places: np.ndarray) -> tuple[str, ...]:
        """As a rig file calls these states: a joint's position or velocity goes by the joint's name."""
        joints = dict(zip([*self.positions, *self.velocities], self.joints * 2, strict=True))
        return tuple(joints.get(place, self.states[place]) for place in places)

    @cached_property
    def primary_names(self) -> tuple[str, ...]:
        return self.short_names(self.primary)

    @cached_property
    def measured_names(self) -> tuple[str, ...]:
        return self.short_names(self.measured)

    @cached_property
    def input_columns(self) -> tuple[str, ...]:
        """As a recording calls the inputs: the one that drives a joint is JOINT/input."""
        return tuple(f"{name}/input" if name in self.joints else name for name in self.inputs)

    def placed(self, readings: Array, velocities: Array | None = None) -> Array:
        """(..., states): (..., measured) `readings` and any `velocities` in their places, and NaN in the others."""
        state = np.full((*readings.shape[:-1], len(self.states)), np.nan)
        state[..., self.measured] = readings
        if velocities is not None:
            state[..., self.measured_velocities] = velocities
        return state
