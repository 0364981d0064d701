"""The whole state from the measured signals: a Kalman filter that runs at the rate of the readings."""

import bisect
import functools
import math
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimated_plant import EstimatedPlant
from dampc_ros.estimate.first_estimate import first_estimate
from dampc_ros.estimate.kalman import ObserverModel
from dampc_ros.estimate.observability import are_inputs_observable
from dampc_ros.estimate.reading_rate import ReadingRate
from dampc_ros.estimate.start_error import ErrorZonotope, StartError
from dampc_ros.model.scaling import stepped, to_scaled

_TICKS = 4000  # a sample: time is counted in whole ticks, so that the matrices of an interval can be kept
_GAP = 2.5 * _TICKS  # with no reading for longer, the steady filter's bounds are given up
_LONGEST_GAP = 64 * _TICKS  # after which the filter starts again
_SETTLED, _CONVERGED = 1.4, 1.03  # times the standard deviation that the rig file's rate gives
_PATIENCE_SAMPLES, _PATIENCE_SECONDS = 5, 1.0  # after the longer of these, a first plan is tried although it has not
_ROUGH = 0.25  # of the steady bound on the error: once less is left of such a start, the estimate is as good as any
_UNSTABLE = 1.01  # the growth in a sample
_FORGOTTEN = 1e-8  # of a limit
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
    is, so the bounds on its errors hold for ever. From a start or a gap until `take_steady_gain`, its gains are those
    that converge soonest, and for a whole-loop design it bounds its error itself.
    """

    def __init__(self, plant: EstimatedPlant, delay: int, resting: Array | None) -> None:
        """`delay` is in samples. `resting` is the input that the plant has now, or None to have that worked out."""
        rig, model, system = plant.rig, plant.observer, plant.plant
        assert model is not None
        self._plant, self._own, self._system, self._states = plant, model, system, rig.states
        self._tick, self._delay = rig.sample_time / _TICKS, delay * _TICKS
        balance = model.rates[0, :, :-1] - (0 if rig.continuous else np.eye(system.states, len(system.scale)))
        seeks_input = resting is None and are_inputs_observable(balance, model.sensors)
        self._presumes_input = resting is not None
        self._model = self._starting = model.with_unknown_input() if seeks_input else model
        self._step = functools.lru_cache(maxsize=1024)(lambda model, ticks: model.step(ticks * self._tick))
        self._advance = functools.lru_cache(maxsize=1024)(self._advance_by)
        self._shown = functools.lru_cache(maxsize=2)(self._shown_for)
        self._sensor_units = system.center[model.sensors], system.scale[model.sensors]
        self._largest_variance = _SETTLED**2 * model.covariance.diagonal()[: rig.states]
        self._is_unstable = np.abs(np.linalg.eigvals(system.dynamics[0, :, : system.states])).max() > _UNSTABLE
        self._patience = max(_PATIENCE_SAMPLES * _TICKS, _PATIENCE_SECONDS / self._tick)
        self._latencies = [round(each / self._tick) for each in (rig.timing.least_latency, rig.timing.most_latency)]
        self._input = self._scaled_input(rig.idle_input if resting is None else resting)
        self._arrived = [self._input] * 2  # the input, were each command as early, or as late, as can be
        self._waiting: list[tuple[int, int, Array]] = []  # the tick from which a command counts, and in which of those
        self._start, self._now = math.nan, 0  # the first reading's stamp, and the ticks since then
        self._period = model.period / self._tick
        self._corrected, self._due = 0, 0.0  # the ticks of the last reading that was used, and of the next
        self._estimate: Array  # from the first reading on
        self._steady_ticks = 0  # the interval for which the gain has stopped changing
        self._bound = None if plant.noise_model is None else ErrorZonotope(plant)
        self._is_converging, self._began = True, 0  # and the tick since which
        self._left: Array | None = None  # the generators of what a start has left in the steady filter's error
        self._began_rough, self._unsettled = False, 0  # and the ticks after it began at which it last had not settled
        self.rate = ReadingRate(model.period)
        self.ready = False  # a plan may be tried from its estimate

    def _advance_by(self, model: ObserverModel, ticks: int) -> Array:
        """From (estimate, input, 1) to the next estimate."""
        step = self._step(model, ticks)
        return np.column_stack([step.transition, step.input, np.zeros(len(step.input))])

    def _shown_for(self, model: ObserverModel) -> Array:
        """From (estimate, readings, 1) to the physical state, in which a measured entry is its reading."""
        n = self._states
        own = np.eye(n, model.measured.shape[1])
        own[model.sensors] = 0.0
        shown = np.hstack([own, np.eye(n)[:, model.sensors]]) * self._system.scale[:n, None]
        return np.column_stack([shown, self._system.center[:n]])

    def _scaled_input(self, command: Array) -> Array:
        n = self._system.states
        return to_scaled(command, self._system.center[n:], self._system.scale[n:])

    # The input before the first command.

    @property
    def _offsets(self) -> slice:
        """The entries of the estimate that are added to the input, while that is not known."""
        return slice(self._own.states, self._model.states)

    @property
    def _whole_input(self) -> Array:
        return self._input if self._model is self._own else self._input + self._estimate[self._offsets]

    @property
    def input(self) -> tuple[Array, Array]:
        """(m,) each: the input that acts now, and its standard deviation. That is zero once a command has been sent."""
        center, scale = (each[self._system.states :] for each in (self._system.center, self._system.scale))
        variance = 0.0 if self._model is self._own else self._covariance.diagonal()[self._offsets]
        return center + scale * self._whole_input, scale * np.sqrt(variance)

    def _take_input_as_known(self) -> None:
        if self._model is self._own or math.isnan(self._start):
            return
        offsets, self._input, self._model = self._offsets, self._whole_input, self._own
        self._estimate, self._arrived = np.delete(self._estimate, offsets), [self._input] * 2
        self._use(np.delete(np.delete(self._covariance, offsets, axis=0), offsets, axis=1))
        self._steady_ticks = 0
        if self._bound:
            self._bound.generators = np.delete(self._bound.generators, offsets, axis=0)

    def command(self, command: Array, later: float = 0.0) -> None:
        """`command` answers the newest reading, or a time so many seconds `later`."""
        self._take_input_as_known()
        sent, scaled = self._now + round(later / self._tick) + self._delay, self._scaled_input(command)
        for line, latency in enumerate(self._latencies):
            bisect.insort(self._waiting, (sent + latency, line, scaled), key=lambda entry: entry[0])
        self._due = self._now + self._period  # in step with the samples

    # The error that a start leaves.

    @property
    def start_error(self) -> StartError | None:
        """For the tube of a whole loop, at the newest reading; None once nothing is left of it."""
        sensors = len(self._own.error)
        if self._bound and self._is_converging:
            generators = np.pad(self._bound.for_the_tube(), (0, sensors))
            generators[-sensors:, -sensors:] = np.diag(self._own.error)
            return StartError(generators, is_all=True)
        return None if self._left is None else StartError(np.pad(self._left, ((0, sensors), (0, 0))), is_all=False)

    @property
    def roughness(self) -> Array | None:
        """(plant's states,), scaled: a bound on the error, while that is well above the steady filter's."""
        if self._bound and self._is_converging:
            return None if self._settled else self._bound.radius[: self._own.states]
        if self._left is None or not self._began_rough:
            return None
        radius = np.abs(self._left[: self._own.states]).sum(axis=1)
        self._began_rough = bool((radius[: self._states] > _ROUGH * self._plant.state_error).any())
        return radius

    def take_steady_gain(self) -> None:
        """A plan has been made from the newest estimate. Its tube counts on the steady filter from here on."""
        if self._bound and self._is_converging:
            self._take_input_as_known()
            self._left, self._began_rough = self._bound.for_the_tube(), not self._settled
            self._is_converging, self._steady_ticks = False, 0
            self._use(self._own.covariance)

    def _converge_again(self) -> None:
        if self._bound and not self._is_converging:
            self._bound.generators = np.hstack([self._bound.steady, *([] if self._left is None else [self._left])])
        self._is_converging, self._began, self._left, self.ready = True, self._now, None, False
        self._unsettled = 0
        self.rate.forget()

    def start_again(self) -> None:
        """Nothing before the next reading is of use."""
        self._start, self.ready = math.nan, False

    # The filter.

    def update(self, stamp: float, readings: Array) -> Observation:
        """The estimate at `stamp`. A reading that is a little older than the newest one changes nothing."""
        scaled = to_scaled(readings, *self._sensor_units)
        ahead = (stamp - self._start) / self._tick - self._now
        if not -_TICKS < ahead < _LONGEST_GAP or (ahead > _GAP and not self._bridges(round(ahead), scaled)):
            self._restart(stamp, readings)
            self._readings = scaled
        elif (ticks := round(ahead)) > 0:
            if ahead <= _GAP:
                self.rate.add(ticks * self._tick)
                self._predict(self._now + ticks)
            if self._now + ticks / 2 >= self._due:  # the next reading would be no nearer
                self._correct(scaled, self._now - self._corrected)
                self._corrected = self._now
                self._due = max(self._due + self._period, self._now + self._period / 2)
            self._readings = scaled
        self.ready = self.ready or self._is_ready()
        return Observation(stepped(self._shown(self._model), self._estimate, self._readings), self._settled)

    def _is_ready(self) -> bool:
        """A filter that soon settles gets as long again, as a first move lands better; but not while a rig falls."""
        waited = self._now - self._began
        if self._bound is None:
            return self._settled
        if not self._settled:
            self._unsettled = waited
        variance = self._covariance.diagonal()[: self._states] * (_SETTLED / _CONVERGED) ** 2
        has_converged = waited > 2 * self._unsettled or (variance <= self._largest_variance).all()
        return bool((self._settled and (has_converged or self._is_unstable)) or waited >= self._patience)

    def _bridges(self, ticks: int, readings: Array) -> bool:
        """Predict across a gap. Returns whether the `readings` after it are where the rig can have got to."""
        self._converge_again()
        for part in np.linspace(self._now, self._now + ticks, math.ceil(2 * ticks / _TICKS) + 1)[1:]:
            self._predict(round(part))
        self._began, model = self._now, self._model
        if self._bound is None:
            return True
        room = self._bound.radius[model.sensors] + model.error
        return bool((np.abs(readings - self._estimate[model.sensors]) <= room).all() and room.max() < 1)

    def _use(self, covariance: Array) -> None:
        self._covariance = covariance
        self._settled = bool((covariance.diagonal()[: self._states] <= self._largest_variance).all())

    def _restart(self, stamp: float, readings: Array) -> None:
        self._model, newest = self._starting, self._waiting[-1][2] if self._waiting else self._input
        first = first_estimate(self._plant, self._model, readings, newest if self._presumes_input else None)
        self._estimate, self._input, self._arrived = first.estimate, first.input, [first.input] * 2
        self._waiting.clear()
        self._start, self._now, self._steady_ticks, self._corrected, self._due = stamp, 0, 0, 0, self._period
        self._is_converging = True
        self._converge_again()
        self._use(first.covariance)
        if self._bound:
            self._bound.generators = first.generators

    def _predict(self, until: int) -> None:
        while self._now < until:
            while self._waiting and self._waiting[0][0] <= self._now:
                _, line, self._arrived[line] = self._waiting.pop(0)
                self._input = (self._arrived[0] + self._arrived[1]) / 2
            ticks = (min(until, self._waiting[0][0]) if self._waiting else until) - self._now
            before, self._estimate = (
                self._estimate,
                stepped(self._advance(self._model, ticks), self._estimate, self._input),
            )
            self._now += ticks
            if self._left is not None:
                self._left = self._step(self._model, ticks).transition @ self._left
            elif self._bound and self._is_converging:
                rest = np.append(self._whole_input, 1.0)
                points = np.array([np.append(each[: self._own.states], rest) for each in (before, self._estimate)])
                self._bound.predict(self._step(self._model, ticks).transition, ticks * self._tick, points)

    def _correct(self, readings: Array, ticks: int) -> None:
        model = self._model
        if abs(ticks - self._period) <= _ON_TIME * self._period:
            ticks = round(self._period)
        if ticks != self._steady_ticks:
            step, before = self._step(model, ticks), self._covariance.diagonal()
            predicted = step.transition @ self._covariance @ step.transition.T + step.noise
            self._gain = gain = model.gain_for(predicted)
            self._kept = kept = np.eye(len(predicted)) - gain @ model.measured
            self._correction = np.column_stack([kept, gain, np.zeros(len(gain))])
            # Joseph's form, which rounding cannot make indefinite.
            self._use(kept @ predicted @ kept.T + gain @ model.reading_noise @ gain.T)
            steady = (np.abs(self._covariance.diagonal() - before) <= _STEADY * before).all()
            self._steady_ticks = ticks if steady else 0
        self._estimate = stepped(self._correction, self._estimate, readings)
        if self._left is not None:
            left = self._kept @ self._left
            self._left = left if np.abs(left).max(initial=0.0) > _FORGOTTEN else None
        elif self._bound and self._is_converging:
            self._bound.correct(self._kept, self._gain)
