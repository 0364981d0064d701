"""A bounded experiment that makes a recording to calibrate from. It needs no design, and has no guarantee."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.excite.rough_model import HiddenStates, rough_model
from dampc_ros.feedback.safe_command import SafeCommand, gentle_time
from dampc_ros.model.commands import CommandQueue
from dampc_ros.model.description import Description
from dampc_ros.model.equilibria import Equilibria
from dampc_ros.model.reference import nearest_sample
from dampc_ros.model.regulator import lqr
from dampc_ros.records.sample import Sample
from dampc_ros.settings.fields import Number, Section, Whole
from dampc_ros.settings.sections import setting

_FORESIGHT = 25  # samples over which the rough model is asked where a push leads
_COMFORT = 0.7  # of `stop_at`: beyond this, pushes give way
_FEW_SAMPLES, _ENOUGH_SAMPLES = 100, 1000
_GROWTH = 1.03  # of the pushes, each sample, while the rig keeps well within that
_STILL = 1e-3  # a change of the strain that counts as none
_FEEDBACK_PRICE = 10.0  # keeps the feedback gentle enough for a model that is three times off
_AT_REST, _LONG_ENOUGH = 0.01, 30  # of a limit, and the samples for which no state may move further
_USUAL_SETTLING, _LONGEST_SETTLING = 60, 300  # samples


class ExcitationSettings(Section):
    duration: Number = setting(30.0, "Seconds that the experiment lasts.", gt=0, le=86_400)
    amplitude: Number = setting(0.4, "The largest input, as a share of its limit.", gt=0, le=1)
    stop_at: Number = setting(0.8, "The share of any limit at which the experiment stops.", gt=0, le=1)
    seed: Whole = setting(0, "Seed of the input sequence.", ge=0, le=2**53)


def too_short(rig: Description, settings: ExcitationSettings) -> str:
    """A warning if the experiment has few samples, as the default one has on a slow rig."""
    if settings.duration >= _FEW_SAMPLES * rig.sample_time:
        return ""
    return (
        f"{settings.duration:g} s are only {settings.duration / rig.sample_time:.0f} samples of this rig: "
        f"for a calibration, set a duration of about {_ENOUGH_SAMPLES * rig.sample_time:g}"
    )


class RandomSteps:
    """Random pushes of random length, each a share from −1 to 1 of the `largest`, about the `middle`."""

    def __init__(self, rig: Description, settings: ExcitationSettings, safe: SafeCommand) -> None:
        n, self._random = rig.states, np.random.default_rng([settings.seed, 2])
        # They go to both sides of zero; or of the operating point, if an input has only one side or must hold the rig.
        self.middle = np.where((not safe.must_be_held) & (rig.lower < 0) & (rig.upper > 0), 0.0, rig.center)[n:]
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
    """`RandomSteps` that grow slowly from nothing and give way as a limit comes near.

    The rough model says which way a push leads. How large the pushes may be is learned from the rig itself.
    A rig that has to be held is first led gently from where it rests to its operating point.
    """

    def __init__(self, rig: Description, settings: ExcitationSettings) -> None:
        self._rig, self._settings, self.safe = rig, settings, SafeCommand(rig)
        self._pushes = RandomSteps(rig, settings, self.safe)
        self.steps = max(nearest_sample(settings.duration, rig.sample_time), 1)
        self.stopped = ""  # why it ended early
        self.is_settling = False  # the pushes are over, and feedback is bringing the rig to rest
        model, n = rough_model(rig), rig.states
        size, self._hidden, model = len(model), HiddenStates(rig, model), model.copy()
        model[rig.signals.unplanned] = 0.0
        self._gain = np.zeros((rig.inputs, size))
        if np.abs(np.linalg.eigvals(model[:, :size])).max() > 0.999:  # a plant that drifts needs some feedback
            try:
                gain = lqr(model, np.eye(size), _FEEDBACK_PRICE * np.eye(rig.inputs))
                self._gain = rig.discretization.on_own_states(gain)
            except (np.linalg.LinAlgError, ValueError):
                raise InputError("no gain stabilises the nominal model, so it cannot be excited safely") from None
        self._time_to_settle = min(self.steps // 8, _USUAL_SETTLING) * self._gain.any()  # of those steps
        loop = model @ np.vstack([np.eye(size), self._gain])
        self._state_limits = rig.limits[~rig.limits[:, n:].any(axis=1), :n]
        rows = np.pad(self._state_limits * rig.scale[:n], ((0, 0), (0, size - n)))
        # From (x, u) to the share of each state limit over the coming samples, if no push follows.
        self._outlook = np.array([rows @ np.linalg.matrix_power(loop, k) @ model for k in range(_FORESIGHT)])
        self._largest = self._pushes.largest / rig.scale[n:]
        self._level = 0.02
        self._ends: tuple[Array, Array] | None = None  # the first and the final (x, u) that the pushes are about
        self._way, self._pace = 0.0, rig.sample_time / gentle_time(rig)  # the share of the way between them
        self._settling: list[Array] = []  # the states since the pushes ended
        self._state = rig.center[:n]  # the newest
        self._stop_levels = np.full(len(self._state_limits), settings.stop_at)
        self._strain = self._peak = 0.0  # the last one, and the largest of late
        self._delay, self._waiting = rig.controller.input_delay, np.zeros(size - n)
        self._commands = CommandQueue(rig.idle_input, self._delay + 1)

    @property
    def safe_command(self) -> Array:
        """For a rig that is let go now."""
        return self.safe.at(self._state)

    def _begin(self, state: Array) -> tuple[Array, Array]:
        """A chain on springs rests where it starts, under a load that the model may lack. Feedback centres others."""
        rig, n, stop_at = self._rig, self._rig.states, self._settings.stop_at
        start = end = np.append(rig.center[:n], self._pushes.middle)
        if is_held := self.safe.must_be_held:
            start = Equilibria(rig, self.safe.parameters).with_outputs_of(state)
            self._commands = CommandQueue(start[n:], self._delay + 1)
        elif not self._gain.any():
            end[rig.signals.positions] = state[rig.signals.positions]
        if is_held or end[n:].any():  # with its one-sided input off, a rig such as a heater waits near a limit
            first = self._state_limits @ (state - rig.center[:n])
            self._stop_levels = np.where(first > _COMFORT * stop_at, np.maximum(stop_at, (1 + first) / 2), stop_at)
        return start, end

    def _must_settle(self, state: Array) -> bool:
        """Whether to keep the feedback on. The input that holds a rig is only known once that has rested."""
        self._settling.append(state)
        if not self._gain.any() or len(self._settling) > _LONGEST_SETTLING:
            return False
        if self.safe.fixed is not None:
            return self.safe.would_overrun(state)
        moved = np.ptp(self._settling[-_LONG_ENOUGH:], axis=0) / self._rig.scale[: len(state)]
        return len(self._settling) < _LONG_ENOUGH or np.delete(moved, self._rig.signals.unplanned).max() > _AT_REST

    def _adapt(self, strain: float) -> None:
        """The steps shrink while they carry the rig too far, and grow while it has room or friction holds it."""
        rising, stuck = strain > self._strain + _STILL, abs(strain - self._strain) <= _STILL
        self._strain, self._peak = strain, max(strain, 0.98 * self._peak)
        if strain > 1 and rising:
            self._level *= 0.9
        elif self._peak < 0.6 or stuck:
            self._level = min(self._level * _GROWTH, 1.0)

    def _within_mixed_limits(self, state: Array, command: Array) -> Array:
        """Those on states and inputs together, with room for the state to move within the sample."""
        rig, n = self._rig, self._rig.states
        for row in rig.limits[rig.limits[:, :n].any(axis=1) & rig.limits[:, n:].any(axis=1)]:
            excess = row @ (np.append(state, command) - rig.center) - _COMFORT * self._settings.stop_at
            command = command - row[n:] * max(excess, 0.0) / (row[n:] @ row[n:])
        return command

    def answer(self, index: int, time: float, state: Array, consecutive: bool = True) -> Sample:
        """The sample. Once `stopped` and settled, its input is the safe one. What no sensor gives is NaN in `state`."""
        rig, n, stop_at = self._rig, self._rig.states, self._settings.stop_at
        self._state = state = self._hidden.completed(state)
        start, end = self._ends = self._ends or self._begin(state)
        rest, middle = np.split(start + self._way * (end - start), [n])
        scaled = np.concatenate([(state - rest) / rig.scale[:n], self._waiting])
        at_rest, shares = (self._state_limits @ (each - rig.center[:n]) for each in (rest, state))
        comfort = at_rest + _COMFORT * np.maximum((stop_at if start is end else self._stop_levels) - at_rest, 1e-3)

        def strain(shares: Array) -> float:
            """1 where pushes must give way."""
            return float(((shares - at_rest) / (comfort - at_rest)).max())

        def candidate(push: Array) -> Array:
            return np.append(scaled, np.clip(self._gain @ scaled + push * self._largest, -self._largest, self._largest))

        def foreseen(point: Array) -> float:
            return strain(at_rest + self._outlook @ point)

        self._adapt(strain(shares))
        push = self._level * self._pushes.at(index) * (not self._settling)
        point = candidate(push)
        if foreseen(point) > 1 and self._peak > 0.4 and not self._settling:
            point = min(point, candidate(0 * push), candidate(-push), key=foreseen)
        command = self._within_mixed_limits(state, middle + point[-rig.inputs :] * rig.scale[n:])
        command = command.clip(rig.lower[n:], rig.upper[n:])
        if rig.input_change is not None:
            command = command.clip(*(self._commands.newest + side * 0.999 * rig.input_change for side in (-1, 1)))
        loads = np.maximum(shares, at_rest + self._outlook[0] @ point if self._peak > 0.4 else 0.0)
        load = float(rig.load(np.append(state, command)))
        if not self.stopped and ((loads > self._stop_levels).any() or load > 1):
            self.stopped = f"the state is at, or about to reach, {max(loads.max(), load * (load > 1)):.0%} of a limit"
        if self.stopped or index + 1 >= self.steps - self._time_to_settle:
            self.is_settling = self._must_settle(state)
            command = command if self.is_settling or not self.stopped else self.safe_command
        else:
            self._way = min(self._way + self._pace, 1.0)
        self._commands.put(index + self._delay, command)
        queue = np.append(self._waiting, (command - middle) / rig.scale[n:])
        self._waiting, acting = queue[rig.inputs :], self._commands.at(index)
        self._hidden.advance(acting)
        self.safe.note(index, state[None], acting[None])
        return Sample.unplanned(
            index,
            time,
            state,
            command,
            rig.prior,
            acting=acting,
            reference=rig.output @ rest,
            status="excitation",
            cause=self.stopped,
            mode="exciting",
            consecutive=consecutive,
        )
