"""The plant as the controller sees it: through its sensors, and through the observer if it has one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.error_dynamics import ErrorDynamics, Moments
from dampc_ros.estimate.kalman import Errors, ObserverModel
from dampc_ros.estimate.observability import observable_forces
from dampc_ros.estimate.tuning import tuned
from dampc_ros.model.discretization import Discretization
from dampc_ros.model.pushes import Pushes
from dampc_ros.model.sets import Polytope
from dampc_ros.model.signal_bounds import SignalBounds
from dampc_ros.model.system import System
from dampc_ros.model.timing import whole_readings
from dampc_ros.model.zonotope import DisturbanceHull, reduce_order

_FINEST = 1e-7  # of a limit: the least resolution that the observer assumes
_REVERSAL_SAMPLES = 5  # before it is tuned, the observer expects the disturbance to reverse about this often
_LEAST_PUSH = 1e-3  # of a velocity's limit in a sample
_MOST_READINGS = 20  # a sample


@dataclass(frozen=True, eq=False)
class EstimatedPlant(Discretization):
    """The steps from the true plant to the `system` that is planned for.

    With an observer, that system's disturbance is a box around the step of the estimate. A polytope's guarantee rests
    on the box, and so does that of a file which gives a `disturbance.bound` for it. A whole-loop design uses it only
    to judge the readings and to forecast learning.
    """

    noise_model: Array | None = None  # of a whole-loop design's observer; see `observer_for`

    @cached_property
    def _drifting(self) -> np.ndarray:
        """The equations in which the observer estimates a steady force. Those next to a sensor are preferred."""
        signals, n = self.rig.signals, self.plant.states
        is_read = np.isin(signals.forced, [*signals.measured, *signals.measured_velocities])
        balance = self.rates[0, :, :n] - (0 if self.rig.continuous else np.eye(n))
        candidates = signals.forced[np.argsort(~is_read, kind="stable")]
        return np.sort(observable_forces(balance, signals.measured, candidates))

    @property
    def _largest(self) -> Array:
        """(n,): all that can mislead the observer, but for the parameters' first order."""
        return np.maximum(self.largest_pushes, self.pushes)

    @cached_property
    def first_noise_model(self) -> Array:
        """A guess, from the bounds on the forces."""
        rig, forced = self.rig, self.rig.signals.forced
        step = rig.sample_time if rig.continuous else 1.0
        forces = np.maximum(self._largest[forced], _LEAST_PUSH / step)
        drift = 2 * forces / np.sqrt(_REVERSAL_SAMPLES * rig.sample_time) * np.isin(forced, self._drifting)
        return np.array([forces * np.sqrt(step) / 2, drift])

    def observer_for(self, noise_model: Array, period: float) -> ObserverModel:
        """The Kalman filter of `noise_model`, (2, forced): the `white` force of each equation, and its `drift`."""
        rig, signals = self.rig, self.rig.signals
        assert rig.sensor is not None
        error = np.maximum(rig.sensor.error / rig.scale[signals.measured], _FINEST / 2)
        white, drift = np.zeros((2, self.plant.states))
        white[signals.forced], drift[signals.forced] = noise_model
        drifting = self._drifting
        return ObserverModel(
            self.rates, rig.continuous, period, signals.measured, error, white, drifting, drift[drifting]
        )

    @cached_property
    def observer(self) -> ObserverModel | None:
        """None if the driver measures the whole state."""
        rig = self.rig
        if not rig.observed:
            return None
        if self.noise_model is not None:
            return self.errors_for(self.noise_model).observer
        white, drift = self.first_noise_model
        first = self.observer_for(np.array([white * (not drift.all()), drift]), rig.reading_period)
        return tuned(first, self.plant, self._largest, rig.sample_time)

    @cached_property
    def moments(self) -> Moments:
        """Of a whole-loop design, whose observer takes evenly spaced readings, and no more than are of use."""
        return self._moments_of(self.unknowns)

    @cached_property
    def _unscheduled_moments(self) -> Moments:
        return self._moments_of(self.expansion.unscheduled)

    def moments_for(self, scheduled: bool) -> Moments:
        """A design that is not `scheduled` takes any curves as bands."""
        return self._unscheduled_moments if self.unknowns.curves and not scheduled else self.moments

    def _moments_of(self, pushes: Pushes) -> Moments:
        rig, n = self.rig, len(pushes.rates)
        offered, drives = whole_readings(rig.sample_time, rig.reading_period), np.zeros((len(pushes.own_forces), 0))
        if rig.timing.changes:
            pushes, drives = pushes.along(pushes.rates[:, n : n + rig.inputs])
        divisors = [count for count in range(_MOST_READINGS // 2, _MOST_READINGS + 1) if offered % count == 0]
        readings = offered if offered <= _MOST_READINGS else max(divisors, default=_MOST_READINGS)
        times, weights = (each.ravel() for each in pushes.moments(readings))
        signals = SignalBounds.of(pushes, self.plant, times, weights, rig.timing)
        return Moments(pushes, readings, times, weights, signals, self._drifting, rig.timing, drives)

    def errors_for(self, noise_model: Array, scheduled: bool = True) -> ErrorDynamics:
        """Those of a whole-loop design's observer."""
        moments = self.moments_for(scheduled)
        return ErrorDynamics(self.observer_for(noise_model, self.rig.sample_time / moments.readings), moments)

    @cached_property
    def _noise_responses(self) -> Array:
        assert self.observer is not None
        return self.observer.noise_responses(self.pushes, self.rig.sample_time)[1][: self.rig.states]

    @cached_property
    def stated(self) -> Polytope:
        """The file's disturbance, but no less than what the forces and the sensors that it names can do."""
        if not self.observer:
            return self._at_least(self._force_effect)
        steady = self._at_least(np.abs(self._noise_responses).sum(axis=1))
        return steady.widened(self._variation.disturbance[: self.rig.states])

    @cached_property
    def _hull(self) -> DisturbanceHull | None:
        """Of `stated`, before the parameters that vary widen it."""
        if not self.observer:
            return None
        around = self._at_least(np.abs(self._noise_responses).sum(axis=1)).sizes
        hull = DisturbanceHull(reduce_order(self._noise_responses), self._at_least(self._force_effect).sizes, around)
        return hull.with_zeros(self.plant.states - self.rig.states)

    @cached_property
    def _variation(self) -> Errors:
        """What the parameters that vary do to the observer."""
        assert self.observer is not None
        return self.observer.variation_errors(self.rig.varies, self.rig.sample_time)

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
            noise = self.observer.noise_errors(self._largest, rig.sample_time)
            return (noise.state + self._bias.state + self._variation.state)[:n]
        error = np.zeros(n)
        if rig.sensor:
            error[rig.signals.measured] = rig.sensor.error / rig.scale[rig.signals.measured]
        return error

    @cached_property
    def system(self) -> System:
        """What the controller plans for. Unless the tube holds the true state, the limits allow for `state_error`."""
        n = self.rig.states
        system = self.within_limits(self.state_error if self.noise_model is None else np.zeros(n))
        disturbance = self.stated.widened(self.remainder + self._bias.disturbance[:n])
        correction = None if self.noise_model is None else self.expansion.correction  # a polytope's rows are linear
        return replace(
            system, disturbance=disturbance.with_zeros(system.states - n), hull=self._hull, correction=correction
        )
