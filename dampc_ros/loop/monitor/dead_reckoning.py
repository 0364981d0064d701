"""Dead reckoning: the last state that was believed, and the commands sent since. Scaled units."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.compiled import compiled
from dampc_ros.loop.monitor.prediction import FARTHEST_AHEAD, Predictor, stepped
from dampc_ros.loop.sampler import FOREIGN_CLOCK

_MARGIN = 2.0  # times the disturbance bound: nearer than this, a reading raises no doubt
_LEAST_RADIUS = 0.002  # of a limit


@dataclass(frozen=True, slots=True)
class Fix:
    """A whole state, and its time on the track's own clock."""

    state: Array
    time: float


@dataclass(frozen=True, slots=True)
class Expectation:
    """Where the rig should be `seconds` after a fix. With no push, each state is within `radius` of it."""

    state: Array
    radius: Array
    seconds: float
    pace: Array  # how far each state moves in a sample

    def fits(self, reading: Array) -> bool:
        return is_near(reading, self.state, self.radius)

    def misfit(self, reading: Array) -> float:
        """How many radii away it is."""
        return float(np.nanmax(np.abs(reading - self.state[: len(reading)]) / self.radius))


@dataclass(frozen=True, slots=True)
class Held:
    """A reading that did not fit, and is held back."""

    reading: Array
    expected: Expectation
    time: float

    @property
    def innovation(self) -> Array:
        return self.reading - self.expected.state[: len(self.reading)]


class _LastLeg(NamedTuple):
    """The way from a fix, since the command last changed."""

    before: Array  # the whole state
    acting: Array
    older: Array  # what may have acted in its place
    after: Array
    samples: float  # of the whole way
    growth: Array  # of an error over those


@compiled
def is_near(reading: Array, state: Array, radius: Array) -> bool:
    """What is not measured, and so NaN, is near."""
    return not (np.abs(reading - state[: len(reading)]) > radius).any()


@compiled
def radius_and_pace(
    predictor: Predictor, leg: _LastLeg, start: Array, mistiming: float, least: Array
) -> tuple[Array, Array]:
    """Of the `Expectation` from the state `start`. The time may be wrong by `mistiming` times itself."""
    spread = predictor.spread(predictor.point(leg.before, leg.acting))
    each_sample = _MARGIN * predictor.noise + spread + predictor.effect(leg.acting - leg.older)
    moved = np.abs(leg.after - start)[: predictor.states]
    return np.maximum(leg.samples * leg.growth.dot(each_sample), least) + mistiming * moved, moved / leg.samples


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
        self._commands = [(-math.inf, predictor.scaled_input(resting))]  # and the time from which each acts
        # However short the interval, two readings can differ by the errors of the sensor.
        errors = predictor.noise.copy()
        if rig.observed:
            errors[rig.signals.measured] = rig.discretization.state_error[rig.signals.measured]
        self._least_radius = _MARGIN * np.maximum(errors, _LEAST_RADIUS)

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
        while len(self._commands) > 1 and self._commands[1][0] < self.time - 3 * self._period:
            del self._commands[0]

    def command(self, command: Array, now: float | None = None) -> None:
        """`command` answers the newest reading; or was sent at `now`, between readings."""
        _, last_now, last_time = self._anchor
        sent = self.time if now is None or not now >= last_now else last_time + now - last_now
        # A later time than the newest reading's was only a guess.
        self._commands = [(min(start, sent + self._delay), older) for start, older in self._commands]
        self._commands.append((sent + self._delay, self._predictor.scaled_input(command)))

    def acting(self, time: float) -> Array:
        """The command in force at `time`."""
        for start, command in reversed(self._commands):
            if start <= time:
                return command
        return self._commands[0][1]

    def acting_between(self, start: float, end: float) -> tuple[Array, Array]:
        """The mean of the commands in force, and the commands themselves."""
        times = np.array([start, *(time for time, _ in self._commands if start < time < end), end])
        commands = np.array([self.acting(time) for time in times[:-1]])
        return np.diff(times).dot(commands) / (end - start), commands

    def expect(self, fix: Fix, stamp_is_right: bool = False, commands_act: bool = False) -> Expectation:
        """From `fix` to the newest reading. Unless told otherwise, it allows for a wrong stamp and a late command."""
        predictor, seconds = self._predictor, max(self.time - fix.time, 0.0)
        state, time = fix.state, fix.time
        for until in [start for start, _ in self._commands if fix.time < start < self.time] + [self.time]:
            before, acting = state, self.acting(time)
            state, time = stepped(predictor.matrix(max(until - time, 0.0)), before, acting), until
        # A command may come late, or be lost; and a stamp may be off by two intervals, or half a sample.
        older = acting if commands_act else self.acting(fix.time - self._period)
        samples = max(seconds, 1e-9) / self._period
        mistiming = 0.0 if stamp_is_right else min(2.0, 0.5 / samples)
        leg = _LastLeg(before, acting, older, state, samples, predictor.growth(samples))
        radius, pace = radius_and_pace(predictor, leg, fix.state, mistiming, self._least_radius)
        return Expectation(state, radius, seconds, pace)
