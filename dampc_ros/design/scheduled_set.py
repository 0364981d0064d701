"""The reachable set of a plant with curves, which does not rest where its linear model does. Scaled units."""

from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design.closed_loop import OpenLoop
from dampc_ros.design.reachable_set import FORGOTTEN, ReachableSet
from dampc_ros.design.rests import LEVELS

_MOSTLY = 0.25  # of a signal: if the inputs and the motors make up less, it is one of motion alone
_MIDDLE = len(LEVELS) // 2


def reachable_set(plant: OpenLoop, gain: Array, forgotten: float = FORGOTTEN) -> ReachableSet:
    """Of the kind that suits `plant`."""
    return (ScheduledSet if plant.scheduling else ReachableSet)(plant, gain, forgotten)


class ScheduledSet(ReachableSet):
    """Nothing here bears on safety: it shapes the envelopes that the solver can choose from, and reports the reach."""

    @cached_property
    def _at_rest(self) -> Array:
        """(outputs, levels, watched): each row, with one output at each of `LEVELS` and the others at zero."""
        scheduling = self.plant.scheduling
        assert scheduling is not None
        held = scheduling.at_rest
        points = LEVELS[:, None] * self.equilibria.T[:-1, None] + self.equilibria[:, -1]
        points -= held @ (self.balancing[:, : len(self.loop)] @ scheduling.on_state).T
        return points @ self.watched.T + held @ self.watched_by_schedule.T

    @cached_property
    def _rises(self) -> Array:
        """(outputs, levels, channels): by how much each signal is larger at rest there than at the origin."""
        sizes = np.abs(self._at_rest[..., self.limits :])
        return np.maximum(sizes - sizes[:, _MIDDLE, None], 0.0)

    @cached_property
    def resting_envelopes(self) -> Array:
        is_within = (self._at_rest[..., : self.limits] <= 1).all(axis=2, keepdims=True)
        own = np.abs(self._at_rest[0, _MIDDLE, self.limits :]) + self.by_noise[self.limits :]
        return self.envelope_for(np.column_stack([own, (self._rises * is_within).max(axis=1).sum(axis=0)]))

    @cached_property
    def resting_use(self) -> Array:
        return (self._at_rest[0, _MIDDLE] + self.by_noise + self.by_signal @ self.resting_envelopes[:, 0])[
            : self.limits
        ]

    def further_envelopes(self, motion: Array) -> list[Array]:
        """What a unit of distance from the schedule adds, and a unit of `motion` that takes little force."""
        assert self.plant.scheduling is not None
        by_arguments = self.plant.scheduling.on_signals[:, -len(self.plant.scheduling.curves.places) :]
        is_force = np.append(self.system.sources != np.arange(len(self.system.sources)), False)
        is_force[len(self.loop) : -1] = True
        is_gliding = np.abs(self.signals) @ is_force < _MOSTLY
        return [self.envelope_for(planned) for planned in (np.abs(by_arguments).sum(axis=1), motion * is_gliding)]

    def setpoint_ranges(self) -> Array:
        limits = slice(self.limits)
        at_rest, by_distance = (self.by_signal[limits] @ self.resting_envelopes).T
        largest = self.resting_envelopes[:, 1] - self.by_signal[self.limits :] @ self.resting_envelopes[:, 1]
        needed = (self._rises / np.maximum(largest, 1e-9)).max(axis=2, keepdims=True, initial=0.0)
        use = (self._at_rest[..., limits] + self.by_noise[limits] + at_rest + needed * by_distance).max(axis=2)
        return np.array([[-_reach(each[_MIDDLE::-1]), _reach(each[_MIDDLE:])] for each in use])


def _reach(use: Array) -> float:
    """The level at which `use`, which begins at zero, first comes to 1."""
    rising = np.maximum.accumulate(use) + 1e-12 * np.arange(len(use))
    return float(np.interp(1.0, rising, LEVELS[_MIDDLE:]))
