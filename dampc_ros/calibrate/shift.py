"""By how much a recording's input is out of step with its motion.

For every shift at once, by FFT, the motion is regressed on the state and on the shifted input. That needs no
parameter, so it works whatever the ranges, the units and the motor's sign.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.linalg import orth
from scipy.ndimage import uniform_filter1d

from dampc_ros.arrays import Array
from dampc_ros.calibrate.fitting import trial_fit
from dampc_ros.calibrate.force_balance import driven_masses
from dampc_ros.calibrate.glitches import gross_glitches
from dampc_ros.calibrate.grid import even_grid, liveliest_start, resolution
from dampc_ros.calibrate.result import Doubt
from dampc_ros.calibrate.tracks import Timeline
from dampc_ros.calibrate.unknowns import LONGEST_LAG, Fit
from dampc_ros.calibrate.windows import Windows
from dampc_ros.model.description import Description
from dampc_ros.settings.sizes import MAX_STATES

_LONGEST = 2000  # samples, either way; and no more than a quarter of the recording
_MOST_ROWS, _FEWEST_ROWS = 30_000, 100  # that are looked at, with one input
_LAGS = np.sinh(np.linspace(0, np.arcsinh(5 * LONGEST_LAG), 12)) / 5  # samples
_MOST_FITS = 7
_LONGER_STEPS = np.array([1, 4, 16])  # samples
_USUAL_DELAY = 10  # samples
_CLEARLY_LESS = 0.2  # in the logarithm of the force that is left on each mass
_NEARLY_WHOLE = 0.03  # of a sample
_HIDDEN_SAMPLES = 300  # that each of those fits takes, if states are hidden
_EXCUSED = 0.75  # of the motion whose shifted input lies beyond an end of the recording
# Of the motion that the state does not explain, the share of the variance that the input leaves:
_CONVINCING = 0.3  # at most, for a shift to be believed
_AS_GOOD = 0.03  # more than at the best shift, for a smaller one to be preferred
_GAIN, _LEAST_GAIN = 2.0, 1e-3  # with no shift, it must be so many times larger, plus this


@dataclass(frozen=True)
class _Regression:
    """At the `rows` of a recording, `responses` should be linear in `others` and in the input."""

    rows: np.ndarray
    responses: Array
    others: Array

    def left(self, variants: Iterable[Array], longest: int) -> Array:
        """(variants, shifts from −`longest` to `longest`): the least share of any response that each input leaves."""
        others = np.column_stack([self.others, np.ones(len(self.rows))])
        basis = orth(others / np.maximum(np.abs(others).max(axis=0), 1e-300), 1e-9)
        rest = self.responses - basis @ (basis.T @ self.responses)
        # A response that the state alone explains says nothing of the input.
        rest /= np.maximum(np.linalg.norm(rest, axis=0), 1e-4 * np.linalg.norm(self.responses, axis=0) + 1e-300)
        size, shifts = fft.next_fast_len(int(self.rows.max()) + 1 + 2 * longest), np.arange(-longest, longest + 1)
        placed = np.zeros((size, 1 + basis.shape[1] + 2 * rest.shape[1]))
        placed[self.rows] = np.column_stack([np.ones(len(self.rows)), basis, rest, rest**2])
        spectra = fft.rfft(placed, axis=0).conj()

        def sums(columns: slice, signals: Array) -> Array:
            """(shifts, columns, signals): the cross-correlation of these `columns` with the `signals`."""
            spectrum = fft.rfft(signals[: size - longest], size, axis=0)
            return np.asarray(fft.irfft(spectra[:, columns, None] * spectrum[:, None], size, axis=0)[shifts])

        shares, known = [], 1 + basis.shape[1]
        squares = known + rest.shape[1]
        for inputs in variants:
            count, inputs = inputs.shape[1], (inputs - inputs.mean(axis=0)) / np.maximum(inputs.std(axis=0), 1e-300)
            products = (inputs[:, :, None] * inputs[:, None]).reshape(len(inputs), -1)
            shared, crossed = sums(slice(1, known), inputs), sums(slice(known, squares), inputs)
            gram = sums(slice(0, 1), products).reshape(-1, count, count) - shared.swapaxes(1, 2) @ shared
            gram += 1e-6 * len(self.rows) * np.eye(count)
            beyond = 1 - sums(slice(squares, None), np.ones((len(inputs), 1)))[..., 0]
            covered = 1 - _EXCUSED * beyond
            shares.append(1 - ((crossed @ np.linalg.inv(gram) * crossed).sum(axis=2) / covered).max(axis=1))
        return np.array(shares)


def _liveliest(line: Timeline, rows: int) -> Timeline:
    """So many rows in a run, where the input changes most."""
    start = liveliest_start(line.inputs[:, : line.signals.commands], rows)
    numbers = np.arange(len(line.times))
    return line.without((numbers < start) | (numbers >= start + rows))


def _windows(rig: Description, line: Timeline) -> Windows | None:
    grid = even_grid(line, rig.sample_time, positions_only=True)
    return Windows.of(grid, resolution(line, rig.sample_time)) if grid else None


def _chain_left(rig: Description, line: Timeline, longest: int) -> Array | None:
    """For each shift in rows, the share of the accelerations left unexplained, at the motor's best lag."""
    windows = _windows(rig, line)
    if windows is None:
        return None
    driven = driven_masses(rig)
    sliding, per_row = windows.sliding[:, driven].all(axis=1), line.spacing / windows.grid.period
    if sliding.sum() < _FEWEST_ROWS:
        return None
    others = np.column_stack([rig.signals.placed(windows.positions, windows.velocities), windows.directions])
    regression = _Regression(windows.rows[sliding], windows.accelerations[sliding][:, driven], others[sliding])
    variants = (windows.running_forces(np.full(rig.inputs, lag * rig.sample_time)) for lag in _LAGS)
    reach = int(np.ceil(longest * per_row))
    by_lag = CubicSpline(np.arange(len(_LAGS)), regression.left(variants, reach))
    left = by_lag(np.linspace(0, len(_LAGS) - 1, 20 * len(_LAGS))).min(axis=0)
    return np.asarray(CubicSpline(np.arange(-reach, reach + 1), left)(np.arange(-longest, longest + 1) * per_row))


def _discrete_left(rig: Description, line: Timeline, longest: int) -> Array | None:
    """For each shift, the share of a sample's step left unexplained. Past positions stand in for missing velocities."""
    count = max(round(rig.sample_time / line.spacing), 1)
    rows = count + np.flatnonzero(line.gaps[2 * count :] == line.gaps[: -2 * count])
    if len(rows) < _FEWEST_ROWS:
        return None
    ahead = uniform_filter1d(line.inputs, count, axis=0, origin=-(count // 2))
    past = [line.states[rows - count]] if line.positions_only else []
    regression = _Regression(rows, line.states[rows + count] - line.states[rows], np.hstack([line.states[rows], *past]))
    return regression.left([np.roll(ahead, count * line.positions_only, axis=0)], longest)[0]


def _hidden_left(rig: Description, line: Timeline, longest: int, count: int) -> Array | None:
    """For each shift, the share left unexplained of a step of `count` rows. The past stands in for hidden states."""
    order = -(-rig.states // len(rig.signals.measured))
    rows = (order - 1) * count + np.flatnonzero(line.gaps[order * count :] == line.gaps[: -order * count])
    if len(rows) < _FEWEST_ROWS:
        return None
    ahead = uniform_filter1d(line.inputs, count, axis=0, origin=-(count // 2))
    ahead, given = np.hsplit(ahead, [rig.signals.commands])
    past = np.hstack([each[rows - age * count] for age in range(order) for each in (line.states, given)])
    inputs = np.hstack([np.roll(ahead, age * count, axis=0) for age in range(order)])
    return _Regression(rows, line.states[rows + count] - line.states[rows], past).left([inputs], longest)[0]


def _nearest_dip(left: Array) -> np.ndarray:
    """The indices of a run of shifts that are about as good as any. A periodic input has several; this is the least."""
    good = np.flatnonzero(left <= left.min() + _AS_GOOD)
    dips = np.split(good, np.flatnonzero(np.diff(good) > 1) + 1)
    nearest = min(dips, key=lambda dip: np.abs(dip - len(left) // 2).min())
    return nearest[left[nearest] <= 1.2 * left[nearest].min() + _LEAST_GAIN]


def _unexplained(rig: Description, line: Timeline, late: int) -> float:
    """What the whole model leaves. Only this tells a small shift from a short lag."""
    line = line.with_inputs_from(late)
    fit = trial_fit(rig, even_grid(line, rig.sample_time, positions_only=True), resolution(line, rig.sample_time))
    return float(np.log(fit.unexplained / rig.masses_at(fit.values.parameters)).sum()) if fit else np.inf


def _likeliest_near(rig: Description, line: Timeline, late: int, count: int) -> int:
    """A regression over steps of `count` rows finds the shift only to about that. The whole model finds the row."""
    line, fits = _liveliest(line, _HIDDEN_SAMPLES * count + abs(late)), dict[int, Fit | None]()
    steps = resolution(line, rig.sample_time)

    def error(rows: int) -> float:
        if rows not in fits:
            grid = even_grid(line.with_inputs_from(rows), rig.sample_time, positions_only=True)
            fits[rows] = trial_fit(rig, grid, steps, near=fits.get(late))
        return fit.error if (fit := fits[rows]) else np.inf

    # Under feedback the input follows the motion, so a regression can show a shift that is not there.
    late, stride = min((0, late), key=error), max(count // 2, 1)
    while stride and len(fits) < 2 * _MOST_FITS:
        best = min((late, late - stride, late + stride), key=error)
        late, stride = best, stride if best != late else stride // 2
    return late


def _by_regression(left: Array | None, longest: int) -> np.ndarray | None:
    """The shifts that are about as good as the best, which comes first; zero if none is clearly better than that.

    None if no shift explains the motion.
    """
    if left is None or not np.isfinite(left).all() or left.min() > _CONVINCING:
        return None
    left = np.maximum(left, 0.0)  # the interpolation can undershoot
    dip = _nearest_dip(left)
    is_clear = left[longest] >= _GAIN * left[dip].min() + _LEAST_GAIN
    return dip[left[dip].argsort(kind="stable")] - longest if is_clear else np.zeros(1, dtype=int)


def _late_for_smoothing(rig: Description, line: Timeline, longest: int) -> int:
    """In a sample, a slow rig may move by less than its sensors' noise. Longer steps are then tried."""
    per_sample = rig.sample_time / line.spacing
    for count in max(round(per_sample), 1) * _LONGER_STEPS:
        if (shifts := _by_regression(_hidden_left(rig, line, longest, count), longest)) is not None:
            return _likeliest_near(rig, line, int(shifts[0]), count) if abs(shifts[0]) > per_sample else 0
    return 0


def rows_late(rig: Description, line: Timeline) -> int:
    """By how many rows the input was logged after the motion that it caused; 0 unless that is clear."""
    per_sample, is_zoh_chain = rig.sample_time / line.spacing, rig.obeys_newton
    line = line.without(gross_glitches(line))
    line = _liveliest(line, int(max(_MOST_ROWS / rig.inputs**2, 400 * per_sample)))
    longest = int(min(_LONGEST * per_sample, len(line.times) / 4))
    with np.errstate(all="ignore"):
        if is_smoothed := bool(len(rig.signals.unmeasured) or not rig.physics.is_linear):
            late = _late_for_smoothing(rig, line, longest)
        elif (
            shifts := _by_regression((_chain_left if is_zoh_chain else _discrete_left)(rig, line, longest), longest)
        ) is None:
            return 0
        elif is_zoh_chain and shifts.any():
            candidates = np.unique(np.linspace(shifts.min(), shifts.max(), _MOST_FITS).round().astype(int))
            late = min(candidates.tolist(), key=lambda rows: _unexplained(rig, line, rows))
        else:
            late = int(shifts[0])
    is_lag = -0.99 * per_sample < late < 0  # less than a sample of delay passes for one, unless the model tells
    if is_lag and is_zoh_chain and not is_smoothed:
        is_lag = _unexplained(rig, line, late) > _unexplained(rig, line, 0) - _CLEARLY_LESS * len(rig.signals.joints)
    return 0 if is_lag or (late > 0 and _is_timed_by_us(line)) else late


def _is_timed_by_us(line: Timeline) -> bool:
    return all(track.source.is_timed_by_us for track in line.tracks)


class DeadTime(NamedTuple):
    """From a command to its effect."""

    samples: int  # the controller's `input_delay`
    seconds: float  # on top of those


def dead_time(rig: Description, samples: float, may_be_fractional: bool) -> DeadTime | None:
    """One of so many `samples`, if a controller can allow for it."""
    whole = math.floor(samples + _NEARLY_WHOLE) if may_be_fractional else round(samples)
    rest = (samples - whole) * rig.sample_time * (may_be_fractional and samples - whole > _NEARLY_WHOLE)
    return DeadTime(whole, rest) if rig.states_with_commands(whole + 2 * (rest > 0)) <= MAX_STATES else None


def shift_warning(rig: Description, line: Timeline, shift: float, delay: DeadTime | None) -> str:
    if shift > 0:
        advice = "check input_delay, and how" if rig.controller.input_delay else "check how"
        return (
            f"the input was logged {shift:.3g} s late: the motion comes before the push that causes it. "
            f"That shift was removed; {advice} the signals were timed"
        )
    if delay is None:
        return Doubt(
            f"the motion follows the input {-shift:.3g} s late, which is too many samples for input_delay, so the "
            f"model lacks that dead time. Unless only the log is out of step, use a sample_time of about "
            f"{-shift * rig.inputs / _USUAL_DELAY:.2g} s"
        )
    rest = f", and driver.latency begins at {delay.seconds:.3g} s" if delay.seconds else ""
    doubt = "" if _is_timed_by_us(line) else ". If only the log is out of step, take that out of the file again"
    return (
        f"the rig answers its input {-shift:.3g} s later than the file said, so input_delay is now {delay.samples}"
        f"{rest}{doubt}"
    )
