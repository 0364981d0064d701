"""Dead reckoning: the last state that was believed, and the commands sent since. Scaled units."""

import math
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.prediction import FARTHEST_AHEAD, Predictor
from dampc_ros.feedback.residual import Expectation, Stretch
from dampc_ros.feedback.sampler import FOREIGN_CLOCK
from dampc_ros.model.commands import CommandQueue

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
    expected: Expectation
    time: float

    @property
    def innovation(self) -> Array:
        return self.reading - self.expected.state[: len(self.reading)]


class DeadReckoning:
    """Its clock follows the stamps of the readings that are believed, but never jumps with them."""

    def __init__(self, predictor: Predictor, delay: int, resting: Array) -> None:
        """`delay` is in samples, and `resting` is the command that the plant has now."""
        rig = predictor.rig
        self._predictor, self._period, self._delay = predictor, rig.sample_time, delay * rig.sample_time
        self._delay += rig.timing.mean_latency
        self.fix: Fix | None = None
        self.time = 0.0  # of the newest reading
        self._anchor = (math.nan, math.nan, 0.0)  # the stamp, arrival and time of the last reading that was believed
        self._interval = 0.0  # between that one and the one before
        self._capacity = delay + 2 * FARTHEST_AHEAD
        self.assume(resting)
        self.roughness: Array | None = None  # of the fix, beyond the usual error of a state
        # However short the interval, two readings can differ by the errors of the sensor.
        errors, self._by_sensor = predictor.noise.copy(), np.zeros(rig.states)
        if rig.observed:
            measured = rig.signals.measured
            errors[measured], self._by_sensor[measured] = 0.0, 2 * predictor.estimation.state_error[measured]
        self._least_radius = 2 * np.maximum(errors, _LEAST_ERROR)

    def assume(self, resting: Array) -> None:
        """The plant has had this input so far."""
        self.commands = CommandQueue(self._predictor.scaled_input(resting), self._capacity)

    def postpone(self, seconds: float) -> None:
        """Our clock has leapt by so much."""
        stamp, now, time = self._anchor
        self._anchor = stamp + seconds, now + seconds, time

    def arrive(self, stamp: float, now: float) -> float:
        """Move the clock to a reading. Returns its stamp, as the driver that is believed would have given it."""
        last_stamp, last_now, last_time = self._anchor
        longest = FARTHEST_AHEAD * self._period
        by_stamp, by_arrival = stamp - last_stamp, now - last_now  # a second source may have a clock of its own
        if -FOREIGN_CLOCK < by_stamp < -longest:  # the driver's went back, but its rhythm goes on
            by_arrival = max(by_arrival, self._interval)
        for seconds in (by_stamp, by_arrival):
            if 0 <= seconds <= longest:
                self.time = last_time + seconds
                return last_stamp + seconds
        self.fix, self.time = None, last_time + 2 * longest
        return stamp

    def believe(self, state: Array | None, stamp: float, now: float, unchanged: bool) -> None:
        """The newest reading gave this whole `state`, or none that is good enough to reckon from.

        While readings are `unchanged`, the fix stays for a sample: the motion that they fail to show must add up.
        """
        if state is None:
            self.fix = None
        elif not (unchanged and self.fix and self.time - self.fix.time < 0.99 * self._period):
            self.fix = Fix(state, self.time)
        self._interval = min(self.time - self._anchor[2], self._period)
        self._anchor = stamp, now, self.time

    def command(self, command: Array, now: float | None = None) -> None:
        """`command` answers the newest reading; or was sent at `now`, between readings."""
        _, last_now, last_time = self._anchor
        sent = self.time if now is None or not now >= last_now else last_time + now - last_now
        self.commands.put(sent + self._delay, self._predictor.scaled_input(command))

    def acting_between(self, start: float, end: float) -> tuple[Array, Array]:
        """The mean of the commands in force, and the commands themselves."""
        ends, commands = map(np.array, zip(*self.commands.pieces(start, end), strict=True))
        return np.diff(ends, prepend=start).dot(commands) / (end - start), commands

    def expect(self, fix: Fix, stamp_is_right: bool = False, commands_act: bool = False) -> Expectation:
        """From `fix` to the newest reading. Unless told otherwise, it allows for a wrong stamp and a late command."""
        predictor, seconds = self._predictor, max(self.time - fix.time, 0.0)
        state, time = fix.state, fix.time
        for until, acting in self.commands.pieces(fix.time, self.time):
            before, state, time = state, predictor.later(state, acting, max(until - time, 0.0)), until
        # A command may come late, or be lost; and a stamp may be off by two intervals, or half a sample.
        older = acting if commands_act else self.commands.at(fix.time - self._period)
        samples = max(seconds, 1e-9) / self._period
        mistiming = 0.0 if stamp_is_right else min(2.0, 0.5 / samples)
        growth = predictor.growth(samples)
        stretch = Stretch(fix.state, before, acting, acting - older, state, samples, growth, mistiming)
        expected = Expectation.after(predictor, stretch, self._least_radius)
        extra = max(1 - samples, 0.0) * self._by_sensor  # the rest is part of a sample's disturbance
        if self.roughness is not None:
            extra += np.abs(predictor.matrix(seconds)[: predictor.states, : predictor.size]) @ self.roughness
        return Expectation(state, expected.radius + extra, expected.seconds, expected.pace)
