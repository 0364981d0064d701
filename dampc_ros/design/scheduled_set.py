"""The reachable set of a plant with curves, which does not rest where its linear model does. Scaled units."""

from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design.closed_loop import OpenLoop
from dampc_ros.design.reachable_set import FORGOTTEN, ReachableSet
from dampc_ros.design.rests import LEVELS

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
    def resting_envelopes(self) -> Array:
        sizes, distances = np.abs(self._at_rest[..., self.limits :]), np.abs(LEVELS)[:, None]
        is_within = (self._at_rest[..., : self.limits] <= 1).all(axis=2, keepdims=True) & (distances > 0)
        rises = np.where(is_within, (sizes - sizes[:, _MIDDLE, None]) / np.maximum(distances, 1e-9), 0.0)
        own = sizes[0, _MIDDLE] + self.by_noise[self.limits :]
        return self.envelope_for(np.column_stack([own, rises.max(axis=1).sum(axis=0)]))

    @cached_property
    def resting_use(self) -> Array:
        return (self._at_rest[0, _MIDDLE] + self.by_noise + self.by_signal @ self.resting_envelopes[:, 0])[: self.limits]

    def further_envelopes(self) -> list[Array]:
        """What a unit of distance from the schedule adds."""
        assert self.plant.scheduling is not None
        by_arguments = self.plant.scheduling.on_signals[:, -len(self.plant.scheduling.curves.places) :]
        return [self.envelope_for(np.abs(by_arguments).sum(axis=1))]

    def setpoint_ranges(self) -> Array:
        limits = slice(self.limits)
        at_rest, by_distance = (self.by_signal[limits] @ self.resting_envelopes).T
        use = (self._at_rest[..., limits] + self.by_noise[limits] + at_rest + np.abs(LEVELS)[:, None] * by_distance).max(axis=2)
        return np.array([[-_reach(each[_MIDDLE::-1]), _reach(each[_MIDDLE:])] for each in use])


def _reach(use: Array) -> float:
    """The level at which `use`, which begins at zero, first comes to 1."""
    rising = np.maximum.accumulate(use) + 1e-12 * np.arange(len(use))
    return float(np.interp(1.0, rising, LEVELS[_MIDDLE:]))
