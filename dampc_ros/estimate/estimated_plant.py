"""The plant as the controller sees it: through its sensors, and through the observer if it has one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.force_windows import ForceWindows
from dampc_ros.estimate.kalman import Errors, ObserverModel
from dampc_ros.estimate.tuning import tuned
from dampc_ros.model import zoh
from dampc_ros.model.discretization import Discretization
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import System
from dampc_ros.model.zonotope import DisturbanceHull, reduce_order

_FINEST = 1e-7  # of a limit: the least resolution that the observer assumes
_REVERSAL_SAMPLES = 5  # before it is tuned, the observer expects the disturbance to reverse about this often
_LEAST_PUSH = 1e-3  # of a velocity's limit in a sample
_MOST_MARGIN = 0.999


@dataclass(frozen=True, eq=False)
class EstimatedPlant(Discretization):
    """The steps from the true plant to the `system` that is planned for."""

    @cached_property
    def observer(self) -> ObserverModel | None:
        """None if the driver measures the whole state."""
        rig, sensor, signals = self.rig, self.rig.sensor, self.rig.signals
        if sensor is None or sensor.rate is None:
            return None
        resolution = np.maximum(sensor.resolution / rig.scale[signals.measured], _FINEST)
        forces = np.maximum(self.largest_pushes[signals.velocities], _LEAST_PUSH / rig.sample_time)
        first = ObserverModel(
            self.rates,
            1 / sensor.rate,
            signals.measured,
            resolution,
            signals.velocities,
            2 * forces / np.sqrt(_REVERSAL_SAMPLES * rig.sample_time),
        )
        return tuned(first, self.plant, self.largest_pushes, rig.sample_time)

    @cached_property
    def _apart_from_readings(self) -> Array:
        """For each of the user's states, the disturbance if the readings were exact."""
        sizes = self._at_least(self._force_effect).sizes
        # A jump is rare, so it comes on top of what was measured, and not of the worst that the readings can do.
        return sizes + self._jump.disturbance[: len(sizes)] if self.rig.varies.any() else sizes

    @cached_property
    def _noise_responses(self) -> Array:
        assert self.observer is not None
        return self.observer.noise_responses(self.pushes, self.rig.sample_time)[1][: self.rig.states]

    @cached_property
    def stated(self) -> Polytope:
        """The file's disturbance, but no less than what the forces and the encoders that it names can do."""
        if not self.observer:
            return self._at_least(self._force_effect)
        effect = np.abs(self._noise_responses).sum(axis=1)
        return self._at_least(np.maximum(effect, self._apart_from_readings) if self.rig.varies.any() else effect)

    @cached_property
    def _hull(self) -> DisturbanceHull | None:
        """Of `stated`."""
        if not self.observer:
            return None
        hull = DisturbanceHull(reduce_order(self._noise_responses), self._apart_from_readings, self.stated.sizes)
        return hull.with_zeros(self.plant.states - self.rig.states)

    @cached_property
    def _jump(self) -> Errors:
        """What a jump of the parameters that vary does to the observer."""
        assert self.observer is not None
        return self.observer.jump_errors(self.rig.varies, self.rig.sample_time)

    @cached_property
    def _bias(self) -> Errors:
        """What wrong parameters do to the observer."""
        if self.observer:
            return self.observer.parameter_errors(self.plant, self.rig.sample_time)
        return Errors(np.zeros(self.plant.states), np.zeros(self.plant.states))

    @cached_property
    def state_error(self) -> Array:
        """For each of the user's states, how far the true one can be from the one that the controller has."""
        rig, n = self.rig, self.rig.states
        if self.observer:
            noise = self.observer.noise_errors(self.largest_pushes, rig.sample_time)
            return (noise.state + self._bias.state + self._jump.state)[:n]
        error = np.zeros(n)
        if rig.sensor:
            error[rig.signals.measured] = rig.sensor.resolution / 2 / rig.scale[rig.signals.measured]
        return error

    @cached_property
    def force_windows(self) -> ForceWindows:
        return ForceWindows.of(self.plant, self.rates[0], self.rig.sample_time, self.state_error)

    @cached_property
    def window_bounds(self) -> Array:
        """(windows,): the size that the balance of each of `force_windows` can have at the true parameters."""
        return self.force_windows.sensing + self.force_windows.by_force @ self.pushes[: self.rig.states]

    @cached_property
    def system(self) -> System:
        """What the controller plans for: the estimate, within limits that keep the true state within the user's."""
        system, rig, n = self.plant, self.rig, self.rig.states
        (overshoot, fast), limits = self.overshoot, system.limits
        margins, faces = np.abs(limits[:, :n]) @ self.state_error + overshoot, np.append(fast, len(system.scale) + fast)
        if len(fast):
            halfway = limits[faces, : system.states] @ zoh.discretize(self.rates[0], rig.sample_time / 2)[:, :-1]
            limits = np.vstack([limits, halfway])
            margins = np.append(margins, np.abs(halfway[:, :n]) @ self.state_error + overshoot[faces])
        margins = np.minimum(margins, _MOST_MARGIN)
        return replace(
            system,
            disturbance=self.stated.widened(self.remainder + self._bias.disturbance[:n]).with_zeros(system.states - n),
            limits=limits / (1 - margins[:, None]),
            margins=margins,
            other_sources=np.concatenate([system.other_sources, fast, len(rig.scale) + fast]),
            hull=self._hull,
        )
