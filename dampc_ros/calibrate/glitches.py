"""Rows that stand out of a recording, and where a user finds them."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.result import Calibration
from dampc_ros.calibrate.tracks import Timeline
from dampc_ros.model.description import Description

_GROSS = 12.0  # times the usual bend; a step of the force across its whole range makes 4
_SAME_EVENT = 5  # samples between two outliers
_MOST_NAMED = 10
_STALE_SAMPLES, _LEAST_STALE = 2, 4  # how long stale values may last; and in rows, at least


def _jolts(line: Timeline) -> Array:
    """(rows,): the fourth difference of the states about each row, against their usual second difference."""
    unbroken, jolts = line.gaps[4:] == line.gaps[:-4], np.zeros(len(line.gaps))
    if unbroken.any():
        bends = np.diff(line.states, 2, axis=0)
        usual = np.quantile(np.abs(bends[1:-1][unbroken]), 0.99, axis=0)
        jolts[2:-2] = (np.abs(np.diff(bends, 2, axis=0)) / np.where(usual > 0, usual, np.inf)).max(axis=1) * unbroken
    return jolts


def gross_glitches(line: Timeline) -> np.ndarray:
    """(rows,) of bool: those that no push could explain, and that would spoil even a robust fit."""
    return _jolts(line) > _GROSS


def stale_rows(line: Timeline, sample_time: float) -> np.ndarray:
    """(rows,) of bool: those that open a stretch and end in a jump, as what was left in a logger's buffer does."""
    rows, stale = np.arange(len(line.gaps)), np.zeros(len(line.gaps), dtype=bool)
    starts = line.gaps.searchsorted(line.gaps)
    is_early = (rows - starts < max(_STALE_SAMPLES * sample_time / line.spacing, _LEAST_STALE))[:-2]
    unbroken, bends = line.gaps[2:] == line.gaps[:-2], np.abs(np.diff(line.states, 2, axis=0))
    if not (unbroken & ~is_early).any():
        return stale
    usual = np.quantile(bends[unbroken & ~is_early], 0.99, axis=0)
    jumps = (bends > _GROSS * np.where(usual > 0, usual, np.inf)).any(axis=1)
    for last in np.flatnonzero(jumps & unbroken & is_early):
        stale[starts[last] : last + 1] = True
    return stale


def outlier_note(rig: Description, line: Timeline, result: Calibration, dropped: bool) -> str:
    """Each run of outliers by the row in it that stands out most, and what they cost."""
    runs = np.split(result.outliers, np.flatnonzero(np.diff(result.outliers) > _SAME_EVENT) + 1)
    sizes, jolts = (np.abs(result.residuals) / result.bound_without_outliers).max(axis=1), _jolts(line)
    reach, rows = int(np.ceil(2 * rig.sample_time / line.spacing)) + 1, dict[str, list[str]]()
    for run in sorted(runs, key=lambda run: -sizes[run].max())[:_MOST_NAMED]:
        first, last = line.origins.searchsorted(result.origins[run[[0, -1]]])
        file, row = line.place(int(line.origins[first + jolts[first : last + reach].argmax()]))
        rows.setdefault(file, []).append(row)
    places = [", ".join([file, *own]) for file, own in rows.items()]
    places += [f"and {len(runs) - _MOST_NAMED} smaller ones"] if len(runs) > _MOST_NAMED else []
    named = f"outliers in {len(result.outliers)} of the samples, at {'; '.join(places)}"
    if dropped:
        return f"{named}. They are left out"
    gains = result.bound / result.bound_without_outliers
    state = gains.argmax()
    return (
        f"{named}. They count. If they cannot happen again, --drop-outliers makes the bound on "
        f"{rig.state_names[state]} {gains[state]:.2g} times smaller: {result.bound_without_outliers[state]:.3g} "
        f"instead of {result.bound[state]:.3g}"
    )
