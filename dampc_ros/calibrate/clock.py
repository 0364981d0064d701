"""The true clock of a recording's driver, which may repeat its readings, send them in bursts, or stamp them roughly."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import grey_opening

from dampc_ros.arrays import Array
from dampc_ros.calibrate.tracks import Track
from dampc_ros.model.description import Description
from dampc_ros.model.timing import Timing, is_multiple
from dampc_ros.settings.sizes import MAX_LATENCY

_SPAN = 200  # rows, among which one stamp is taken to be on time
_FEWEST_CHANGES = 100
_FAST = 2.5  # encoder steps in a change: a slow rig repeats its readings too, but moves by one step at a time
_LEAST_JITTER = 0.02  # of a period
_SMOOTHER = 0.7  # times the roughness that the stamps give the readings: the even clock must leave less


@dataclass(frozen=True)
class RecordedClock:
    """In seconds. `period` is None unless the stamps were mended."""

    period: float | None = None
    jitter: float = 0.0
    repeats: bool = False

    @property
    def has_bursts(self) -> bool:
        return self.period is not None and self.jitter > self.period

    def timing(self, sample_time: float, period: float, delay: float) -> Timing:
        """A command waits for the readings that complete its sample, and then takes `delay` to act."""
        waiting = self.jitter * self.has_bursts + period * (not is_multiple(sample_time, period))
        return Timing(sample_time, delay, delay + waiting, self.jitter, self.repeats)


def with_true_clock(rig: Description, tracks: list[Track], notes: list[str]) -> tuple[list[Track], RecordedClock]:
    """With a row for each fresh reading, at the time when it was made."""
    mended = [_mended(rig, track) for track in tracks]
    clocks = [clock for _, clock in mended if clock.period]
    if not clocks:
        return tracks, RecordedClock()
    found = RecordedClock(clocks[0].period, max(each.jitter for each in clocks), any(each.repeats for each in clocks))
    assert found.period is not None
    if found.repeats:
        notes.append(f"the driver repeats its readings: only {1 / found.period:.4g} a second are new, and count")
    if found.jitter:
        how = "the readings come in bursts" if found.has_bursts else "the stamps jitter"
        notes.append(f"{how}, by up to {found.jitter * 1e3:.3g} ms: they are taken to be {found.period:.4g} s apart")
    return [track for track, _ in mended], found


def _mended(rig: Description, track: Track) -> tuple[Track, RecordedClock]:
    readings = track.states[:, rig.signals.measured]
    if len(readings) < 2 * _SPAN or not np.isfinite(readings.sum() + track.times.sum() + track.inputs.sum()):
        return track, RecordedClock()
    rows, period = _fresh_rows(track.times, readings, rig.sample_time)
    stamps = track.times[rows]
    times, clock = stamps, RecordedClock(period, repeats=period is not None)
    if len(rows) >= 2 * _SPAN and (even := _even_times(stamps, readings[rows], rig.sample_time)):
        times, period = even
        clock = replace(clock, period=period, jitter=float(np.quantile(stamps - times, 0.999)))
    if clock.period is None:
        return track, clock
    # A rough stamp says nothing of when its command left. That of a burst or a repeat does.
    inputs = _mean_inputs(track, times, clock.period) if clock.has_bursts or clock.repeats else track.inputs
    source = replace(track.source, numbers=np.asarray(track.source.numbers[: len(track.times)])[rows])
    return Track(times, track.states[rows], inputs, track.acting, source), clock


def _fresh_rows(times: Array, readings: Array, sample_time: float) -> tuple[np.ndarray, float | None]:
    """The rows that are no repeats and, if there are repeats, the seconds between the others."""
    every, steps = np.arange(len(times)), np.abs(np.diff(readings, axis=0))
    changed = 1 + np.flatnonzero(steps.any(axis=1))
    if len(changed) < _FEWEST_CHANGES:
        return every, None
    apart = np.diff(changed)
    usual = apart <= (least := np.quantile(apart, 0.01, method="lower")) + 1
    sizes = (column[column > 0] for column in steps.T)
    is_fast = any(len(each) and np.median(each) > _FAST * np.quantile(each, 0.001) for each in sizes)
    period = float(np.diff(times[changed])[usual].mean())
    if least < 2 or usual.mean() < 0.5 or not is_fast or not 0 < period <= 1.01 * sample_time:
        return every, None
    last_change = np.append(0, changed)[changed.searchsorted(every, side="right")]
    periods = np.floor((times - times[last_change]) / period + 0.5 / least)
    return np.flatnonzero((every == last_change) | (np.diff(periods, prepend=0) > 0)), period


def _even_times(stamps: Array, readings: Array, sample_time: float) -> tuple[Array, float] | None:
    """The times of a steady driver, and its period; None unless those make the readings smoother than the stamps do."""
    spans = (stamps[_SPAN:] - stamps[:-_SPAN]) / _SPAN
    lower, upper = np.quantile(spans, [0.05, 0.95])
    period = float(spans[(lower <= spans) & (spans <= upper)].mean())
    count = period * np.arange(len(stamps))
    times = count + grey_opening(stamps - count, _SPAN, mode="reflect")  # the earliest stamps, with their gaps
    jitter = np.quantile(stamps - times, 0.999)
    if not (0 < period < 0.9 * sample_time and _LEAST_JITTER * period < jitter < MAX_LATENCY * sample_time / 2):
        return None
    return (times, period) if _roughness(times, readings) < _SMOOTHER * _roughness(stamps, readings) else None


def _roughness(times: Array, readings: Array) -> float:
    """How far readings lie from the straight line between their neighbours, as a share of their spread."""
    share = (times[1:-1] - times[:-2]) / np.maximum(times[2:] - times[:-2], 1e-300)
    misses = readings[1:-1] - readings[:-2] - share.clip(0, 1)[:, None] * (readings[2:] - readings[:-2])
    return float((np.quantile(np.abs(misses), 0.9, axis=0) / (readings.std(axis=0) + 1e-300)).sum())


def _mean_inputs(track: Track, times: Array, period: float) -> Array:
    """The mean of the track's inputs, which change at its own stamps, for a `period` from each of `times`."""
    stamps = np.maximum.accumulate(track.times)
    stamps = np.concatenate([[min(stamps[0], times[0]) - period], stamps, [max(stamps[-1], times[-1]) + 2 * period]])
    held = np.vstack([track.inputs[:1], track.inputs])
    areas = np.vstack([0 * held[0], np.cumsum(held * np.diff(stamps)[:, None], axis=0)])
    return (
        np.column_stack([np.interp(times + period, stamps, area) - np.interp(times, stamps, area) for area in areas.T])
        / period
    )
