"""The terms of each mass's force balance, averaged under a smooth window so that no noisy signal is differenced."""

import functools
import math
from dataclasses import replace

import numpy as np
from scipy.signal import oaconvolve
from scipy.signal.windows import hann

from dampc_ros.arrays import Array
from dampc_ros.calibrate.grid import Grid

_SAMPLES = 4  # the window's length
_LEAST_ROWS = 32  # under a window; a slower recording is interpolated
_MOST_ROWS = 300_000  # of a longer recording, pieces spread over all of it are used
_PIECE = 400  # samples
_STRIDES = 8  # windows that start within the length of one
_MOST_STICKING = 0.1  # of a window's weight
_SWAMPED, _CLEAR = 0.5, 0.05  # of the noise's share
_LONGEST_SAMPLE = 64  # rows, that a window may be stretched to have in each of its samples
OVERLAP = 4  # about this many windows share their noise


def _smoothed(values: Array, weights: Array) -> Array:
    """Row k is the weighted mean of the rows from k on."""
    return oaconvolve(values, weights[:, None] / weights.sum(), mode="valid", axes=0)


def _prepared(grid: Grid) -> Grid | None:
    """`grid`, fine enough for the window and no longer than is of use."""
    finer, length = math.ceil(_LEAST_ROWS / (_SAMPLES * grid.rows_per_sample)), _PIECE * grid.rows_per_sample
    parts = grid.stretches
    if len(grid.times) * finer > _MOST_ROWS:
        parts = [slice(k, min(k + length, part.stop)) for part in parts for k in range(part.start, part.stop, length)]
        parts = parts[:: math.ceil(len(grid.times) * finer / _MOST_ROWS)]
    parts = [part for part in parts if part.stop - part.start > (_SAMPLES + 2) * grid.rows_per_sample + 2]
    return grid.cut(parts, finer) if parts else None


class Windows:
    """Each array has a row for each window, in order of time."""

    def __init__(self, grid: Grid, resolution: Array, recorded_period: float) -> None:
        """Use `of`."""
        length, period, positions = _SAMPLES * grid.rows_per_sample, grid.period, grid.positions
        self.grid, self.resolution, self._weights = grid, resolution, hann(length + 1)[1:-1]
        # The motors' forces are not known as a stretch begins.
        self.rows = grid.spans(length, skip=grid.rows_per_sample)[:: length // _STRIDES]
        speeds = np.diff(positions, axis=0) / period  # over each row's interval
        self.accelerations = self._mean(np.diff(speeds, axis=0) / period)
        bends = np.linalg.norm(np.diff(np.pad(self._weights, 2), 2)) / self._weights.sum() / period**2
        self.rounding = resolution * bends * np.sqrt(recorded_period / period / 12)  # the r.m.s. that it adds to those
        self.positions = self._mean((positions[:-2] + 10 * positions[1:-1] + positions[2:]) / 12)
        self.velocities = self._interval_mean(speeds)
        # Friction is known only while a mass slides clearly one way.
        short = hann(2 * (length // 10) + 3)[1:-1]
        speeds = _smoothed(np.pad(speeds, ((len(short) // 2,) * 2, (0, 0))), short)
        noise = resolution / np.sqrt(12) * np.linalg.norm(np.diff(short, prepend=0, append=0)) / short.sum() / period
        slowest = np.maximum(3 * noise, 0.02 * np.sqrt((self.velocities**2).mean(axis=0)))
        self.directions = self._interval_mean(np.clip(speeds / np.maximum(slowest, 1e-300), -1, 1))
        self.sliding = self._interval_mean(1.0 * (np.abs(speeds) <= slowest)) < _MOST_STICKING
        self.forces = functools.lru_cache(maxsize=4)(self._forces)

    @classmethod
    def of(cls, grid: Grid, resolution: Array) -> "Windows | None":
        """The windows of `grid`; None if no stretch is long enough for one.

        Samples of a few rows may be too short for an encoder to show an acceleration. The windows are then longer.
        """
        if (prepared := _prepared(grid)) is None:
            return None
        windows = cls(prepared, resolution, grid.period)
        if _SAMPLES * grid.rows_per_sample >= _LEAST_ROWS or windows.noise_share < _SWAMPED:
            return windows
        while windows.noise_share > _CLEAR and grid.rows_per_sample < _LONGEST_SAMPLE:
            if (prepared := _prepared(grid := replace(grid, rows_per_sample=2 * grid.rows_per_sample))) is None:
                break
            windows = cls(prepared, resolution, grid.period)
        return windows

    @property
    def noise_share(self) -> float:
        """Of the encoders' rounding in the r.m.s. acceleration, for the mass that shows its own best."""
        return float((self.rounding / np.maximum(np.sqrt((self.accelerations**2).mean(axis=0)), 1e-300)).min())

    def spanning(self, origins: np.ndarray) -> np.ndarray:
        """(windows,) of bool: those that hold any of the sorted `origins`."""
        first, last = self.grid.origins[self.rows], self.grid.origins[self.rows + len(self._weights) + 1]
        return origins.searchsorted(first) < origins.searchsorted(last, side="right")

    def _mean(self, inner: Array) -> Array:
        """Of values at each row but the first and the last."""
        return _smoothed(inner, self._weights)[self.rows]

    def _interval_mean(self, values: Array) -> Array:
        """Of values over each interval between two rows."""
        return self._mean((values[:-1] + values[1:]) / 2)

    def running_forces(self, lag: Array) -> Array:
        """Each motor's force for these time constants, under a window that begins at every row of the grid."""
        forces = self.grid.motor_means(lag)
        return _smoothed((forces[:-2] + forces[1:-1]) / 2, self._weights)

    def _forces(self, lags: tuple[float, ...]) -> Array:
        return self.running_forces(np.array(lags))[self.rows]
