"""Dead reckoning: the last state that was believed, and the commands sent since. Scaled units."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.prediction import Predictor
from dampc_ros.feedback.residual import Expectation
from dampc_ros.feedback.runtime.block import Block
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.feedback.runtime.reference.estimator import driven

_LEAST_ERROR = 0.002  # of a limit


@dataclass(frozen=True, slots=True)
class Fix:
    """A whole state, and its time on the track's own clock."""

    state: Array
    time: float


@dataclass(frozen=True, slots=True)
class Held:
    """A reading that did not fit, and is held back."""

    reading: Array
    uncarried: Array  # the same, to tell whether another is a repeat of it
    stuck: np.ndarray  # of bool: the sensors that should have moved on, and have not
    expected: Expectation
    time: float

    @property
    def innovation(self) -> Array:
        return self.reading - self.expected.state[: len(self.reading)]


class DeadReckoning:
    """Gives the `runtime` the tables of its residual, and lets the monitor use that on unusual readings."""

    def __init__(self, predictor: Predictor, runtime: Block, saturation: Array) -> None:
        """The driver clips each command to the physical ±`saturation`."""
        rig, self._predictor, self.runtime = predictor.rig, predictor, runtime
        self._delay = runtime.delay * rig.sample_time + rig.timing.mean_latency
        self.roughness: Array | None = None  # of the fix, beyond the usual error of a state
        # However short the interval, two readings can differ by the errors of the sensor.
        errors, by_sensor = predictor.noise.copy(), np.zeros(rig.states)
        if rig.observed:
            measured = rig.signals.measured
            errors[measured], by_sensor[measured] = 0.0, 2 * predictor.estimation.state_error[measured]
        runtime.fill(
            checks=True,
            disturbance=predictor.disturbance,
            authority=predictor.authority.T,
            growths=predictor.growths,
            by_sensor=by_sensor,
            least_radius=2 * np.maximum(errors, _LEAST_ERROR),
            lowest=predictor.scaled_input(-saturation),
            highest=predictor.scaled_input(saturation),
        )

    @property
    def time(self) -> float:
        """Of the newest reading."""
        return float(self.runtime.time)

    @property
    def fix(self) -> Fix | None:
        return Fix(self.runtime.fix, self.runtime.fix_time) if self.runtime.has_fix else None

    def lose_fix(self) -> None:
        self.runtime.has_fix = False

    def _place(self, time: float) -> int:
        """In the queue, of the command that acts just after `time`."""
        return int(self.runtime.queue[1:, 0].searchsorted(time - self._delay + self.runtime.tick / 2, "right"))

    def acting_at(self, time: float) -> Array:
        return driven(self.runtime, self._place(time))

    def acting_between(self, start: float, end: float) -> tuple[Array, Array]:
        """The mean of the commands in force, and the commands themselves."""
        first = self._place(start)
        last = max(self._place(end - self.runtime.tick), first)
        commands = driven(self.runtime, slice(first, last + 1))
        changes = self.runtime.queue[first + 1 : last + 1, 0] + self._delay
        return np.diff([start, *changes, end]).dot(commands) / (end - start), commands

    def expect(self, fix: Fix, is_strict: bool = False) -> Expectation:
        """From `fix` to the newest reading. Unless it `is_strict`, it allows for a wrong stamp and a late command."""
        runtime, predictor, seconds = self.runtime, self._predictor, max(self.time - fix.time, 1e-9)
        runtime.start[:] = fix.state
        runtime.expect(fix.time, (C.STAMP_IS_RIGHT | C.COMMANDS_ACT) * is_strict)
        radius = runtime.radius.copy()
        if self.roughness is not None:
            radius += np.abs(predictor.matrix(seconds)[: predictor.states, : predictor.size]) @ self.roughness
        return Expectation(runtime.expected.copy(), radius, seconds, runtime.pace.copy())
