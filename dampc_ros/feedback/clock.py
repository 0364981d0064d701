"""From the driver's readings, as they come, to readings that are evenly spaced and fall on the samples.

Repeats are dropped, each reading gets the time at which it was made, and the samples are read off the straight
lines between them. Calibration treats a recording in the same way, so `sensor.error` holds the errors of all three.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array, same_bits
from dampc_ros.model.description import Description
from dampc_ros.model.timing import is_multiple, whole_readings

_SLEW = 0.002  # of a period, by which a recovered time may follow the stamps at each reading
_REMEMBERED = 200  # readings: the earliest stamp among these is taken to be right
_REGULAR = 0.25  # of a period: readings that are further from it do not follow each other


class TimedReading(NamedTuple):
    values: Array
    time: float
    follows: bool = True  # it is one step of the even grid after the one before


class _Repeats:
    """A reading that has not changed is new only once a period has passed."""

    def __init__(self, period: float) -> None:
        self._period, self._kept, self._stamp = period, TimedReading(np.zeros(0), -math.inf), -math.inf

    def is_new(self, values: Array, stamp: float) -> bool:
        spacing, self._stamp = min(max(stamp - self._stamp, 0.0), self._period), stamp
        waited = stamp - self._kept.time
        is_same = 0 <= waited < 2 * self._period and same_bits(values, self._kept.values)
        if is_same and waited < self._period - spacing / 2:
            return False
        self._kept = TimedReading(values, self._kept.time + self._period if is_same else stamp)
        return True


class _ClockRecovery:
    """Counts the readings of a steady driver. No stamp is earlier than its reading, and none later than `jitter`."""

    def __init__(self, period: float, jitter: float) -> None:
        self._period, self._latest = period, 1.1 * jitter + 0.1 * period
        self._needed = math.ceil(jitter / period) + 2  # readings, which must hold the end of a burst
        self._offsets: deque[float] = deque(maxlen=max(_REMEMBERED, 2 * self._needed))  # of the stamps, from the count
        self._count, self._offset = 0, 0.0

    def time_of(self, stamp: float) -> float | None:
        """None until there are stamps enough."""
        self._count += 1
        lateness = stamp - self._count * self._period - self._offset
        is_known = len(self._offsets) >= self._needed
        if is_known and self._latest < lateness and self._latest < self._period:  # so many readings were lost
            self._count += math.ceil((lateness - self._latest) / self._period)
        elif is_known and not -self._latest <= lateness <= self._latest:
            self._offsets.clear()
        self._offsets.append(stamp - self._count * self._period)
        earliest, slew = min(self._offsets), _SLEW * self._period
        if len(self._offsets) <= self._needed:
            self._offset = earliest
            return None
        self._offset += min(max(earliest - self._offset, -slew), slew)
        return self._offset + self._count * self._period


class Clock:
    """Give it every reading. With a driver that needs none of this, each comes back as it is."""

    def __init__(self, rig: Description) -> None:
        timing, period = rig.timing, rig.reading_period
        self._is_needed = rig.has_own_clock
        self._repeats = _Repeats(period) if timing.repeats else None
        self._recovery = _ClockRecovery(period, timing.jitter) if timing.jitter else None
        self._interpolates = not is_multiple(rig.sample_time, period)
        self._period, self._step = period, rig.sample_time / whole_readings(rig.sample_time, period)
        self._last: TimedReading | None = None
        self._due = 0.0  # the next time of the grid

    def take(self, values: Array, stamp: float) -> TimedReading | None:
        """The newest reading of the grid that `values` complete, if any."""
        if not self._is_needed:
            return TimedReading(values, stamp)
        if self._repeats and not self._repeats.is_new(values, stamp):
            return None
        if (time := self._recovery.time_of(stamp) if self._recovery else stamp) is None:
            return None
        last, self._last = self._last, TimedReading(values, time)
        spacing = time - last.time if last else math.inf
        # A faster driver does no harm, but one that repeats shows its phase only once the rig moves.
        shortest = (1 - _REGULAR) * self._period if self._repeats else 0.0
        if last is None or not shortest < spacing < (1 + 2 * _REGULAR) * self._period:
            self._due = time + self._step
            return TimedReading(values, time, follows=False)
        if not self._interpolates:
            return self._last
        if time < self._due - 1e-6 * self._step:
            return None
        due = self._due + self._step * math.floor((time - self._due) / self._step + 1e-6)
        self._due = due + self._step
        return TimedReading(values + (last.values - values) * (time - due) / spacing, due)
