"""A tube along a path, for as long as every command is its own law's. Scaled units."""

from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.policy import Anchor, ErrorSet, InformationState, Unattended
from dampc_ros.tolerances import ABSURD

if TYPE_CHECKING:
    from dampc_ros.tubes.path.tube import PathTube

_ORDER = 16


class UnattendedPath(Unattended):
    def __init__(self, tube: "PathTube") -> None:
        self._tube, self._loop, self.stride = tube, tube.closed.loop, tube.closed.loop.stride

    @property
    def _beside(self) -> Array:
        """How far each of the `unplanned` entries may be from its centre: a disturbance must keep to its range."""
        signals, observer = self._loop.rig.signals, self._loop.observer
        errors = [observer.error[observer.sensors == place][0] for place in signals.disturbances]
        return np.append(np.full(len(signals.free), ABSURD), errors)

    def since_its_step(self, age: int) -> int:
        return (age - self._tube.skipped) % self.stride

    def rows(self, anchor: Anchor, age: int) -> Array:
        """Each step's bounds also serve the steps beside it, as a stamp may be off. The last stand for all time."""
        tube, loop, n, big = self._tube, self._loop, self._loop.rig.states, self._loop.system.states
        first, inside = divmod(age - tube.skipped, self.stride)
        centers, bounds = tube.bounds_from(first, anchor.center, anchor.past)
        errors = (np.abs(centers).max(axis=0) + tube.radii.max(axis=0)[: loop.size])[big:]
        spread, steps = np.abs(loop.estimate[:n, big:]) @ errors, np.arange(len(centers))
        beside = (steps + np.array([[-1], [0], [1]])).clip(0, steps[-1])
        lower = np.minimum.reduceat(bounds.lower[:, :n], steps)[beside].min(axis=0) - spread
        upper = np.maximum.reduceat(bounds.upper[:, :n], steps)[beside].max(axis=0) + spread
        lower[:, loop.rig.signals.unplanned], upper[:, loop.rig.signals.unplanned] = -self._beside, self._beside
        samples = np.arange(inside, steps[-1] * self.stride + 1)
        own = (first * self.stride + samples).clip(max=len(tube.points) - 1)
        law = tube.offsets.reshape(-1, loop.system.inputs)[own], tube.points[own, big:]
        return np.hstack([*law, lower[samples // self.stride], upper[samples // self.stride]])

    def followed(self, anchor: Anchor, age: int, samples: int) -> Anchor:
        since, index = age - self._tube.skipped, anchor.index + samples
        for step in range(since // self.stride, (since + samples) // self.stride):
            anchor = self._tube.stepped(anchor, step, anchor.past)
        return Anchor(index, anchor.center, anchor.past, excess=anchor.excess)

    def error(self, anchor: Anchor, age: int) -> ErrorSet:
        start = self._tube.carried(anchor, age, self._loop.system.states, _ORDER)
        left = start.center + start.by_parameter @ (self._loop.rig.middle - start.parameters)
        return ErrorSet(np.column_stack([start.generators, left]), start.by_parameter)

    def foreseen(self, now: InformationState, age: int, samples: int, theta: Array, bias: Array) -> Array:
        tube, system, gain = self._tube, self._loop.system, self._tube.closed.gain
        about, big, offsets = tube.about, system.states, tube.offsets.reshape(-1, system.inputs)
        parameters = self._loop.rig.coordinates.physical(theta[: len(about.parameters)])
        forces = about.force + about.by_parameter @ (parameters - about.parameters)
        points, state = np.empty((samples + 1, len(system.scale))), now.state / system.scale[:big]
        for sample, point in enumerate(points, start=age - tube.skipped):
            step = min(sample // self.stride, len(tube.steps) - 1)
            point[:big], point[big:] = state, offsets[min(sample, len(offsets) - 1)] + gain.dot(state)
            state = tube.steps[step].sample.dot(np.concatenate([point, forces[step]])) + bias
        return points * system.scale
