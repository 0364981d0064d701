"""From a driver's readings to an even grid, to the samples, and to the track's own time.

Repeats are dropped, each reading gets the time at which it was made, and the grid is read off the straight lines
between them. Calibration treats a recording in the same way, so `sensor.error` holds the errors of all three.
"""

import math
from typing import Any

import numpy as np

from dampc_ros.arrays import same_bits
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.model.timing import is_multiple

_SLEW = 0.002  # of a period, by which a recovered time may follow the stamps at each reading
_RESTART = 3  # increasing stamps in the past that show that the driver's clock really went back


def _is_new(e: Any, stamp: float) -> bool:
    """A reading that has not changed is new only once a period has passed."""
    spacing, waited = min(max(stamp - e.repeat_stamp, 0.0), e.period), stamp - e.kept_time
    is_same, e.repeat_stamp = 0 <= waited < 2 * e.period and same_bits(e.given, e.kept), stamp
    if is_same and waited < e.period - spacing / 2:
        return False
    e.kept[:], e.kept_time = e.given, e.kept_time + e.period if is_same else stamp
    return True


def _recovered_time(e: Any, stamp: float) -> float:
    """By counting the readings; NaN until that has seen the end of a burst. The earliest stamp is taken to be right."""
    latest, needed = 1.1 * e.jitter + 0.1 * e.period, math.ceil(e.jitter / e.period) + 2
    e.counted += 1
    lateness = stamp - e.counted * e.period - e.clock_offset
    if e.offsets_seen >= needed and latest < lateness and latest < e.period:  # so many readings were lost
        e.counted += math.ceil((lateness - latest) / e.period)
    elif e.offsets_seen >= needed and not abs(lateness) <= latest:
        e.offsets_seen = 0
    e.offsets[e.offsets_seen % e.remembered] = stamp - e.counted * e.period
    e.offsets_seen += 1
    earliest = e.offsets[: e.offsets_seen].min()
    if e.offsets_seen <= needed:
        e.clock_offset = earliest
        return math.nan
    e.clock_offset += min(max(earliest - e.clock_offset, -_SLEW * e.period), _SLEW * e.period)
    return float(e.clock_offset + e.counted * e.period)


def _onto_the_grid(e: Any, time: float) -> bool:
    """A faster driver does no harm, but one that repeats shows its phase only once the rig moves."""
    spacing, step, e.even_time = time - e.last_time, e.grid_step, time
    if not 0.75 * e.period * e.repeats < spacing < 1.5 * e.period:
        e.grid_due, e.is_even = time + step, False
    elif step:
        if time < e.grid_due - 1e-6 * step:
            return False
        e.even_time = e.grid_due + step * math.floor((time - e.grid_due) / step + 1e-6)
        e.grid_due = e.even_time + step
        e.even += (e.last - e.even) * (time - e.even_time) / spacing
    return True


def _hold(e: Any, place: int, stamp: float) -> None:
    """A slow sensor has nothing new if it gives NaN, or the same value again before another must have been read."""
    value, is_recent = e.given[place], abs(stamp - e.held_stamp[place]) < 0.9 * e.longest_age[place]
    if math.isfinite(value) and (value != e.raw[place] or not is_recent):
        e.held[place], e.held_stamp[place], e.is_fresh[place] = value, stamp, True
    e.raw[place], e.given[place] = value, e.held[place]


def regular(e: Any, stamp: float) -> bool:
    """Unwraps and fills `given`. Returns whether that completes a reading of the grid, which is then `even`."""
    for place in np.flatnonzero(e.wrapping).tolist():
        e.given[place] = e.near[place] + math.remainder(e.given[place] - e.near[place], math.tau)
    for place in np.flatnonzero(e.longest_age).tolist():
        _hold(e, place, stamp)
    e.even[:], e.even_time = e.given, stamp
    if not e.has_own_clock:
        return True
    if (e.repeats and not _is_new(e, stamp)) or math.isnan(time := _recovered_time(e, stamp) if e.jitter else stamp):
        return False
    is_complete = _onto_the_grid(e, time)
    e.last[:], e.last_time = e.given, time
    return is_complete


def _refusal(e: Any, stamp: float, age: float) -> Any:
    if age > e.max_age:
        e.age = age
        return C.TOO_OLD
    if stamp > e.newest:
        return 0
    e.behind, e.rejected = e.behind + 1 if e.rejected < stamp < e.newest else 0, stamp
    if e.behind < _RESTART:
        return C.STAMP_REPEATS if stamp == e.newest else C.STAMP_GOES_BACK
    e.newest = e.stamp = -math.inf
    return 0


def offer(e: Any, stamp: float, now: float) -> bool:
    """Whether a state is the next sample: it is fresh, and its `stamp` is the nearest to that sample's time."""
    age, sample_time = now - stamp if abs(now - stamp) < C.FOREIGN_CLOCK else 0.0, e.sample_time
    e.offered, e.refusal = e.offered + 1, _refusal(e, stamp, age)
    if e.refusal:
        return False
    if stamp - e.newest < math.inf:
        spacing = min(stamp - e.newest, sample_time)
        if math.isnan(e.spacing):
            e.spacing = e.beat = spacing
        e.spacing += 0.1 * (spacing - e.spacing)
        e.beat += 0.1 * (spacing / max(round(spacing / e.beat), 1) - e.beat)
    e.newest, e.rejected, e.behind, e.last_fresh = stamp, -math.inf, 0, now
    interval = stamp - e.stamp
    if (ahead := e.ahead + sample_time - interval) > e.spacing / 2:
        return False
    # Readings that fall on the samples set the pace. Any others would run fast or slow, so they keep to the time.
    keeps_time = e.spacing < 0.75 * sample_time and not is_multiple(sample_time, e.beat)
    e.ahead = ahead if keeps_time and ahead > -e.spacing else 0.0
    # One wild stamp must not throw the reference far ahead, so the host's clock caps the gap.
    elapsed = min(interval, max(now - e.taken_at, 0.0) + (sample_time if interval < math.inf else 0.0))
    e.index += round(min(max(elapsed / sample_time, 1), 1e12))
    e.stamp, e.interval, e.measured, e.taken_at = stamp, interval, now - age * (age > -e.max_age), now
    return True


def arrive(e: Any, stamp: float, now: float) -> None:
    """Moves the track's `time` to a reading: by its stamp, or else by its arrival, as it may be another source's."""
    longest, by_stamp, seconds = C.FARTHEST * e.sample_time, stamp - e.believed_stamp, now - e.believed_now
    if 0 <= by_stamp <= longest:
        seconds = by_stamp
    elif -C.FOREIGN_CLOCK < by_stamp < -longest:  # the driver's clock went back, but its rhythm goes on
        seconds = max(seconds, e.believed_interval)
    if 0 <= seconds <= longest:
        e.time, e.track_stamp = e.believed_time + seconds, e.believed_stamp + seconds
        return
    gap = C.LONGEST_GAP * e.sample_time
    e.time, e.track_stamp, e.has_fix = e.believed_time + (by_stamp if 0 < by_stamp < gap else gap), stamp, False
