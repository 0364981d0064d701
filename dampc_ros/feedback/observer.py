"""The whole state from the measured signals: a Kalman filter that runs at the rate of the readings."""

import functools
import math
from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.estimate.kalman import ObserverModel
from dampc_ros.estimate.observability import are_inputs_observable
from dampc_ros.feedback.error_bound import ErrorBound
from dampc_ros.feedback.first_estimate import first_estimate
from dampc_ros.feedback.policy import ErrorSet
from dampc_ros.feedback.runtime.block import Block
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.model.scaling import to_scaled

_GAP = 2.5  # samples: with no reading for longer, the steady filter's bounds are given up
_SETTLED, _CONVERGED, _STEADY = 1.4, 1.03, 1.001  # times the standard deviation that the rig file's rate gives
_PATIENCE_SAMPLES, _PATIENCE_SECONDS = 5, 1.0  # after the longer of these, a first plan is tried although it has not
_SAMPLES_TO_RESUME = 2  # the same once the rig has been under control, if the bound on the error is small
_ROUGH = 2.0  # times the steady bound on the error: below that, an estimate is as good as any
_UNSTABLE = 1.01  # the growth in a sample
_ON_TIME = 0.05  # of a period: a reading that is no further off gets the gain and the bound of one that is on time
_MOSTLY, _FEWEST = 0.75, 3  # a driver is slow if this share of its readings is late, of at least so many
_MOST_MISSING = 50 / 3  # or if so many of the last fifty periods or so had none


class Observer:
    """Chooses the gains of the `runtime`'s observer. Give it each unusual reading with `update`.

    It runs on the middle of the parameter ranges whatever is learned, and at its model's rate however fast the driver
    is, so the bounds on its errors hold for ever. From a start or a gap until `take_steady_gain`, its gains are those
    that converge soonest, and for a whole-loop design it bounds its error itself. Times are in the runtime's ticks.
    """

    def __init__(self, plant: Estimation, runtime: Block, presumes_input: bool) -> None:
        """Unless it `presumes_input` to be the runtime's last command, a start works that out too."""
        rig, model, system = plant.rig, plant.observer, plant.parts.plant
        assert model is not None
        self._plant, self._own, self._system, self._states = plant, model, system, rig.states
        self._runtime, self._sample, self.period = runtime, rig.sample_time / runtime.tick, model.period
        balance = rig.balance(model.rates[0, :, :-1])
        seeks_input = not presumes_input and are_inputs_observable(balance, model.sensors)
        self._presumes_input = presumes_input
        # The remainder's bound shrinks only once a steady force is put down to the input, and not to a drift.
        still = model if rig.physics.is_linear else replace(model, drift=0 * model.drift)
        self._model = self._starting = still.with_unknown_input() if seeks_input else model
        self._step = functools.lru_cache(maxsize=1024)(lambda model, ticks: model.step(ticks * runtime.tick))
        self._trusting = functools.lru_cache(maxsize=2)(self._with_the_files_forces)
        self._variance = model.covariance.diagonal()
        self._is_unstable = np.abs(np.linalg.eigvals(system.dynamics[0, :, : system.states])).max() > _UNSTABLE
        self._patience = max(
            _PATIENCE_SAMPLES * self._sample,
            _PATIENCE_SECONDS / runtime.tick * (not (self._is_unstable and plant.noise_model is not None)),
        )
        self._least_wait = _PATIENCE_SAMPLES * self._sample  # for a first plan, however small the bound is
        self._gain, self.has_steady_gain = model.gain, False
        self._bound = None if plant.noise_model is None else ErrorBound(rig, model)
        self._is_converging, self._began = self._bound is not None, 0.0  # and the tick since which
        self._began_rough, self._unsettled = False, 0.0  # and the ticks after it began at which it last had not settled
        self.ready = False  # a plan may be tried from its estimate

    def _with_the_files_forces(self, model: ObserverModel) -> ObserverModel:
        """A design may distrust an equation far more than its bound asks. That would keep a start's error for long."""
        plain = self._plant.observer_for(self._plant.first_noise_model, model.period)
        white = np.minimum(model.white, np.pad(plain.white, (0, model.states - plain.states)))
        return replace(model, white=white, drift=np.minimum(model.drift, plain.drift))

    @property
    def is_steady(self) -> bool:
        """Whether there is nothing for it to do, as long as the readings are on time."""
        return self.has_steady_gain and self.ready and not self._began_rough

    @property
    def is_read_too_seldom(self) -> bool:
        """Whether the readings come less often than its bounds assume."""
        runtime = self._runtime
        return bool(runtime.missing > _MOST_MISSING or (runtime.rate_count >= _FEWEST and runtime.late_share > _MOSTLY))

    # The input before the first command.

    @property
    def _offsets(self) -> slice:
        """The entries of the filter's state that are added to the input, while that is not known."""
        return slice(self._own.states, self._model.states)

    @property
    def input(self) -> tuple[Array, Array]:
        """(m,) each: the input that acts now, and its standard deviation. That is zero once a command has been sent."""
        center, scale = (each[self._system.states :] for each in (self._system.center, self._system.scale))
        variance = 0.0 if self._model is self._own else self._covariance.diagonal()[self._offsets]
        return center + scale * (self._runtime.acting + self._runtime.input_offset), scale * np.sqrt(variance)

    def take_input_as_known(self) -> None:
        """A command is about to go out."""
        runtime = self._runtime
        if self._presumes_input or math.isnan(runtime.first_stamp):
            return
        if runtime.input_offset.any():
            runtime.queue[:, 1:], runtime.input_offset[:] = runtime.acting + runtime.input_offset, 0.0
        if self._model is not self._own:
            offsets, self._model = self._offsets, self._own
            self._use(np.delete(np.delete(self._covariance, offsets, axis=0), offsets, axis=1))
            if self._bound:
                self._bound.without(offsets)

    # The bound on the error.

    def catch_up(self) -> None:
        """With the steps that the runtime has taken."""
        runtime = self._runtime
        first, runtime.steps_taken = runtime.steps_taken, runtime.steps_written
        if self._bound and first < runtime.steps_written:
            steps = runtime.steps.take(range(first, runtime.steps_written), axis=0, mode="wrap")
            ticks = np.where(np.abs(steps[:, 0] / C.TICKS - 1) <= _ON_TIME, C.TICKS, steps[:, 0])
            self._bound.follow(ticks * runtime.tick, steps[:, 1:], self._gain)

    @property
    def error(self) -> ErrorSet | None:
        """For the tube of a whole loop, at the newest reading."""
        return self._bound.for_the_tube() if self._bound else None

    def take_error(self, error: ErrorSet) -> None:
        """In place of its own, at the newest reading."""
        self.catch_up()
        if self._bound:
            self._bound.take(error)

    @property
    def roughness(self) -> Array | None:
        """(plant's states,), scaled: a bound on the error, while that is well above the steady filter's."""
        if self._bound is None or (self.is_settled if self._is_converging else not self._began_rough):
            return None
        radius = self._bound.recent_radius[: self._own.states]
        if not self._is_converging:
            is_rough = radius[: self._states] > _ROUGH * self._plant.state_error
            self._began_rough = bool(np.delete(is_rough, self._own.sensors).any())  # those are shown as they are read
        return radius

    def take_steady_gain(self) -> None:
        """A plan has been made from the newest estimate. Its tube counts on the steady filter from here on."""
        if self._is_converging:
            self.take_input_as_known()
            self._began_rough, self.has_steady_gain = not self.is_settled, True
            self._is_converging, self._least_wait = False, _SAMPLES_TO_RESUME * self._sample
            self._use(self._own.covariance)
            self._use_gain(self._own.gain)

    def _converge_again(self) -> None:
        self._is_converging, self._began, self._unsettled = self._bound is not None, self._runtime.observed, 0.0
        self.ready = self.has_steady_gain = False
        self._runtime.fill(rate_count=0, late_share=0, missing=0)

    def start_again(self) -> None:
        """Nothing before the next reading is of use."""
        self._runtime.first_stamp, self.ready = math.nan, False

    # The filter.

    def update(self, stamp: float, readings: Array) -> None:
        """Puts the estimate at `stamp` into `runtime.state`. A reading that is a little older changes nothing."""
        runtime, sensors, n = self._runtime, self._own.sensors, self._states
        runtime.reading[sensors] = scaled = to_scaled(readings, runtime.center[sensors], runtime.scale[sensors])
        ahead = (stamp - runtime.first_stamp) / runtime.tick - runtime.observed
        is_gap = ahead > _GAP * self._sample
        if not -1 < ahead / self._sample < C.LONGEST_GAP or (is_gap and not self._bridges(round(ahead), scaled)):
            self._restart(stamp, readings)
        elif (ticks := round(ahead)) > 0:
            if not is_gap:
                runtime.note_spacing(ticks)
                runtime.predict(runtime.observed + ticks, runtime.believed_time)
                self.catch_up()
            since = runtime.observed - runtime.corrected
            if runtime.is_correction_due(ticks):
                self._correct(C.TICKS if abs(since / C.TICKS - 1) <= _ON_TIME else since)
        else:
            return
        self.ready, shown = self.ready or self._is_ready(), runtime.estimate[:n].copy()
        shown[sensors] = scaled
        runtime.state[:] = runtime.center[:n] + runtime.scale[:n] * shown

    def _is_ready(self) -> bool:
        """A filter that soon settles gets as long again, as a first move lands better; but not while a rig falls."""
        waited = self._runtime.observed - self._began
        if self._bound is None:
            return self.is_settled
        if not self.is_settled:
            self._unsettled = waited
        has_converged = waited > 2 * self._unsettled or self._is_within(_CONVERGED)
        if (self.is_settled and (has_converged or self._is_unstable)) or waited >= self._patience:
            return True
        usual = self._plant.state_error
        most = np.maximum(_ROUGH * usual, usual.max())
        return waited >= self._least_wait and bool((self._bound.recent_radius[: self._states] <= most).all())

    def _bridges(self, ticks: int, readings: Array) -> bool:
        """Predict across a gap. Returns whether the `readings` after it are where the rig can have got to."""
        runtime, first, model = self._runtime, self._runtime.observed, self._model
        self._converge_again()
        for part in np.linspace(first, first + ticks, math.ceil(2 * ticks / self._sample) + 1)[1:].round().tolist():
            runtime.predict(part, runtime.believed_time + (runtime.observed - first) * runtime.tick)
            self.catch_up()
        self._began = runtime.observed
        if self._bound is None:
            return True
        room = self._bound.radius[model.sensors] + model.error
        return bool((np.abs(readings - runtime.estimate[model.sensors]) <= room).all() and room.max() < 1)

    def _is_within(self, factor: float) -> bool:
        """Whether the standard deviation of each state is, of the steady filter's."""
        return bool((self._covariance.diagonal()[: self._states] <= factor**2 * self._variance[: self._states]).all())

    def _use(self, covariance: Array) -> None:
        self._covariance = covariance
        self.is_settled = self._is_within(_SETTLED)  # it is as good as the disturbance bound assumes

    def _use_gain(self, gain: Array) -> None:
        self._gain, self._runtime.gain[:] = gain, np.delete(gain, self._offsets, axis=0)

    def _restart(self, stamp: float, readings: Array) -> None:
        runtime, self._model, newest = self._runtime, self._starting, self._runtime.queue[-1, 1:]
        first = first_estimate(self._plant, self._model, readings, newest if self._presumes_input else None)
        runtime.fill(first_stamp=stamp, observed=0, corrected=0, correction_due=C.TICKS, acting=newest)
        runtime.estimate[:] = np.delete(first.estimate, self._offsets)
        if not self._presumes_input:
            runtime.input_offset[:] = first.input - newest
        self._converge_again()
        self._use(first.covariance)
        if self._bound:
            self._bound.start(first.generators)

    def _correct(self, ticks: float) -> None:
        """By a reading so many `ticks` after the last. Once the gain is steady, only lost readings change it."""
        runtime, model = self._runtime, self._model
        if ticks > C.LATEST or not self.has_steady_gain:
            step = self._step(self._trusting(model) if self._is_converging else model, ticks)
            predicted = step.transition @ self._covariance @ step.transition.T + step.noise
            if self._bound and self._is_converging:
                predicted = self._bound.widened(predicted, step.by_force, max(self._sample / ticks, 1.0))
            gain = model.gain_for(predicted)
            kept = np.eye(len(predicted)) - gain @ model.measured
            # Joseph's form, which rounding cannot make indefinite.
            self._use(kept @ predicted @ kept.T + gain @ model.reading_noise @ gain.T)
            may_be_steady = model is self._own and not self._is_converging and ticks <= C.LATEST
            self.has_steady_gain = may_be_steady and self._is_within(_STEADY)
            self._use_gain(model.gain if self.has_steady_gain else gain)
        if model is not self._own:
            innovation = runtime.reading[model.sensors] - runtime.estimate[model.sensors]
            runtime.input_offset += self._gain[self._offsets] @ innovation
        runtime.correct()
        self.catch_up()
