"""The model that the observer runs on, and bounds on the errors of its steady Kalman filter. Scaled units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.envelope import largest_over_motions
from dampc_ros.model.system import System

_HIGHER_ORDERS = 1.25  # the bias is known to first order in the parameters; this factor covers the rest
_MEMORY = 12  # samples of the past motion that a bias is maximised over; older ones are bounded at the corners
_FORGOTTEN = 1e-7
_LONGEST_MEMORY = 200_000  # readings


@dataclass(frozen=True)
class Propagation:
    """From one reading to the next: s⁺ = transition s + input u + by_force · (what else moves the rates of x)."""

    transition: Array
    input: Array
    by_force: Array
    noise: Array  # the covariance that the unknown forces add


@dataclass(frozen=True)
class Errors:
    """Bounds for each state of the plant."""

    state: Array  # on the true state less the estimate
    disturbance: Array  # on the estimate less its prediction from the sample before


@dataclass(frozen=True, eq=False)
class ObserverModel:
    """The plant at θ = 0, with an unknown force in each equation: white noise, plus a random walk in some of them.

    Its state s is the plant's, and then the forces that wander. They take up friction and the errors of the
    parameters, so a force that holds still leaves no error in what is measured. The measured states are reported as
    they are read, as the worst error of a reading is smaller than the filter's.
    """

    rates: Array  # (1 + p, n, n + m + 1); for a discrete plant, its step
    continuous: bool
    period: float  # between readings
    sensors: np.ndarray  # the states that are read
    error: Array  # for each of those, the most by which a reading is off
    white: Array  # (n,): the density of the white force in each equation; in a discrete plant, its size
    drifting: np.ndarray  # the states whose equations have a force that wanders
    drift: Array  # for each of those, the standard deviation that it gains in a second

    @property
    def states(self) -> int:
        """Of the plant."""
        return int(self.rates.shape[1])

    def with_unknown_input(self) -> "ObserverModel":
        """This observer, with a constant that is added to each input as further states of the plant."""
        n, m = self.states, self.rates.shape[2] - self.states - 1
        rates = np.pad(np.concatenate([self.rates[..., :-1], self.rates[..., n:]], axis=2), ((0, 0), (0, m), (0, 0)))
        rates[0, n:, n : n + m] = np.eye(m) * (not self.continuous)
        return replace(self, rates=rates, white=np.pad(self.white, (0, m)))

    @cached_property
    def measured(self) -> Array:
        """From s to the readings."""
        return np.eye(self.states + len(self.drift))[self.sensors]

    @cached_property
    def reading_noise(self) -> Array:
        return np.diag(self.error**2 / 3)

    @cached_property
    def _generator(self) -> Array:
        """The rates of s, from (s, u, what else moves the rates of x)."""
        n, walks = self.states, len(self.drift)
        pushed = np.eye(n)[:, self.drifting]
        return np.pad(
            np.hstack([self.rates[0, :, :n], pushed, self.rates[0, :, n:-1], np.eye(n)]), ((0, walks), (0, 0))
        )

    def step(self, seconds: float) -> Propagation:
        """A discrete plant takes the nearest whole number of its steps."""
        n, size, generator = self.states, len(self._generator), zoh.square(self._generator)
        if self.continuous:
            halfway = scipy.linalg.expm(generator * seconds / 2)
            whole, exposure = halfway[:size] @ halfway, seconds
        else:
            halfway, exposure = np.eye(len(generator)), round(seconds / self.period)
            whole = np.linalg.matrix_power(np.vstack([generator[:n], halfway[n:]]), exposure)[:size]
        white, wander = halfway[:size, :n] * self.white, halfway[:size, n:size] * self.drift
        noise = wander @ wander.T * seconds + white @ white.T * exposure
        return Propagation(whole[:, :size], whole[:, size:-n], whole[:, -n:], noise)

    def gain_for(self, predicted: Array) -> Array:
        """The Kalman gain, for the covariance of s before a reading."""
        seen = self.measured @ predicted
        return np.linalg.solve(seen @ self.measured.T + self.reading_noise, seen).T.astype(float)

    @cached_property
    def _steady(self) -> tuple[Propagation, Array]:
        step, unit = self.step(self.period), self.reading_noise.max()
        noises = step.noise / unit, self.reading_noise / unit
        return step, unit * scipy.linalg.solve_discrete_are(step.transition.T, self.measured.T, *noises)

    @cached_property
    def gain(self) -> Array:
        """The gain that readings `period` apart settle at."""
        return self.gain_for(self._steady[1])

    @cached_property
    def kept(self) -> Array:
        """I − L C: what a reading leaves of the prediction."""
        return np.eye(len(self.gain)) - self.gain @ self.measured

    @cached_property
    def covariance(self) -> Array:
        """Of s after a reading, once settled."""
        return self.kept @ self._steady[1]

    @cached_property
    def error_transition(self) -> Array:
        return self.kept @ self._steady[0].transition

    @cached_property
    def memory(self) -> int:
        """The readings after which an error is forgotten."""
        slowest = np.abs(np.linalg.eigvals(self.error_transition)).max()
        return int(np.clip(np.log(_FORGOTTEN) / np.log(np.clip(slowest, 1e-3, 1 - 1e-9)), 10, _LONGEST_MEMORY))

    def noise_errors(self, force_rates: Array, sample_time: float) -> Errors:
        """At the right parameters.

        They hold for any errors of the readings, and any force that moves the rates within ±`force_rates`: each is
        the sum of the sizes of its response to an impulse of every age.
        """
        return Errors(*(np.abs(each).sum(axis=1) for each in self.noise_responses(force_rates, sample_time)))

    def noise_responses(self, force_rates: Array, sample_time: float) -> tuple[Array, Array]:
        """Each (n, impulses): those responses, of the estimate's error and of its disturbance."""
        n, readings, step = self.states, self._readings(sample_time), self._steady[0]
        moved = np.hstack(
            [0 * self.gain, step.by_force * force_rates]
        )  # the true state, by a reading's error and by a force
        errors = [self.kept @ moved - np.hstack([self.gain * self.error, 0 * step.by_force])]
        for _ in range(self.memory + readings):
            errors.append(self.error_transition @ errors[-1])
        error = self._as_reported(np.array(errors))
        error[0, :, : len(self.error)] -= self.measured[:, :n].T * self.error
        disturbance = -error
        disturbance[readings:] += np.linalg.matrix_power(step.transition[:n, :n], readings) @ error[:-readings]
        for age in range(readings):
            disturbance[age] += moved[:n]
            moved = step.transition @ moved
        return error.swapaxes(0, 1).reshape(n, -1), disturbance.swapaxes(0, 1).reshape(n, -1)

    def variation_errors(self, varies: np.ndarray, sample_time: float) -> Errors:
        """What the parameters that `varies` can add, whatever they do within their ranges.

        The true step is not in this: only that the observer takes some readings to notice.
        """
        n, readings, step = self.states, self._readings(sample_time), self._steady[0]
        # They are a force in each equation, of up to their whole effect at the limits.
        responses = [self.kept @ step.by_force * np.abs(self.rates[1:][varies]).sum(axis=(0, 2))]
        for _ in range(self.memory + readings):
            responses.append(self.error_transition @ responses[-1])
        error = self._as_reported(np.array(responses))
        disturbance = error.copy()
        disturbance[readings:] -= np.linalg.matrix_power(step.transition[:n, :n], readings) @ error[:-readings]
        return Errors(*(np.abs(each).sum(axis=(0, 2)) for each in (error, disturbance)))

    def _as_reported(self, errors: Array) -> Array:
        """From (any, s, causes) errors of the filter to those of the state, with the measured ones as they are read."""
        return (errors * (1 - self.measured.sum(axis=0))[:, None])[:, : self.states]

    def _readings(self, sample_time: float) -> int:
        return max(round(sample_time / self.period), 1)

    def parameter_errors(self, system: System, sample_time: float) -> Errors:
        """What wrong parameters that hold still can add, while the true plant `system` keeps to its limits.

        The error's slope in θ follows S⁺ = F S + G (x, u, 1) from sample to sample. In the step of the
        estimate it shows as S⁺ − A S.
        """
        n, readings = self.states, self._readings(sample_time)
        pushed = self.kept @ self._steady[0].by_force @ self.rates[1:][~system.varies[: len(self.rates) - 1]]
        generator = zoh.square(self.rates[0]) * sample_time / readings * self.continuous
        slope, onward, point = 0 * pushed, scipy.linalg.expm(generator), scipy.linalg.expm(generator / 2)
        for _ in range(readings):
            slope, point = self.error_transition @ slope + pushed @ point, onward @ point
        forgetting, history = np.linalg.matrix_power(self.error_transition, readings), []
        for _ in range(self.memory // readings + 2):
            history.append(self._as_reported(slope))
            slope = forgetting @ slope
        error = np.array(history)  # (age, p, n, n + m + 1)
        step = error.copy()
        step[1:] -= system.dynamics[0, :, :n] @ error[:-1]
        return Errors(_largest(system, error), _largest(system, step))


def _largest(system: System, weights: Array) -> Array:
    """(n,): the largest sum over the parameters of Σ_age `weights` (x, u, 1) at that age."""
    recent = np.moveaxis(weights[:_MEMORY, ..., :-1][::-1], 0, -2)
    rest = np.abs(weights[_MEMORY:, ..., :-1]).sum(axis=(0, 3)) + np.abs(weights[..., -1].sum(axis=0))
    return _HIGHER_ORDERS * (largest_over_motions(system, recent) + rest).sum(axis=0)
