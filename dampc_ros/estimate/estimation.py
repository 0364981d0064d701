"""The plant as the controller sees it: through its sensors, and through the observer if it has one."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.kalman import Errors, ObserverModel
from dampc_ros.estimate.observability import observable_forces
from dampc_ros.estimate.tuning import tuned
from dampc_ros.model.description import Description
from dampc_ros.model.discretization import Discretization
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import System
from dampc_ros.model.timing import whole_readings

_FINEST = 1e-7  # of a limit: the least resolution that the observer assumes
_REVERSAL_SAMPLES = 5  # before it is tuned, the observer expects the disturbance to reverse about this often
_LEAST_FORCE_RATE = 1e-3  # of a velocity's limit in a sample
_ON_A_TERM = 1e-5  # the same. No force acts there, but the filter must be able to settle
_MOST_READINGS = 20  # a sample


@dataclass(frozen=True, eq=False)
class Estimation:
    """The steps from the true plant to the `system` that is planned for.

    With an observer, that system's disturbance is a box around the step of the estimate. A polytope's guarantee rests
    on the box. A whole-loop design uses it only to judge the readings.
    """

    rig: Description
    noise_model: Array | None = None  # of a whole-loop design's observer; see `observer_for`
    covered: "Estimation | None" = None  # in best effort, the rig that the tube, and so its observer, is made for

    @property
    def parts(self) -> Discretization:
        return self.rig.discretization

    @cached_property
    def _drifting(self) -> np.ndarray:
        """The equations in which the observer estimates a steady force. Those next to a sensor are preferred."""
        signals, n = self.rig.signals, self.parts.plant.states
        is_read = np.isin(signals.own_forced, [*signals.measured, *signals.measured_velocities])
        balance = self.rig.balance(self.parts.rates[0, :, :n])
        candidates = signals.own_forced[np.argsort(~is_read, kind="stable")]
        return np.sort(observable_forces(balance, signals.measured, candidates))

    @property
    def _largest(self) -> Array:
        """(n,): all that can mislead the observer, but for the parameters' first order."""
        return np.maximum(self.parts.own_force_rates, self.parts.force_rates)

    @cached_property
    def first_noise_model(self) -> Array:
        """A guess, from the bounds on the forces."""
        rig, forced = self.rig, self.rig.signals.forced
        step = rig.step_size
        forces = np.maximum(self._largest[forced], _LEAST_FORCE_RATE / step)
        forces[np.isin(forced, rig.signals.terms)] = _ON_A_TERM / step
        drift = 2 * forces / np.sqrt(_REVERSAL_SAMPLES * rig.sample_time) * np.isin(forced, self._drifting)
        return np.array([forces * np.sqrt(step) / 2, drift])

    def observer_for(self, noise_model: Array, period: float) -> ObserverModel:
        """The Kalman filter of `noise_model`, (2, forced): the `white` force of each equation, and its `drift`."""
        rig, signals = self.rig, self.rig.signals
        assert rig.sensor is not None
        error = np.maximum(rig.sensor.error / rig.scale[signals.measured], _FINEST / 2)
        white, drift = np.zeros((2, self.parts.plant.states))
        white[signals.forced], drift[signals.forced] = noise_model
        drifting = self._drifting
        return ObserverModel(
            self.parts.rates, rig.continuous, period, signals.measured, error, white, drifting, drift[drifting]
        )

    @cached_property
    def observer(self) -> ObserverModel | None:
        """None if the driver measures the whole state."""
        rig = self.rig
        if not rig.observed:
            return None
        if self.noise_model is not None:
            return self.observer_for(self.noise_model, rig.sample_time / self.readings)
        white, drift = self.first_noise_model
        first = self.observer_for(np.array([white * (not drift.all()), drift]), rig.reading_period)
        return tuned(first, self.parts.plant, self._largest, rig.sample_time)

    @cached_property
    def readings(self) -> int:
        """In a sample, for a whole-loop design, whose observer takes them evenly spaced and no more than are of use."""
        offered = whole_readings(self.rig.sample_time, self.rig.reading_period)
        divisors = [count for count in range(_MOST_READINGS // 2, _MOST_READINGS + 1) if offered % count == 0]
        return offered if offered <= _MOST_READINGS else max(divisors, default=_MOST_READINGS)

    @cached_property
    def noise_steps(self) -> Array:
        """(states,): the most that unknown forces and errors of the readings add to a sample's step of the estimate."""
        assert self.observer is not None
        responses = self.observer.noise_responses(self.parts.force_rates, self.rig.sample_time)[1]
        return np.abs(responses[: self.rig.states]).sum(axis=1)

    @cached_property
    def stated(self) -> Polytope:
        """The file's disturbance, but no less than what the forces and the sensors that it names can do."""
        if not self.observer:
            return self.parts.at_least(self.parts.force_effect)
        steady = self.parts.at_least(self.noise_steps)
        return steady.widened(self._variation.disturbance[: self.rig.states])

    @cached_property
    def _variation(self) -> Errors:
        """What the parameters that vary do to the observer."""
        assert self.observer is not None
        return self.observer.variation_errors(self.rig.varies, self.rig.sample_time)

    @cached_property
    def _bias(self) -> Errors:
        """What wrong parameters do to the observer."""
        if self.observer:
            return self.observer.parameter_errors(self.parts.plant, self.rig.sample_time)
        return Errors(np.zeros(self.parts.plant.states), np.zeros(self.parts.plant.states))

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
        self.rig.require_complete()
        n = self.rig.states
        if self.noise_model is not None or not self.rig.physics.is_linear:  # that tube holds the motion in a sample too
            system = self.parts.plant
        else:
            system = self.parts.within_limits(self.state_error)
        disturbance = self.stated.widened(self.parts.remainder + self._bias.disturbance[:n])
        return replace(system, disturbance=disturbance.with_zeros(system.states - n))

    def controlled(self, delay: int) -> System:
        """`system`, with the past commands as states that an input `delay` of so many samples needs."""
        return self.parts.with_commands(self.system, delay)


def estimation_of(rig: Description, noise_model: Array | None = None) -> Estimation:
    """The last few are kept, with all that has been worked out for them."""
    return _kept(rig, None if noise_model is None else tuple(map(tuple, noise_model.tolist())))


@lru_cache(maxsize=32)
def _kept(rig: Description, noise_model: tuple[tuple[float, ...], ...] | None) -> Estimation:
    return Estimation(rig, None if noise_model is None else np.array(noise_model))
