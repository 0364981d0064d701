"""A recording on an even grid, a whole number of rows a sample."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, make_interp_spline
from scipy.signal import lfilter

from dampc_ros.arrays import Array
from dampc_ros.calibrate.tracks import Timeline
from dampc_ros.model.timing import is_multiple, whole_readings

_SHORTEST = 3  # samples
_DENSE = 4  # rows a sample, from which straight lines join them well enough

_Piece = tuple[Array, np.ndarray, Array, Array | None, Array]  # times, origins, positions, velocities and inputs


@dataclass(frozen=True)
class Grid:
    """Stretches with no gap, one after another. A row's input holds until the next row."""

    period: float  # between rows
    rows_per_sample: int
    starts: np.ndarray  # the first row of each stretch
    times: Array  # as recorded
    origins: np.ndarray  # of the nearest row of the timeline
    positions: Array  # (rows, measured): the readings
    velocities: Array | None
    inputs: Array
    # The origins at which a further recording begins, if each has its own values of the parameters that vary.
    recordings: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    counts: np.ndarray | None = None  # as a `Timeline` has them

    @cached_property
    def is_read(self) -> np.ndarray:
        """(rows, measured) of bool. A slow sensor's reading counts at the last row that is not after it."""
        if self.counts is None:
            return np.ones(self.positions.shape, dtype=bool)
        until = np.append(self.origins[1:], 0)
        until[self.starts - 1] = self.origins[self.starts - 1] + 1
        is_fast = self.counts[-1] == self.counts[-1].max()
        return (self.counts[until] > self.counts[self.origins]) | is_fast

    @property
    def recording_of_rows(self) -> np.ndarray:
        return self.recordings.searchsorted(self.origins, side="right")

    @property
    def stretches(self) -> list[slice]:
        return [slice(*ends) for ends in zip(self.starts, [*self.starts[1:], len(self.times)], strict=True)]

    def spans(self, rows: int, skip: int = 0) -> np.ndarray:
        """The rows that `rows` more follow in their stretch, but for the first `skip` of each."""
        return np.concatenate([np.arange(part.start + skip, part.stop - rows) for part in self.stretches])

    def motors(self, lag: Array) -> Array:
        """(rows, inputs): the force of each motor as its row begins; the input itself where `lag` is 0."""
        forces = self.inputs.copy()
        for index in np.flatnonzero(lag):
            kept = np.exp(-self.period / lag[index])
            first = self.inputs[0, index]
            forces[:, index] = first + lfilter([0, 1 - kept], [1, -kept], self.inputs[:, index] - first)
        return forces

    def motor_means(self, lag: Array) -> Array:
        """(rows, inputs): each motor's force for these time constants, as the mean until the next row."""
        lingering = lag / self.period * -np.expm1(-self.period / np.maximum(lag, 1e-300))
        return self.inputs + (self.motors(lag) - self.inputs) * lingering

    def motor_rises(self, lag: Array) -> Array:
        """(rows, inputs): by how much the best straight line through each motor's force rises until the next row."""
        shares = lag / self.period
        left = np.exp(-1 / np.maximum(shares, 1e-300))
        moment = shares * ((shares - 0.5) * (1 - left) - left)
        return 12 * moment * (self.motors(lag) - self.inputs)

    def between(self, start: int, stop: int) -> "Grid":
        """Only the rows from `start` to before `stop`."""
        parts = (slice(max(part.start, start), min(part.stop, stop)) for part in self.stretches)
        return self.cut([part for part in parts if part.start < part.stop])

    def liveliest(self, rows: int) -> "Grid":
        """Itself or, if it is longer, so many rows: a run of each of the `recordings`, where the input changes most."""
        if len(self.times) <= rows:
            return self
        edges = np.unique([0, *self.origins.searchsorted(self.recordings), len(self.times)])
        parts, each = [], rows // (len(edges) - 1)
        for first, end in itertools.pairwise(edges):
            start = first + liveliest_start(self.inputs[first:end], each)
            parts += [slice(max(part.start, start), min(part.stop, start + each, end)) for part in self.stretches]
        return self.cut([part for part in parts if part.start < part.stop])

    def only(self, kept: np.ndarray) -> "Grid":
        """The runs of the (rows,) that are `kept`, as far as they are a few samples long."""
        parts = []
        for stretch in self.stretches:
            edges = stretch.start + np.flatnonzero(np.diff(kept[stretch], prepend=False, append=False))
            parts += [slice(*ends) for ends in edges.reshape(-1, 2) if np.ptp(ends) > _SHORTEST * self.rows_per_sample]
        return self.cut(parts) if parts else self

    def coarser(self, every: int) -> "Grid":
        """One row in `every`, with the mean of their inputs. Each stretch begins where its input tends to change."""
        pieces: list[_Piece] = []
        for part in self.stretches if every > 1 else ():
            changes = np.abs(np.diff(self.inputs[part], axis=0, prepend=self.inputs[part][:1])).sum(axis=1)
            first = part.start + int(np.argmax([changes[phase::every].sum() for phase in range(every)]))
            if len(rows := np.arange(first, part.stop - every + 1, every)) > 1:
                inputs = self.inputs[np.add.outer(rows, np.arange(every))].mean(axis=1)
                pieces.append((self.times[rows], self.origins[rows], self.positions[rows], None, inputs))
        return self._of(pieces, self.period * every, max(self.rows_per_sample // every, 1)) if pieces else self

    def cut(self, parts: list[slice], finer: int = 1) -> "Grid":
        """Only `parts`, each as a stretch, with `finer` rows for each one, on a cubic through the positions."""
        pieces = []
        for part in parts:
            rows = np.arange(part.stop - part.start)
            wanted, held = np.arange(rows[-1] * finer + 1) / finer, np.arange(rows[-1] * finer + 1) // finer
            positions, velocities = self.positions[part], None if self.velocities is None else self.velocities[part]
            if finer > 1 and velocities is None:
                positions = CubicSpline(rows, positions)(wanted)
            elif finer > 1 and velocities is not None:
                curve = CubicHermiteSpline(rows, positions, velocities * self.period)
                positions, velocities = curve(wanted), curve(wanted, 1) / self.period
            times, origins, inputs = (each[part][held] for each in (self.times, self.origins, self.inputs))
            pieces.append((times, origins, positions, velocities, inputs))
        return self._of(pieces, self.period / finer, self.rows_per_sample * finer)

    def _of(self, pieces: list[_Piece], period: float, rows_per_sample: int) -> "Grid":
        return replace(_joined(pieces, period, rows_per_sample), recordings=self.recordings, counts=self.counts)


def liveliest_start(inputs: Array, rows: int) -> int:
    """The first of the so many rows in a run in which the `inputs` change most."""
    changes = np.cumsum((np.abs(np.diff(inputs, axis=0)) / (np.ptp(inputs, axis=0) + 1e-300)).sum(axis=1))
    return int((changes[rows:] - changes[:-rows]).argmax()) if len(changes) > rows else 0


def _joined(pieces: list[_Piece], period: float, rows_per_sample: int) -> Grid:
    times, origins, positions, velocities, inputs = zip(*pieces, strict=True)
    return Grid(
        period=period,
        rows_per_sample=rows_per_sample,
        starts=np.cumsum([0, *map(len, times[:-1])]),
        times=np.concatenate(times),
        origins=np.concatenate(origins),
        positions=np.concatenate(positions),
        velocities=None if velocities[0] is None else np.concatenate(velocities),
        inputs=np.concatenate(inputs),
    )


def even_grid(line: Timeline, sample_time: float, positions_only: bool) -> Grid | None:
    """`line` on a grid at about its own rate; None if no stretch is a sample long."""
    count = max(round(sample_time / line.spacing), 1)
    is_as_in_control = positions_only and line.fast and not is_multiple(sample_time, line.spacing)
    count = whole_readings(sample_time, line.spacing) if is_as_in_control else count
    period, pieces = sample_time / count, []
    is_straight = count >= _DENSE or is_as_in_control
    for rows in np.split(np.arange(len(line.clock)), np.flatnonzero(np.diff(line.gaps)) + 1):
        rows = rows[line.clock[rows] >= line.clock[rows[0]] + line.delay * (1 - 1e-6)]
        if len(rows) <= count + 1:
            continue
        times, clock, states, inputs = (each[rows] for each in (line.times, line.clock, line.states, line.inputs))
        origins = line.origins[rows]
        if line.fast:
            wanted = clock[0] + period * np.arange((clock[-1] - clock[0]) / period + 1e-6)
            curve = make_interp_spline(clock, states, k=1) if is_straight else CubicSpline(clock, states)
            # Each new row gets the mean of the input over its own interval.
            area = np.vstack(
                [0 * inputs[0], np.cumsum(inputs * np.diff(clock, append=clock[-1] + period)[:, None], axis=0)]
            )
            swept = make_interp_spline(np.append(clock, clock[-1] + period), area, k=1)
            times, states = np.interp(wanted, clock, times), curve(wanted)
            origins = np.rint(np.interp(wanted, clock, origins)).astype(int)
            inputs = (swept(wanted + period) - swept(wanted)) / period
        positions = states if line.positions_only else states[:, line.signals.measured]
        velocities = None if positions_only else states[:, line.signals.velocities]
        pieces.append((times, origins, positions, velocities, inputs))
    return replace(_joined(pieces, period, count), recordings=line.recordings, counts=line.counts) if pieces else None


def _level_spacing(readings: Array) -> float:
    """At a steady speed, readings are many steps apart. So the least gap counts, if the others are multiples of it."""
    if not len(gaps := np.diff(np.unique(readings))):
        return 0.0
    usual, counts = float(np.quantile(gaps, 0.1)), gaps / gaps.min()
    is_on_steps = np.mean(np.abs(counts - counts.round()) < 0.1) > 0.95
    return float(gaps.min()) if is_on_steps and usual > 1.5 * gaps.min() else usual


def _is_of_white_noise(fourth_differences: Array) -> bool:
    """Neighbours then have a correlation of −0.8. Under a force of white noise, it is −2/3 at the least."""
    return bool(fourth_differences[1:] @ fourth_differences[:-1] < -0.76 * fourth_differences @ fourth_differences)


def resolution(line: Timeline, sample_time: float) -> Array:
    """(measured,): each encoder's step or, if its noise is larger, the step that would make as much noise."""
    steps = []
    for values, is_read, period in zip(line.positions.T, line.is_read.T, line.periods, strict=True):
        readings, gaps = (each[is_read] if period else each for each in (values, line.gaps))
        unbroken, is_dense = gaps[4:] == gaps[:-4], sample_time / max(period, line.spacing) > _DENSE - 0.5
        step = _level_spacing(readings)
        # A fourth difference leaves almost none of the motion, and 70 times the variance of the noise.
        left = np.diff(readings, 4)[unbroken]
        if len(left) and (is_dense or _is_of_white_noise(left)):
            deviation = np.quantile(np.abs(left), 0.9) / 1.645 / np.sqrt(70)
            step = step if np.sqrt(12) * deviation < 1.2 * step else np.sqrt(12) * deviation
        steps.append(step)
    return np.array(steps)
