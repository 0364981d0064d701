"""A `Loop` has no clock but its caller's. If that stands still, the readings are the only measure of time."""

import math

from dampc_ros.model.description import Description

STUCK = "the clock stands still: readings keep coming with the same time"


class StuckClock:
    """Counts the readings that come with one time. A burst may, but only within `driver.jitter`."""

    def __init__(self, rig: Description) -> None:
        self._rig, self._period = rig, rig.reading_period
        self._time, self._repeats = math.nan, 0

    @property
    def is_stuck(self) -> bool:
        return (self._repeats - 1) * self._period > self._rig.timing.jitter

    def count(self, time: float) -> None:
        """A reading has come with this `time`."""
        if time == self._time:
            self._repeats += 1
            return
        if 0 < time - self._time <= self._rig.sample_time and not self._rig.observed:
            self._period = (time - self._time) / (1 + self._repeats)
        self._time, self._repeats = time, 0

    def now(self, time: float) -> float:
        """`time`; or, while the clock is stuck there, what it would show had it run on."""
        return time + self._repeats * self._period if self.is_stuck and time == self._time else time
