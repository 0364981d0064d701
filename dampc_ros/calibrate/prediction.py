"""The motion that a model predicts from the input alone, on the part of the recording that it was not fitted to."""

import itertools
import math

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.force_balance import Values, trial_fit
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.result import HELD_OUT, Prediction
from dampc_ros.calibrate.transitions import Transitions
from dampc_ros.calibrate.windows import Windows
from dampc_ros.model import zoh
from dampc_ros.rigfile.rig import Rig

_SEGMENT = 40  # samples, after which a chain's prediction starts again from the measured state
_MOST_GROWTH = 1.5  # sooner if the chain is unstable: the logarithm of the growth of an error within a segment
_SHORTEST = 4  # samples
_MOST_SHOWN = 600  # samples; more could not be told apart in a plot
_SUBSTEPS = 16  # of a sample, at least, for the friction


def _segments(stretches: list[slice], length: int, most: int, signal: Array) -> np.ndarray:
    """(segments, length) of rows within `stretches`: a run of at `most` so many, where `signal` moves most."""
    starts = np.array([start for part in stretches for start in range(part.start, part.stop - length + 1, length)])
    rows = starts.astype(int)[:, None] + np.arange(length)
    if len(rows) <= most:
        return rows
    first = np.convolve(signal[rows].std(axis=1), np.ones(most), "valid").argmax()
    return rows[first : first + most]


def _simulated(rig: Rig, values: Values, grid: Grid, rows: np.ndarray, before: int) -> Array:
    """(segments, length, masses): the positions of a chain with friction. Each segment has so many rows `before` it."""
    n, starts, masses = rig.states, rows[:, 0], rig.masses_at(values.parameters)
    positions, velocities = rig.signals.positions, rig.signals.velocities
    substeps, rates = math.ceil(_SUBSTEPS / grid.rows_per_sample), rig.physics.matrices(values.parameters)
    rates[velocities, -1] += values.load / masses
    step = zoh.discretize(np.hstack([rates, np.eye(n)[:, velocities] / masses]), grid.period / substeps)
    transition, by_input, constant, by_force = np.hsplit(step, [n, n + rig.inputs, n + rig.inputs + 1])
    state, forces = np.empty((len(rows), n)), grid.motor_means(values.lag)
    state[:, positions] = grid.positions[starts]
    state[:, velocities] = (grid.positions[starts + before] - grid.positions[starts - before]) / (
        2 * before * grid.period
    )
    path = np.empty((*rows.shape, len(masses)))
    for index, row in enumerate(rows.T):
        path[:, index] = state[:, positions]
        for _ in range(substeps):
            state = state @ transition.T + forces[row] @ by_input.T + constant.T
            state -= (
                np.clip(state[:, velocities] / by_force[velocities].diagonal(), -values.friction, values.friction)
                @ by_force.T
            )
    return path


def _names(rig: Rig) -> tuple[str, ...]:
    return tuple(rig.state_names[place] for place in rig.signals.measured)


def _seconds(rows: np.ndarray, period: float) -> Array:
    return period * np.arange(rows.size, dtype=float).reshape(rows.shape)


def chain_prediction(rig: Rig, grid: Grid, windows: Windows) -> Prediction | None:
    """None if there is too little before the held-out part to fit, or too little in it to show."""
    split, before = int(len(grid.times) * (1 - HELD_OUT)), max(grid.rows_per_sample // 2, 1)
    stretches = [slice(max(part.start + before, split), part.stop) for part in grid.stretches]
    longest = max(part.stop - part.start for part in stretches)
    cut = int(windows.grid.origins.searchsorted(grid.origins[split]))
    if longest <= _SHORTEST * grid.rows_per_sample or not cut:
        return None
    earlier = trial_fit(rig, Windows.of(windows.grid.between(0, cut), windows.resolution))
    if earlier is None:
        return None
    values = earlier.values
    growth = np.linalg.eigvals(rig.matrices(values.parameters)[:, : rig.states]).real.max() * rig.sample_time
    samples = max(round(_MOST_GROWTH / max(growth, _MOST_GROWTH / _SEGMENT)), _SHORTEST)
    rows = _segments(
        stretches, min(samples * grid.rows_per_sample, longest), _MOST_SHOWN // samples, grid.positions[:, 0]
    )
    measured, predicted = grid.positions[rows], _simulated(rig, values, grid, rows, before)
    motion = np.sqrt(measured.var(axis=1).mean(axis=0))
    return Prediction(_names(rig), _seconds(rows, grid.period), measured, predicted, motion)


def discrete_prediction(rig: Rig, parameters: Array, steps: Transitions, residuals: Array) -> Prediction | None:
    """`residuals` are those of the last `steps`. The model is linear, so its error is their echo through it.

    Such a plant may be unstable, and have large disturbances, so a segment is only the controller's horizon.
    """
    shown = rig.signals.measured
    ends = steps.data[len(steps.data) - len(residuals) :]
    measured = ends[:, -len(shown) :] if steps.positions_only else ends[:, -rig.states :][:, shown]
    jumps = np.abs(np.diff(steps.times[len(steps.times) - len(residuals) :]) / rig.sample_time - 1) > 0.5
    edges = [0, *(np.flatnonzero(jumps) + 1), len(residuals)]
    length = min(max(rig.controller.horizon, _SHORTEST), int(np.diff(edges).max()))
    if length < _SHORTEST:
        return None
    stretches = [slice(*pair) for pair in itertools.pairwise(edges)]
    rows = _segments(stretches, length, math.ceil(_MOST_SHOWN / length), measured[:, 0])
    errors, transition = residuals[rows], rig.discrete(parameters)[:, : rig.states]
    for index in range(1, length):
        errors[:, index] += errors[:, index - 1] @ transition.T
    predicted = measured[rows] - errors[..., shown]
    seconds, motion = _seconds(rows, rig.sample_time), measured[rows].std(axis=(0, 1))
    return Prediction(_names(rig), seconds, measured[rows], predicted, motion)
