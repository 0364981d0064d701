"""Picks samples from a stream of states that may be faster, jittery, late or out of order."""

import math
from dataclasses import dataclass

from dampc_ros.feedback.flags import Flag
from dampc_ros.model.description import Description
from dampc_ros.model.timing import is_multiple
from dampc_ros.settings.driver import DriverSettings

FOREIGN_CLOCK = 86_400.0  # a stamp this far from now counts from another origin, and has no age
_RESTART = 3  # increasing stamps in the past that show that the driver's clock really went back


@dataclass(frozen=True, slots=True)
class Tick:
    """One sample's timing, in seconds."""

    index: int
    stamp: float
    interval: float  # since the sample before, by the stamps; infinite after a restart
    measured: float  # when, on our clock
    skew: float  # between the parts of the state


class Sampler:
    """Takes the state whose stamp is nearest the time of the next sample."""

    def __init__(self, sample_time: float, max_age: float) -> None:
        self._sample_time, self.max_age = sample_time, max_age
        self.flags, self.age = Flag.NONE, 0.0  # why the last state was not fresh, and its age in seconds
        self.last_fresh = -math.inf  # when, on our clock
        self.states = 0
        self._tick = Tick(-1, -math.inf, math.inf, math.inf, 0.0)
        self._newest, self._period = -math.inf, math.nan  # a stamp, and the mean time between two
        self._beat = math.nan  # that time, had no state been lost
        self._rejected, self._behind = -math.inf, 0
        self._taken_at = math.inf
        self._ahead = 0.0  # by how much the last sample's stamp came before its time

    @classmethod
    def of(cls, rig: Description, settings: DriverSettings) -> "Sampler":
        return cls(rig.sample_time, settings.max_state_age or 2 * rig.sample_time + 4 * rig.timing.most_latency)

    def cannot_wait(self, stamp: float, on_time: bool) -> bool:
        """Whether the next sample would be over a quarter late without the state at `stamp`.

        Unless that state is `on_time`, as the driver's own are, the driver's may yet come at any moment.
        """
        interval, latest = stamp - self._tick.stamp, 1.25 * self._sample_time
        if interval < 0:  # the driver's clock may have gone back, which is for `offer` to judge
            return True
        if not on_time:
            return interval > latest
        return interval >= 0.75 * self._sample_time and not interval + self._period <= latest

    def restart(self) -> None:
        """Forget the stamps, after a clock went back."""
        self._newest, self._behind = -math.inf, 0
        self._tick = Tick(self._tick.index, -math.inf, math.inf, math.inf, 0.0)

    def postpone(self, seconds: float) -> None:
        """Our own clock has leapt by so much, and the stamps may have too."""
        self.restart()
        self._taken_at += seconds
        self.last_fresh += seconds

    def offer(self, stamp: float, now: float, skew: float = 0.0) -> Tick | None:
        """The tick, if this state is the next sample."""
        self.states += 1
        age = now - stamp if abs(now - stamp) < FOREIGN_CLOCK else 0.0
        if age > self.max_age:
            self.flags, self.age = Flag.TOO_OLD, age
            return None
        if stamp <= self._newest:
            self._behind = self._behind + 1 if self._rejected < stamp < self._newest else 0
            self._rejected = stamp
            if self._behind < _RESTART:
                self.flags = Flag.STAMP_REPEATS if stamp == self._newest else Flag.STAMP_GOES_BACK
                return None
            self.restart()
        if (spacing := stamp - self._newest) < math.inf:
            self._note_spacing(min(spacing, self._sample_time))
        self._newest, self._rejected, self._behind = stamp, -math.inf, 0
        self.last_fresh, self.flags = now, Flag.NONE
        interval = stamp - self._tick.stamp
        ahead = self._ahead + self._sample_time - interval
        if ahead > self._period / 2:
            return None
        # Readings that fall on the samples set the pace. Any others would run fast or slow, so they keep to the time.
        keeps_time = self._period < 0.75 * self._sample_time and not is_multiple(self._sample_time, self._beat)
        self._ahead = ahead if keeps_time and ahead > -self._period else 0.0
        # One wild stamp must not throw the reference far ahead, so our own clock caps the gap.
        elapsed = min(interval, max(now - self._taken_at, 0.0) + (self._sample_time if interval < math.inf else 0.0))
        index = self._tick.index + max(1, round(elapsed / self._sample_time))
        self._tick, self._taken_at = Tick(index, stamp, interval, now - age * (age > -self.max_age), skew), now
        return self._tick

    def _note_spacing(self, spacing: float) -> None:
        if math.isnan(self._period):
            self._period = self._beat = spacing
        self._period += 0.1 * (spacing - self._period)
        self._beat += 0.1 * (spacing / max(round(spacing / self._beat), 1) - self._beat)
