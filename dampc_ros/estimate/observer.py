"""The whole state from the measured signals: a Kalman filter that runs at the rate of the readings."""

import bisect
import functools
import math
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimated_plant import EstimatedPlant
from dampc_ros.model.scaling import stepped, to_scaled

_TICKS = 4000  # a sample: time is counted in whole ticks, so that the matrices of an interval can be kept
_LONGEST_GAP = 10 * _TICKS  # after which the filter starts again
_SETTLED = 1.4  # times the standard deviation that the rig file's rate gives
_FORGOTTEN = 1.03  # the same, before a whole loop starts: its tube counts nothing of the filter's own start
_ON_TIME = 0.05  # of a period: a reading that is no further off gets the gain of one that is on time
_STEADY = 1e-6  # a covariance that changes by less than this share is kept


@dataclass(frozen=True, slots=True)
class Observation:
    """The estimate at one reading."""

    state: Array  # physical
    settled: bool  # whether it is as good as the disturbance bound assumes


class Observer:
    """Tell it of every `command` as it is sent, and give it every reading with `update`.

    It runs on the middle of the parameter ranges whatever is learned, and at its model's rate however fast the driver
    is, so the bounds on its errors hold for ever.
    """

    def __init__(self, plant: EstimatedPlant, delay: int, resting: Array) -> None:
        """`delay` is in samples, and `resting` is the command that the plant has now."""
        rig, model, system = plant.rig, plant.observer, plant.plant
        assert model is not None
        self._model, self._system, self._states = model, system, rig.states
        self._tick, self._delay, self._lagging = rig.sample_time / _TICKS, delay * _TICKS, rig.physics.lagging
        self._step = functools.lru_cache(maxsize=1024)(lambda ticks: model.step(ticks * self._tick))
        self._advance = functools.lru_cache(maxsize=1024)(self._advance_by)
        self._sensor_units = system.center[model.sensors], system.scale[model.sensors]
        # From (estimate, readings, 1) to the physical state, in which a measured entry is its reading.
        own = np.eye(rig.states, len(model.covariance))
        own[model.sensors] = 0.0
        shown = np.hstack([own, np.eye(rig.states)[:, model.sensors]]) * system.scale[: rig.states, None]
        self._shown = np.column_stack([shown, system.center[: rig.states]])
        self._largest_variance = _SETTLED**2 * model.covariance.diagonal()[: rig.states]
        self._first_variance = self._largest_variance * (1 if plant.noise_model is None else _FORGOTTEN / _SETTLED) ** 2
        self._latest_start = math.inf  # in ticks; on a slower driver, `_first_variance` is never reached
        self._latencies = [round(each / self._tick) for each in (rig.timing.least_latency, rig.timing.most_latency)]
        self._arrived = [
            self._scaled_input(resting)
        ] * 2  # the input, were each command as early, or as late, as can be
        self._input = self._arrived[0]
        self._waiting: list[tuple[int, int, Array]] = []  # the tick from which a command counts, and in which of those
        self._start, self._now = math.nan, 0  # the first reading's stamp, and the ticks since then
        self._period = model.period / self._tick
        self._corrected, self._due = 0, 0.0  # the ticks of the last reading that was used, and of the next
        self._steady_ticks = 0  # the interval for which the gain has stopped changing
        self.ready = False  # it has settled since it last started

    def _advance_by(self, ticks: int) -> Array:
        """From (estimate, input, 1) to the next estimate."""
        step = self._step(ticks)
        return np.column_stack([step.transition, step.input, np.zeros(len(step.input))])

    def _scaled_input(self, command: Array) -> Array:
        n = self._system.states
        return to_scaled(command, self._system.center[n:], self._system.scale[n:])

    def command(self, command: Array, later: float = 0.0) -> None:
        """`command` answers the newest reading, or a time so many seconds `later`."""
        sent, scaled = self._now + round(later / self._tick) + self._delay, self._scaled_input(command)
        for line, latency in enumerate(self._latencies):
            bisect.insort(self._waiting, (sent + latency, line, scaled), key=lambda entry: entry[0])
        self._due = self._now + self._period  # in step with the samples

    def start_again(self) -> None:
        """Nothing before the next reading is of use, as after a command that went out at an unknown time."""
        self._start, self.ready = math.nan, False

    def update(self, stamp: float, readings: Array) -> Observation:
        """The estimate at `stamp`. A reading that is a little older than the newest one changes nothing."""
        scaled = to_scaled(readings, *self._sensor_units)
        ahead = (stamp - self._start) / self._tick - self._now
        if not -_TICKS < ahead < _LONGEST_GAP:
            self._restart(stamp, scaled)
            self._readings = scaled
        elif (ticks := round(ahead)) > 0:
            self._predict(self._now + ticks)
            if self._now + ticks / 2 >= self._due:  # the next reading would be no nearer
                self._correct(scaled, self._now - self._corrected)
                self._corrected = self._now
                self._due = max(self._due + self._period, self._now + self._period / 2)
            self._readings = scaled
        if self._settled and not self.ready:
            variance = self._covariance.diagonal()[: self._states]
            self._latest_start = min(self._latest_start, 2 * self._now)
            self.ready = self._now >= self._latest_start or bool((variance <= self._first_variance).all())
        return Observation(stepped(self._shown, self._estimate, self._readings), self._settled)

    def _use(self, covariance: Array) -> None:
        self._covariance = covariance
        self._settled = bool((covariance.diagonal()[: self._states] <= self._largest_variance).all())

    def _restart(self, stamp: float, readings: Array) -> None:
        """The other states may be anywhere within their limits, and the forces as large as the disturbance."""
        model, n, motors = self._model, self._states, slice(self._states, self._system.states)
        self._input = self._waiting[-1][2] if self._waiting else self._input
        self._arrived = [self._input] * 2
        self._waiting.clear()
        self._start, self._now, self._steady_ticks, self.ready = stamp, 0, 0, False
        self._corrected, self._due, self._latest_start = 0, self._period, math.inf
        self._estimate = model.measured.T @ readings
        self._estimate[motors] = self._input[self._lagging]
        variances = np.zeros(len(self._estimate))
        variances[:n] = 1.0
        variances[model.sensors] = model.reading_noise.diagonal()
        variances[motors.stop :] = (
            self._system.noise[model.drifting] / (self._tick * _TICKS if model.continuous else 1)
        ) ** 2
        self._use(np.diag(variances))

    def _predict(self, until: int) -> None:
        while self._now < until:
            while self._waiting and self._waiting[0][0] <= self._now:
                _, line, self._arrived[line] = self._waiting.pop(0)
                self._input = (self._arrived[0] + self._arrived[1]) / 2
            end = min(until, self._waiting[0][0]) if self._waiting else until
            self._estimate = stepped(self._advance(end - self._now), self._estimate, self._input)
            self._now = end

    def _correct(self, readings: Array, ticks: int) -> None:
        model = self._model
        if abs(ticks - self._period) <= _ON_TIME * self._period:
            ticks = round(self._period)
        if ticks != self._steady_ticks:
            step, before = self._step(ticks), self._covariance.diagonal()
            predicted = step.transition @ self._covariance @ step.transition.T + step.noise
            gain = model.gain_for(predicted)
            kept = np.eye(len(predicted)) - gain @ model.measured
            self._correction = np.column_stack([kept, gain, np.zeros(len(gain))])
            # Joseph's form, which rounding cannot make indefinite.
            self._use(kept @ predicted @ kept.T + gain @ model.reading_noise @ gain.T)
            steady = (np.abs(self._covariance.diagonal() - before) <= _STEADY * before).all()
            self._steady_ticks = ticks if steady else 0
        self._estimate = stepped(self._correction, self._estimate, readings)
