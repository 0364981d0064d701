"""The motion that a model predicts from the input alone, on the part of the recording that it was not fitted to."""

import itertools
import math
from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.fitting import needs_smoothing, trial_fit
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.prediction_error import smoothed_states
from dampc_ros.calibrate.result import HELD_OUT, Prediction
from dampc_ros.calibrate.transitions import Transitions
from dampc_ros.calibrate.unknowns import Fit, Values
from dampc_ros.model import zoh
from dampc_ros.model.equations.motion import longest_step, stepper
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


def _simulated(rig: Rig, values: Values, grid: Grid, rows: np.ndarray, state: Array) -> Array:
    """(segments, length, measured): the readings of the model with its friction, from each segment's first `state`."""
    if rig.physics.equations:
        return _by_the_equations(rig, values, grid, rows, state)
    n, velocities, masses = rig.states, rig.signals.velocities, rig.masses_at(values.parameters)
    substeps = math.ceil(_SUBSTEPS / grid.rows_per_sample) if rig.continuous else 1
    rates = rig.physics.matrices(values.parameters)
    rates[velocities, -1] += values.load / masses
    step = np.hstack([rates, np.eye(n)[:, velocities] / masses])
    step = zoh.discretize(step, grid.period / substeps) if rig.continuous else step
    transition, by_input, constant, by_force = np.hsplit(step, [n, n + rig.inputs, n + rig.inputs + 1])
    forces, path = grid.motor_means(values.lag), np.empty((*rows.shape, len(rig.signals.measured)))
    for index, row in enumerate(rows.T):
        path[:, index] = state[:, rig.signals.measured]
        for _ in range(substeps):
            state = state @ transition.T + forces[row] @ by_input.T + constant.T
            stopping = state[:, velocities] / by_force[velocities].diagonal()
            state -= np.clip(stopping, -values.friction, values.friction) @ by_force.T
    return path


def _by_the_equations(rig: Rig, values: Values, grid: Grid, rows: np.ndarray, state: Array) -> Array:
    assert rig.physics.equations is not None
    step, path = stepper(rig.physics.equations), np.empty((*rows.shape, len(rig.signals.measured)))
    longest = min(rig.sample_time / _SUBSTEPS, longest_step(rig.physics.matrices(values.parameters)))
    substeps, states, motors = math.ceil(grid.period / longest), state.T, grid.motors(values.lag)[rows[:, 0]].T
    steady = values.parameters, values.lag, values.friction, np.zeros(len(rig.signals.forced)), grid.period / substeps
    for index, row in enumerate(rows.T):
        path[:, index] = states[rig.signals.measured].T
        for _ in range(substeps):
            states, motors = (each.full() for each in step(states, motors, grid.inputs[row].T, *steady))
    return path


def _first_states(rig: Rig, values: Values, grid: Grid, starts: np.ndarray, resolution: Array) -> Array:
    """At the rows `starts`, each of which has half a sample of its stretch on either side."""
    if needs_smoothing(rig, grid):
        first = max(int(starts[0]) - _SEGMENT * grid.rows_per_sample, 0)
        around = grid.between(first, int(starts[-1]) + _SEGMENT * grid.rows_per_sample)
        return smoothed_states(rig, around, resolution, values)[starts - first]
    apart = max(grid.rows_per_sample // 2, 1)
    velocities = (grid.positions[starts + apart] - grid.positions[starts - apart]) / (2 * apart * grid.period)
    return rig.signals.placed(grid.positions[starts], velocities)


def _names(rig: Rig) -> tuple[str, ...]:
    return tuple(rig.state_names[place] for place in rig.signals.measured)


def _seconds(rows: np.ndarray, period: float) -> Array:
    return period * np.arange(rows.size, dtype=float).reshape(rows.shape)


def physical_prediction(rig: Rig, grid: Grid, fitted: Grid, resolution: Array, fit: Fit) -> Prediction | None:
    """`fit` is that of all of `fitted`, which is `grid` without its glitches.

    None if there is too little before the held-out part to fit, or too little in it to show.
    """
    split, before = int(len(grid.times) * (1 - HELD_OUT)), max(grid.rows_per_sample // 2, 1)
    stretches = [slice(max(part.start + before, split), part.stop) for part in grid.stretches]
    longest = max(part.stop - part.start for part in stretches)
    fitted = fit.windows.grid if fit.windows else fitted
    cut = int(fitted.origins.searchsorted(grid.origins[split]))
    if longest <= _SHORTEST * grid.rows_per_sample or not cut:
        return None
    earlier = trial_fit(rig, fitted.between(0, cut), resolution, near=fit)
    if earlier is None:
        return None
    values = earlier.values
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
