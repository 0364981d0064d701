"""Sensors that are read less often than a recording has rows. Their other cells are empty, or repeat the last value."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import CubicSpline

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.model.timing import LONGEST_AGE, SLOWER

if TYPE_CHECKING:
    from dampc_ros.calibrate.tracks import Track

_FEWEST = 20  # readings, to show a rate
_MOSTLY, _NEARLY_ALL = 0.5, 0.95  # of the changes of a held value: those after one period, and after whole periods


def _rows_held(values: Array) -> float:
    """For how many rows at a time; zero unless all changes keep to one beat, which those of a slow motion do not."""
    apart = np.diff(np.flatnonzero(np.diff(values)))
    if len(apart) < _FEWEST or (least := np.quantile(apart, 0.02, method="lower")) < 2:
        return 0.0
    period = float(apart[is_usual := apart <= least + 1 + least // 20].mean())
    off_beat = np.abs(apart - period * np.rint(apart / period))
    return period * bool(
        is_usual.mean() > _MOSTLY and (off_beat < min(1 + period / 20, period / 3)).mean() > _NEARLY_ALL
    )


def without_repeats(rig: Description, track: "Track") -> "Track":
    """With NaN where one sensor only repeats its last value, while another has new ones."""
    states, rows = track.states.copy(), np.arange(len(track.times))
    held = np.array([_rows_held(states[:, place]) for place in rig.signals.measured])
    for place, period in zip(rig.signals.measured, held, strict=True):
        if period > SLOWER * held.min():
            since = rows - np.maximum.accumulate(rows * (np.diff(states[:, place], prepend=np.nan) != 0))
            is_due = np.diff((since - 1.5) // period, prepend=-1) > 0  # just after a change could have come
            states[(since > 0) & ~(is_due & (since > period)), place] = np.nan
    return replace(track, states=states)


def period_of(times: Array, values: Array) -> float:
    """The usual seconds between two `values` that are no NaN, or zero if there are too few."""
    apart = np.diff(times[np.isfinite(values)])
    apart = apart[apart > 0]
    return float(apart[apart <= LONGEST_AGE * np.median(apart)].mean()) if len(apart) >= _FEWEST else 0.0


def filled(times: Array, values: Array, period: float) -> Array:
    """With a curve through the readings in the cells between them. A longer hole stays one."""
    rows, found = np.flatnonzero(np.isfinite(values)), values.copy()
    apart = np.diff(times[rows])
    for run in np.split(rows, 1 + np.flatnonzero(~((apart > 0) & (apart <= LONGEST_AGE * period)))):
        if len(run) > 1:
            found[run[0] : run[-1]] = CubicSpline(times[run], values[run])(times[run[0] : run[-1]])
    return found
