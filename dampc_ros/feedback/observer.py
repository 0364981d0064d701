"""The whole state from the measured signals: a Kalman filter that runs at the rate of the readings."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.estimate.kalman import ObserverModel
from dampc_ros.estimate.observability import are_inputs_observable
from dampc_ros.feedback.error_bound import ErrorBound
from dampc_ros.feedback.first_estimate import first_estimate
from dampc_ros.feedback.policy import ErrorSet
from dampc_ros.feedback.reading_rate import ReadingRate
from dampc_ros.model.commands import CommandQueue
from dampc_ros.model.scaling import stepped, to_scaled

_TICKS = 4000  # a sample: time is counted in whole ticks, so that the matrices of an interval can be kept
_GAP = 2.5 * _TICKS  # with no reading for longer, the steady filter's bounds are given up
_LONGEST_GAP = 64 * _TICKS  # after which the filter starts again
_SETTLED, _CONVERGED = 1.4, 1.03  # times the standard deviation that the rig file's rate gives
_PATIENCE_SAMPLES, _PATIENCE_SECONDS = 5, 1.0  # after the longer of these, a first plan is tried although it has not
_SAMPLES_TO_RESUME = 2  # the same once the rig has been under control, if the bound on the error is small
_ROUGH = 2.0  # times the steady bound on the error: below that, an estimate is as good as any
_UNSTABLE = 1.01  # the growth in a sample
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

    def __init__(self, plant: Estimation, delay: int, resting: Array | None) -> None:
        """`delay` is in samples. `resting` is the input that the plant has now, or None to have that worked out."""
        rig, model, system = plant.rig, plant.observer, plant.parts.plant
        assert model is not None
        self._plant, self._own, self._system, self._states = plant, model, system, rig.states
        self._tick, self._delay = rig.sample_time / _TICKS, delay * _TICKS
        balance = rig.balance(model.rates[0, :, :-1])
        seeks_input = resting is None and are_inputs_observable(balance, model.sensors)
        self._presumes_input = resting is not None
        # The remainder's bound shrinks only once a steady force is put down to the input, and not to a drift.
        still = model if rig.physics.is_linear else replace(model, drift=0 * model.drift)
        self._model = self._starting = still.with_unknown_input() if seeks_input else model
        self._step = functools.lru_cache(maxsize=1024)(lambda model, ticks: model.step(ticks * self._tick))
        self._advance = functools.lru_cache(maxsize=1024)(self._advance_by)
        self._trusting = functools.lru_cache(maxsize=2)(self._with_the_files_forces)
        self._shown = functools.lru_cache(maxsize=2)(self._shown_for)
        self._sensor_units = system.center[model.sensors], system.scale[model.sensors]
        self._largest_variance = _SETTLED**2 * model.covariance.diagonal()[: rig.states]
        self._is_unstable = np.abs(np.linalg.eigvals(system.dynamics[0, :, : system.states])).max() > _UNSTABLE
        self._patience = max(
            _PATIENCE_SAMPLES * _TICKS,
            _PATIENCE_SECONDS / self._tick * (not (self._is_unstable and plant.noise_model is not None)),
        )
        self._least_wait = _PATIENCE_SAMPLES * _TICKS  # for a first plan, however small the bound on the error is
        self._latencies = {round(each / self._tick) for each in (rig.timing.least_latency, rig.timing.most_latency)}
        self._capacity = delay + _LONGEST_GAP // _TICKS
        self._assume(self._scaled_input(rig.idle_input if resting is None else resting))
        self._start, self._now = math.nan, 0  # the first reading's stamp, and the ticks since then
        self._period = model.period / self._tick
        self._corrected, self._due = 0, 0.0  # the ticks of the last reading that was used, and of the next
        self._estimate: Array  # from the first reading on
        self._steady_ticks = 0  # the interval for which the gain has stopped changing
        self._flow = plant.parts.flow
        self._bound = None if plant.noise_model is None else ErrorBound(rig, model)
        self._is_converging, self._began = True, 0  # and the tick since which
        self._began_rough, self._unsettled = False, 0  # and the ticks after it began at which it last had not settled
        self.rate = ReadingRate(model.period)
        self.ready = False  # a plan may be tried from its estimate

    def _advance_by(self, model: ObserverModel, ticks: int) -> Array:
        """From (estimate, input, 1) to the next estimate."""
        step = self._step(model, ticks)
        return np.column_stack([step.transition, step.input, np.zeros(len(step.input))])

    def _with_the_files_forces(self, model: ObserverModel) -> ObserverModel:
        """A design may distrust an equation far more than its bound asks. That would keep a start's error for long."""
        plain = self._plant.observer_for(self._plant.first_noise_model, model.period)
        white = np.minimum(model.white, np.pad(plain.white, (0, model.states - plain.states)))
        return replace(model, white=white, drift=np.minimum(model.drift, plain.drift))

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

    def _assume(self, resting: Array) -> None:
        """The plant has had this scaled input so far. The queue has the tick from which each command could act."""
        self._input, self._commands = resting, CommandQueue(resting, self._capacity)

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
        self._assume(self._whole_input)
        offsets, self._model = self._offsets, self._own
        self._estimate = np.delete(self._estimate, offsets)
        self._use(np.delete(np.delete(self._covariance, offsets, axis=0), offsets, axis=1))
        self._steady_ticks = 0
        if self._bound:
            self._bound.without(offsets)

    def command(self, command: Array, later: float = 0.0) -> None:
        """`command` answers the newest reading, or a time so many seconds `later`."""
        self._take_input_as_known()
        self._commands.put(self._now + round(later / self._tick) + self._delay, self._scaled_input(command))
        self._due = self._now + self._period  # in step with the samples

    # The bound on the error.

    @property
    def error(self) -> ErrorSet | None:
        """For the tube of a whole loop, at the newest reading."""
        return self._bound.for_the_tube() if self._bound else None

    @property
    def roughness(self) -> Array | None:
        """(plant's states,), scaled: a bound on the error, while that is well above the steady filter's."""
        if self._bound is None or (self._settled if self._is_converging else not self._began_rough):
            return None
        radius = self._bound.radius[: self._own.states]
        if not self._is_converging:
            self._began_rough = bool((radius[: self._states] > _ROUGH * self._plant.state_error).any())
        return radius

    def take_steady_gain(self) -> None:
        """A plan has been made from the newest estimate. Its tube counts on the steady filter from here on."""
        if self._bound and self._is_converging:
            self._take_input_as_known()
            self._began_rough, self._steady_ticks = not self._settled, 0
            self._is_converging, self._least_wait = False, _SAMPLES_TO_RESUME * _TICKS
            self._use(self._own.covariance)

    def _converge_again(self) -> None:
        self._is_converging, self._began, self.ready = True, self._now, False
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
        if (self._settled and (has_converged or self._is_unstable)) or waited >= self._patience:
            return True
        usual = self._plant.state_error
        is_smooth = (self._bound.radius[: self._states] <= np.maximum(_ROUGH * usual, usual.max())).all()
        return waited >= self._least_wait and bool(is_smooth)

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
        self._model, newest = self._starting, self._commands.newest
        first = first_estimate(self._plant, self._model, readings, newest if self._presumes_input else None)
        self._estimate = first.estimate
        self._assume(first.input)
        self._start, self._now, self._steady_ticks, self._corrected, self._due = stamp, 0, 0, 0, self._period
        self._converge_again()
        self._use(first.covariance)
        if self._bound:
            self._bound.start(first.generators)

    def _predict(self, until: int) -> None:
        while self._now < until:
            # The input is the mean of what it would be, were each command as early, or as late, as can be.
            ticks, inputs = until - self._now, list[Array]()
            for latency in self._latencies:
                end, command = self._commands.pieces(self._now - latency, until - latency)[0]
                ticks, inputs = min(ticks, int(end) + latency - self._now), [*inputs, command]
            self._input = inputs[0] if len(inputs) == 1 else (inputs[0] + inputs[1]) / 2
            before, acting = self._estimate, self._whole_input
            self._estimate, self._now = self._predicted(ticks), self._now + ticks
            if self._bound:
                unsure = np.abs(inputs[0] - inputs[-1]) / 2
                self._bound.predicted(ticks * self._tick, before, self._estimate, acting, unsure)

    def _predicted(self, ticks: int) -> Array:
        """The estimate so much later, by the plant's own equations."""
        if self._flow is None:
            return stepped(self._advance(self._model, ticks), self._estimate, self._input)
        n, estimate, drift = self._own.states, self._estimate.copy(), np.zeros(self._states)
        drift[self._own.drifting] = estimate[self._model.states :]
        point = np.concatenate([estimate[:n], self._whole_input])
        estimate[:n] = self._flow(point[None], self._plant.rig.middle, ticks * self._tick, drift)[0]
        return estimate

    def _correct(self, readings: Array, ticks: int) -> None:
        model = self._model
        if abs(ticks - self._period) <= _ON_TIME * self._period:
            ticks = round(self._period)
        if ticks != self._steady_ticks or (self._bound and self._is_converging):
            step = self._step(self._trusting(model) if self._bound and self._is_converging else model, ticks)
            before = self._covariance.diagonal()
            predicted = step.transition @ self._covariance @ step.transition.T + step.noise
            if self._bound and self._is_converging:
                predicted = self._bound.widened(predicted, step.by_force, max(_TICKS / ticks, 1.0))
            self._gain = gain = model.gain_for(predicted)
            kept = np.eye(len(predicted)) - gain @ model.measured
            self._correction = np.column_stack([kept, gain, np.zeros(len(gain))])
            # Joseph's form, which rounding cannot make indefinite.
            self._use(kept @ predicted @ kept.T + gain @ model.reading_noise @ gain.T)
            steady = (np.abs(self._covariance.diagonal() - before) <= _STEADY * before).all()
            self._steady_ticks = ticks if steady else 0
        self._estimate = stepped(self._correction, self._estimate, readings)
        if self._bound:
            self._bound.corrected(self._gain, self._estimate)
