"""The queue of commands, the residual and the observer; and the way of a usual reading through them."""

import math
from typing import Any

import numpy as np

from dampc_ros.arrays import Array, same_bits
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.feedback.runtime.reference.clock import arrive, offer, regular
from dampc_ros.feedback.runtime.reference.motion import advanced
from dampc_ros.model.scaling import to_scaled

_LATE, _READINGS = 1.1, 15  # periods; and about how many readings `late_share` is taken over
_LONGEST_COUNTED, _PERIODS = 8, 50  # so that one hold-up alone is no slow driver; and those that `missing` is over


def _sent_by(e: Any, time: float) -> int:
    """The place in the queue of the last command that was sent by then. The oldest holds for all earlier times."""
    return int(e.queue[1:, 0].searchsorted(time, "right"))


def _next_sent(e: Any, place: int) -> float:
    return float(e.queue[place + 1, 0]) if place + 1 < e.queued else math.inf


def commanded(e: Any, now: float) -> None:
    """Puts `command` into the queue. Any that were sent at that time or later never act."""
    time = e.believed_time + now - e.believed_now if now >= e.believed_now else e.time
    place = _sent_by(e, math.nextafter(time, -math.inf))
    e.queue[:-1] = e.queue[np.arange(place + 2 - e.queued, place + 1).clip(0)]
    e.queue[-1] = time, *to_scaled(e.command, e.center[e.plant :], e.scale[e.plant :])
    e.correction_due = e.observed + C.TICKS  # in step with the samples


def driven(e: Any, place: int | slice) -> Array:
    """The input that the plant gets from that `place` in the queue."""
    return np.clip(e.queue[place, 1:] + e.input_offset * (not e.knows_input), e.lowest, e.highest)


def _by_parameters(e: Any, point: Array) -> Any:
    """(states,): what wrong parameters can do in a sample from `point`."""
    ticks, still = round(e.sample_time / e.tick), np.zeros(e.states)
    later = [advanced(e, point, ticks, guess, still)[: e.states] for guess in range(e.parameters and len(e.guesses))]
    return np.abs(e.by_parameters @ np.append(point, 1.0)).sum(axis=0) + sum(np.abs(each - later[0]) for each in later)


def _mean_delay(e: Any) -> Any:
    return e.delay * e.sample_time + (e.least_latency + e.most_latency) / 2


def _drive(e: Any, state: Array, time: float, end: float) -> tuple[Array, Array]:
    """Under the commands of the queue: the point as the last of them begins to act, and that at the `end`."""
    point, delay = np.pad(state, (0, e.inputs)), _mean_delay(e)
    for place in range(_sent_by(e, time - delay + e.tick / 2), e.queued):
        until = later if (later := _next_sent(e, place) + delay) < end - e.tick / 2 else end
        point[e.plant :] = driven(e, place)
        before, point = point, advanced(e, point, max(round((until - time) / e.tick), 0), 0, np.zeros(e.states))
        if (time := until) == end:
            break
    return before, point


def _carry(e: Any) -> bool:
    """In `even`, each slow sensor gets its new reading, or else the last as the model moves it on. True if all can."""
    n, seconds, is_slow, is_fresh = e.states, e.even_time - e.believed_stamp, e.longest_age > 0, e.is_fresh > 0
    carried = e.held if 0 <= seconds <= C.FARTHEST * e.sample_time else np.full(n, np.nan)
    if e.follows.any() and carried is e.held:
        start = np.append(to_scaled(e.state, e.center[:n], e.scale[:n]), e.estimate[n : e.plant])
        moved = _drive(e, start, e.believed_time, e.believed_time + seconds)[1]
        carried = np.where(e.follows, e.center[:n] + e.scale[:n] * moved[:n], carried)
    np.copyto(e.even_stamps, np.where(is_fresh, e.held_stamp, e.used_stamps), where=is_slow)
    np.copyto(e.surprise, np.abs(e.held - carried) / e.tolerance, where=is_fresh)
    np.copyto(e.even, np.where(is_fresh, e.held, carried), where=is_slow)
    e.is_fresh[:] = False
    return bool((np.isfinite(e.even) & (np.abs(e.even_time - e.even_stamps) <= e.longest_age))[is_slow].all())


def expect(e: Any, start_time: float, granted: int) -> None:
    """From `start` to the track's time: where the rig is `expected`, within a `radius`, and its `pace` in a sample.

    The radius holds the disturbance, the parameters, a command that is late or lost, and a stamp that is off by two
    intervals or half a sample; but for what is `granted`. It always holds the stated spread of the latency. No wrong
    stamp excuses a sensor that repeats its value.
    """
    delay, (before, point) = _mean_delay(e), _drive(e, e.start, start_time, e.time)
    older = driven(e, _sent_by(e, start_time - e.sample_time - delay + e.tick / 2))
    changes, spread = (
        np.abs(point[e.plant :] - older) * (not granted & C.COMMANDS_ACT),
        e.most_latency - e.least_latency,
    )
    first = _sent_by(e, start_time - e.sample_time - delay - spread / 2)
    for place in range(first, _sent_by(e, e.time - delay + spread / 2) + 1):
        changes = np.maximum(changes, np.abs(driven(e, place) - point[e.plant :]) * spread / e.sample_time)
    each_sample = e.disturbance + e.authority @ changes
    if not granted & C.PARAMETERS_ARE_RIGHT:
        each_sample += _by_parameters(e, before)
    samples, moved = max(e.time - start_time, 1e-9) / e.sample_time, np.abs(point[: e.plant] - e.start)[: e.states]
    mistiming = min(2.0, 0.5 / samples) * (not granted & C.STAMP_IS_RIGHT) * (e.reading != e.believed[0])
    growth = e.growths[min(max(round(samples) - 1, 0), C.FARTHEST)]
    radius = np.maximum(samples * (1 + mistiming) * (growth @ each_sample) + mistiming * moved, e.least_radius)
    e.expected[:], e.radius[:], e.pace[:] = (
        point[: e.plant],
        radius + max(1 - samples, 0) * e.by_sensor,
        moved / samples,
    )


def _next_step(e: Any) -> Any:
    e.steps_written += 1
    return e.steps[(e.steps_written - 1) % C.JOURNAL]


def note_spacing(e: Any, ticks: float) -> None:
    """Of two readings: keeps the share of them that are late, and the periods that have lately had none."""
    counted, e.rate_count = min(ticks / C.TICKS, _LONGEST_COUNTED), min(e.rate_count + 1, _READINGS)
    e.late_share += ((ticks / C.TICKS > _LATE) - e.late_share) / e.rate_count
    e.missing = max(e.missing * (1 - counted / _PERIODS) + counted - 1, 0.0)


def predict(e: Any, until: float, time: float) -> None:
    """Takes the `estimate`, which is of the track's `time`, on to the tick `until`.

    The input is the mean of what it would be, were each command as early, or as late, as can be.
    """
    rates, done, whole = np.zeros(e.states), 0.0, until - e.observed
    rates[e.drifting] = e.estimate[e.plant :]
    while done < whole:
        ticks, commands = whole - done, []
        for latency in (e.least_latency, e.most_latency):
            origin = time - e.delay * e.sample_time - latency
            place = _sent_by(e, origin + (done + 0.5) * e.tick)
            ticks = min(ticks, max(np.ceil((_next_sent(e, place) - origin) / e.tick - 0.5) - done, 1))
            commands.append(e.queue[place, 1:])
        e.acting[:], done = (commands[0] + commands[1]) / 2, done + ticks
        point = np.append(e.estimate[: e.plant], e.acting + e.input_offset)
        taken = C.TICKS * round(ticks / C.TICKS) if e.is_discrete else ticks
        e.estimate[: e.plant] = advanced(e, point, taken, 0, rates)[: e.plant]
        _next_step(e)[:] = ticks, *point, *np.abs(commands[0] - commands[1]) / 2, *e.estimate
    e.observed = until


def is_correction_due(e: Any, ticks: float) -> bool:
    """Whether the observer is to use this reading, as the next, so many `ticks` on, would be no nearer its time."""
    if e.observed + ticks / 2 < e.correction_due:
        return False
    e.corrected, e.correction_due = e.observed, max(e.correction_due + C.TICKS, e.observed + C.TICKS / 2)
    return True


def correct(e: Any) -> None:
    """estimate += gain (reading − C estimate)."""
    e.estimate += e.gain @ (e.reading[e.sensed] - e.estimate[e.sensed])
    step = _next_step(e)
    step[0], step[-len(e.estimate) :] = 0.0, e.estimate


def believe(e: Any, stamp: float, now: float, unchanged: bool) -> None:
    """`seen` becomes the fix. While readings are `unchanged`, that stays for a sample, so that motion adds up."""
    if not (unchanged and e.has_fix and e.time - e.fix_time < 0.99 * e.sample_time):
        e.fix[:], e.has_fix, e.fix_time = e.seen, True, e.time
    np.copyto(e.near, e.even, where=e.wrapping == C.ABOUT_THE_LAST)
    e.used_stamps[:] = e.even_stamps
    e.believed_interval = min(e.time - e.believed_time, e.sample_time)
    e.believed_stamp, e.believed_now, e.believed_time = stamp, now, e.time


def uncarried(e: Any, reading: Array) -> Array:
    """With each slow sensor's own last value. The model moves that on, which would hide a driver that has frozen."""
    return np.where(e.follows, e.held, reading)


def _passes(e: Any, has_returned: bool) -> bool:
    """A moving rig seldom gives the very same reading twice, so one that does gets no benefit of the doubt."""
    e.start[:] = e.fix
    granted = C.STAMP_IS_RIGHT | C.COMMANDS_ACT if has_returned else 0
    for more in (C.PARAMETERS_ARE_RIGHT, 0) if e.has_fix else ():  # the first is far quicker, and nearly always enough
        expect(e, e.fix_time, granted | more)
        if not (np.abs(e.reading - e.expected[: e.states]) > e.radius).any():
            return True
    return False


def _predict_until(e: Any, until: float) -> None:
    first = e.observed
    while until - e.observed > C.LATEST:
        predict(e, e.observed + C.TICKS, e.believed_time + (e.observed - first) * e.tick)
        e.is_even = False
    predict(e, until, e.believed_time + (e.observed - first) * e.tick)


def read(e: Any, stamp: float, now: float) -> Any:
    """Takes a reading that is on time and fits the model all the way. Any other is left in `even`, as unusual.

    If it may be late, one that ends a gap which is too long for the residual is believed, as the monitor would have it.
    """
    if not regular(e, stamp):
        return C.NOTHING
    if not _carry(e):
        e.refusal = C.OVERDUE
        return C.NOTHING
    n, stamp = e.states, e.even_time
    e.reading[:], until = to_scaled(e.even, e.center[:n], e.scale[:n]), np.rint((stamp - e.first_stamp) / e.tick)
    is_on_time = not e.sensors or e.observed < until <= e.corrected + e.latest
    is_whole = (e.surprise <= 1).all() and not np.isnan(e.reading[e.sensed] if e.sensors else e.reading).any()
    if not (e.is_trusted and is_on_time and is_whole):
        return C.UNUSUAL
    is_bridged = e.has_fix and C.FARTHEST < (stamp - e.believed_stamp) / e.sample_time < C.LONGEST_GAP
    arrive(e, stamp, now)
    own = uncarried(e, e.reading)
    unchanged, has_returned = (same_bits(own, each) for each in e.believed)
    if e.checks and not (is_bridged and e.latest > C.LATEST) and not _passes(e, has_returned):
        return C.UNUSUAL
    if not unchanged:
        e.believed[:] = np.array([own, e.believed[0]])
    e.seen[:n], e.seen[n:], e.state[:] = e.reading, e.expected[n:], e.even
    if e.sensors:
        note_spacing(e, ticks := until - e.observed)
        _predict_until(e, until)
        if is_correction_due(e, ticks):
            correct(e)
        e.seen[:n] = e.estimate[:n]
        e.seen[e.sensed] = e.reading[e.sensed]  # a reading's worst error is smaller than the filter's
        e.state[:] = e.center[:n] + e.scale[:n] * e.seen[:n]
    e.readings[e.readings_written % C.JOURNAL] = stamp, *e.even
    e.readings_written += 1
    believe(e, stamp, now, unchanged)
    return C.SAMPLE if offer(e, stamp, now) else C.BELIEVED
