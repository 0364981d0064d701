"""The motion that a model predicts from the input alone, on the part of the recording that it was not fitted to."""

import itertools
import math
from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate import output_error
from dampc_ros.calibrate.fitting import needs_smoothing, trial_fit
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.output_error import OutputError
from dampc_ros.calibrate.prediction_error import smoothed_states
from dampc_ros.calibrate.result import HELD_OUT, Prediction
from dampc_ros.calibrate.transitions import Transitions
from dampc_ros.calibrate.unknowns import Fit, Unknowns, Values
from dampc_ros.model.description import Description
from dampc_ros.model.equations.motion import Motion, longest_step

_SEGMENT = 40  # samples, after which a chain's prediction starts again from the measured state
_MOST_GROWTH = 1.5  # sooner if the chain is unstable: the logarithm of the growth of an error within a segment
_SHORTEST = 4  # samples
_MOST_SHOWN = 600  # samples; more could not be told apart in a plot
_LIVELY = 0.2  # of the motion in the liveliest part
_SUBSTEPS = 16  # of a sample, at least, for the friction


def _segments(stretches: list[slice], length: int, most: int, signal: Array) -> np.ndarray:
    """(segments, length) of rows within `stretches`: a run of at `most` so many, where `signal` moves most."""
    starts = np.array([start for part in stretches for start in range(part.start, part.stop - length + 1, length)])
    rows = starts.astype(int)[:, None] + np.arange(length)
    if len(rows) <= most:
        return rows
    first = np.convolve(signal[rows].std(axis=1), np.ones(most), "valid").argmax()
    return rows[first : first + most]


def _simulated(rig: Description, values: Values, grid: Grid, rows: np.ndarray, state: Array) -> Array:
    """(segments, length, measured): the readings of the model with its friction, from each segment's first `state`."""
    matrices, path = rig.physics.matrices(values.parameters), np.empty((*rows.shape, rig.states))
    if not rig.continuous:
        for index, row in enumerate(rows.T):
            path[:, index], state = state, np.column_stack([state, grid.inputs[row], np.ones(len(row))]) @ matrices.T
        return path[..., rig.signals.measured]
    longest = min(rig.sample_time / _SUBSTEPS, longest_step(matrices))
    motion = Motion(rig.equations.true, values.parameters, values.lag, values.friction, longest)
    starts, load = np.hstack([state, grid.motors(values.lag)[rows[:, 0]]]), rig.signals.on_equations(values.load)
    for segment, point, commands in zip(path, starts, grid.inputs[rows], strict=True):
        segment[:] = motion.along(point, commands, grid.period, load)[:, : rig.states]
    return path[..., rig.signals.measured]


def _first_states(rig: Description, values: Values, grid: Grid, starts: np.ndarray, resolution: Array) -> Array:
    """At the rows `starts`, each of which has half a sample of its stretch on either side."""
    if needs_smoothing(rig, grid):
        first = max(int(starts[0]) - _SEGMENT * grid.rows_per_sample, 0)
        around = grid.between(first, int(starts[-1]) + _SEGMENT * grid.rows_per_sample)
        return smoothed_states(rig, around, resolution, values)[starts - first]
    apart = max(grid.rows_per_sample // 2, 1)
    velocities = (grid.positions[starts + apart] - grid.positions[starts - apart]) / (2 * apart * grid.period)
    return rig.signals.placed(grid.positions[starts], velocities)


def _names(rig: Description) -> tuple[str, ...]:
    return tuple(rig.state_names[place] for place in rig.signals.measured)


def _seconds(rows: np.ndarray, period: float) -> Array:
    return period * np.arange(rows.size, dtype=float).reshape(rows.shape)


def _held_out(grid: Grid) -> slice:
    """The last part of its rows in which the readings move."""
    length = int(HELD_OUT * len(grid.times))
    parts = [slice(end - length, end) for end in range(len(grid.times), length - 1, -length)]
    motions = np.array([grid.positions[part].std(axis=0) for part in parts])
    shares = (motions / (motions.max(axis=0) + 1e-300)).mean(axis=1)
    return parts[int((shares >= _LIVELY * shares.max()).argmax())]


def physical_prediction(rig: Description, grid: Grid, fitted: Grid, resolution: Array, fit: Fit) -> Prediction | None:
    """`fit` is that of all of `fitted`, which is `grid` without its glitches.

    None if there is too little beside the held-out part to fit, or too little in it to show.
    """
    held, before = _held_out(grid), max(grid.rows_per_sample // 2, 1)
    stretches = [slice(max(part.start + before, held.start), min(part.stop, held.stop)) for part in grid.stretches]
    longest = max(part.stop - part.start for part in stretches)
    fitted = fit.windows.grid if fit.windows else fitted
    is_other = (fitted.origins < grid.origins[held.start]) | (fitted.origins > grid.origins[held.stop - 1])
    if longest <= _SHORTEST * grid.rows_per_sample or (others := fitted.only(is_other)) is fitted:
        return None
    earlier = trial_fit(rig, others, resolution, near=fit)
    if earlier is None:
        return None
    values = earlier.values
    if output_error.suits(rig):  # in a few samples, a process hardly moves
        return OutputError(rig, Unknowns(rig), grid.between(held.start, held.stop)).prediction(values)
    growth = np.log(np.abs(np.linalg.eigvals(rig.discrete(values.parameters)[:, : rig.states])).max() + 1e-300)
    samples = max(round(_MOST_GROWTH / max(growth, _MOST_GROWTH / _SEGMENT)), _SHORTEST)
    rows = _segments(
        stretches, min(samples * grid.rows_per_sample, longest), _MOST_SHOWN // samples, grid.positions[:, 0]
    )
    first_states = _first_states(rig, values, grid, rows[:, 0], resolution)
    recordings = grid.recording_of_rows[rows[:, 0]]
    is_shown = recordings == recordings[0]
    rows, first_states = rows[is_shown], first_states[is_shown]
    values = replace(values, parameters=values.by_recording[recordings[0]])
    measured, predicted = grid.positions[rows], _simulated(rig, values, grid, rows, first_states)
    motion = np.sqrt(measured.var(axis=1).mean(axis=0))
    return Prediction(_names(rig), _seconds(rows, grid.period), measured, predicted, motion)


def discrete_prediction(rig: Description, parameters: Array, steps: Transitions, residuals: Array) -> Prediction | None:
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
