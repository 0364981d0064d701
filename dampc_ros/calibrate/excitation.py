"""A bounded experiment that makes a recording to calibrate from. It needs no design, and has no guarantee."""

from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.model.delay import DelayLine
from dampc_ros.model.reference import nearest_sample
from dampc_ros.model.regulator import kalman_gain, lqr
from dampc_ros.records.sample import Sample
from dampc_ros.rigfile.fields import Number, Section, Whole
from dampc_ros.rigfile.rig import Rig
from dampc_ros.rigfile.settings import setting

_FORESIGHT = 25  # samples over which the rough model is asked where a push leads
_COMFORT = 0.7  # of `stop_at`: beyond this, pushes give way
_FEW_SAMPLES, _ENOUGH_SAMPLES = 100, 1000
_GROWTH = 1.03  # of the pushes, each sample, while the rig keeps well within that
_STILL = 1e-3  # a change of the strain that counts as none
_READING_VARIANCE = 1e-3  # beside 1 for each equation: the sensors are trusted far more than the rough model
_FEEDBACK_PRICE = 10.0  # keeps the feedback gentle enough for a model that is three times off


class ExcitationSettings(Section):
    duration: Number = setting(30.0, "Seconds that the experiment lasts.", gt=0, le=86_400)
    amplitude: Number = setting(0.4, "The largest input, as a share of its limit.", gt=0, le=1)
    stop_at: Number = setting(0.8, "The share of any limit at which the experiment stops.", gt=0, le=1)
    seed: Whole = setting(0, "Seed of the input sequence.", ge=0, le=2**53)


def too_short(rig: Rig, settings: ExcitationSettings) -> str:
    """A warning if the experiment has few samples, as the default one has on a slow rig."""
    if settings.duration >= _FEW_SAMPLES * rig.sample_time:
        return ""
    return (
        f"{settings.duration:g} s are only {settings.duration / rig.sample_time:.0f} samples of this rig: "
        f"for a calibration, set a duration of about {_ENOUGH_SAMPLES * rig.sample_time:g}"
    )


def _rough_model(rig: Rig) -> Array:
    """The scaled [A B] of the guesses, with the commands that wait as more states. It has no load or lag."""
    n, m, waiting = rig.states, rig.inputs, rig.controller.input_delay * rig.inputs
    model = np.zeros((n + waiting, n + waiting + m))
    model[:n, : n + m] = rig.discrete(rig.rough_guess) * rig.scale / rig.scale[:n, None]
    model[n:, n + m :] = np.eye(waiting)
    return model


class _HiddenStates:
    """Guesses the states that have no sensor, with a Kalman filter on the rough model. Nothing bounds its error."""

    def __init__(self, rig: Rig, model: Array) -> None:
        n = rig.states
        self._rig, self._step, self._read = rig, model[:n, : n + rig.inputs], rig.signals.readable
        self._state = np.zeros(n)  # scaled, and measured from `_start`
        self._start: Array | None = None  # the (x, u) at which the rig is taken to have rested

    @cached_property
    def _gain(self) -> Array:
        n, read = len(self._state), self._read
        return kalman_gain(self._step[:, :n], np.eye(n)[read], np.eye(n), _READING_VARIANCE * np.eye(len(read)))

    def completed(self, state: Array) -> Array:
        rig, n, read = self._rig, len(state), self._read
        if len(read) == n:
            return state
        if self._start is None:
            hidden = np.setdiff1d(np.arange(n), read)
            self._start = self._at_rest(state, hidden)
            if rig.load(self._start) > 1 + _STILL:  # it cannot have been idle, as a hovering propeller is not
                self._start = self._at_rest(state, np.append(hidden, np.arange(n, len(rig.scale))))
                self._start[hidden] = self._start.clip(
                    *(rig.center + (each - rig.center) / 2 for each in (rig.lower, rig.upper))
                )[hidden]
        self._state += self._gain @ ((state - self._start[:n]) / rig.scale[:n] - self._state)[read]
        return np.where(np.isnan(state), self._start[:n] + self._state * rig.scale[:n], state)

    def _at_rest(self, state: Array, hidden: np.ndarray) -> Array:
        """`state` and the idle input, but with the `hidden` entries where the rig would rest."""
        rig, n = self._rig, len(state)
        matrices = rig.physics.matrices(rig.rough_guess)
        balance = (matrices if rig.continuous else matrices - np.eye(*matrices.shape)) / rig.scale[:n, None]
        point = np.concatenate([state, rig.idle_input, (1.0,)])
        point[hidden] = rig.center[hidden]
        moves = np.linalg.lstsq(balance[:, hidden] * rig.scale[hidden], -balance @ point, rcond=1e-9)[0]
        point[hidden] += moves * rig.scale[hidden]
        return point[:-1]

    def advance(self, acting: Array) -> None:
        """`acting` is the physical command that drives the rig until the next sample."""
        if self._start is not None:
            n = self._rig.states
            self._state = self._step @ np.append(self._state, (acting - self._start[n:]) / self._rig.scale[n:])


class Pushes:
    """Random pushes of random length, each a share from −1 to 1 of the `largest`, about the `middle`."""

    def __init__(self, rig: Rig, settings: ExcitationSettings) -> None:
        n, self._random = rig.states, np.random.default_rng([settings.seed, 2])
        # They go to both sides of zero or, for an input that has only one side, of the operating point.
        self.middle = np.where((rig.lower < 0) & (rig.upper > 0), 0.0, rig.center)[n:]
        self.largest = settings.amplitude * np.minimum(rig.upper[n:] - self.middle, self.middle - rig.lower[n:])
        self._push = np.zeros(rig.inputs)

    def at(self, index: int) -> Array:
        """(inputs,). Call it once for each sample."""
        change = self._random.random(len(self._push)) < (0.05, 0.15, 0.5)[index // 50 % 3]
        self._push = np.where(change, self._random.uniform(-1, 1, len(self._push)), self._push)
        return self._push

    def turn(self, signs: Array) -> None:
        """The present push takes these `signs`, where they are not zero."""
        self._push = np.where(signs, signs * np.abs(self._push), self._push)


class Excitation:
    """`Pushes` that grow slowly from nothing and give way as a limit comes near.

    The rough model says which way a push leads. How large the pushes may be is learned from the rig itself.
    """

    def __init__(self, rig: Rig, settings: ExcitationSettings) -> None:
        self._rig, self._settings, self._pushes = rig, settings, Pushes(rig, settings)
        self.steps = max(nearest_sample(settings.duration, rig.sample_time), 1)
        self.stopped = ""  # why it ended early
        model, n = _rough_model(rig), rig.states
        size = len(model)
        self._gain = np.zeros((rig.inputs, size))
        if np.abs(np.linalg.eigvals(model[:, :size])).max() > 0.999:  # a plant that drifts needs some feedback
            try:
                self._gain = lqr(model, np.eye(size), _FEEDBACK_PRICE * np.eye(rig.inputs))
            except (np.linalg.LinAlgError, ValueError):
                raise InputError("no gain stabilises the nominal model, so it cannot be excited safely") from None
        loop = model @ np.vstack([np.eye(size), self._gain])
        self._state_limits = rig.limits[~rig.limits[:, n:].any(axis=1), :n]
        rows = np.pad(self._state_limits * rig.scale[:n], ((0, 0), (0, size - n)))
        # From (x, u) to the share of each state limit over the coming samples, if no push follows.
        self._outlook = np.array([rows @ np.linalg.matrix_power(loop, k) @ model for k in range(_FORESIGHT)])
        self._middle, self._largest = self._pushes.middle, self._pushes.largest / rig.scale[n:]
        self._hidden = _HiddenStates(rig, model)
        self._level = 0.02
        self._rest: Array | None = None  # the state that the model is measured from
        self._stop_levels = np.full(len(self._state_limits), settings.stop_at)
        self._strain = self._peak = 0.0  # the last one, and the largest of late
        self._delay, self._waiting = DelayLine(rig.controller.input_delay, rig.idle_input), np.zeros(size - n)
        self._last = rig.idle_input

    def _find_rest(self, state: Array) -> Array:
        """A chain on springs rests where it starts, under a load that the model may lack. Feedback centres others."""
        rest = self._rig.center[: self._rig.states].copy()
        if not self._gain.any():
            positions = self._rig.signals.positions
            rest[positions] = state[positions]
        return rest

    def _adapt(self, strain: float) -> None:
        """Pushes shrink while they carry the rig too far, and grow while it has room or friction holds it."""
        rising, stuck = strain > self._strain + _STILL, abs(strain - self._strain) <= _STILL
        self._strain, self._peak = strain, max(strain, 0.98 * self._peak)
        if strain > 1 and rising:
            self._level *= 0.9
        elif self._peak < 0.6 or stuck:
            self._level = min(self._level * _GROWTH, 1.0)

    def answer(self, index: int, time: float, state: Array, consecutive: bool = True) -> Sample:
        """The sample, whose input is the idle one once `stopped`. What no sensor gives is NaN in `state`."""
        rig, n, stop_at = self._rig, self._rig.states, self._settings.stop_at
        state = self._hidden.completed(state)
        if self._rest is None:
            self._rest = self._find_rest(state)
            if self._middle.any():  # with its one-sided input off, a rig such as a heater waits near a limit
                first = self._state_limits @ (state - rig.center[:n])
                self._stop_levels = np.where(first > _COMFORT * stop_at, np.maximum(stop_at, (1 + first) / 2), stop_at)
        scaled = np.concatenate([(state - self._rest) / rig.scale[:n], self._waiting])
        at_rest, shares = (self._state_limits @ (each - rig.center[:n]) for each in (self._rest, state))
        comfort = at_rest + _COMFORT * np.maximum(stop_at - at_rest, 1e-3)

        def strain(shares: Array) -> float:
            """1 where pushes must give way."""
            return float(((shares - at_rest) / (comfort - at_rest)).max())

        def candidate(push: Array) -> Array:
            return np.append(scaled, np.clip(self._gain @ scaled + push * self._largest, -self._largest, self._largest))

        def foreseen(point: Array) -> float:
            return strain(at_rest + self._outlook @ point)

        self._adapt(strain(shares))
        push = self._level * self._pushes.at(index)
        point = candidate(push)
        if foreseen(point) > 1 and self._peak > 0.4:
            point = min(point, candidate(0 * push), candidate(-push), key=foreseen)
        command = self._middle + point[-rig.inputs :] * rig.scale[n:]
        if rig.input_change is not None:
            command = command.clip(self._last - 0.999 * rig.input_change, self._last + 0.999 * rig.input_change)
        loads = np.maximum(shares, at_rest + self._outlook[0] @ point if self._peak > 0.4 else 0.0)
        if not self.stopped and ((loads > self._stop_levels).any() or rig.load(np.append(state, command)) > 1):
            self.stopped = f"the state is at, or about to reach, {loads.max():.0%} of a limit"
        self._last = command = rig.idle_input if self.stopped else command
        queue = np.append(self._waiting, (command - self._middle) / rig.scale[n:])
        self._waiting, acting = queue[rig.inputs :], self._delay(command)
        self._hidden.advance(acting)
        return Sample.unplanned(
            index,
            time,
            state,
            command,
            rig.prior,
            acting=acting,
            reference=rig.output @ self._rest,
            status="excitation",
            cause=self.stopped,
            mode="exciting",
            consecutive=consecutive,
        )
