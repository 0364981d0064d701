"""The disturbance that a recording shows, in the state as the controller will have it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import oaconvolve

from dampc_ros.arrays import Array
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.row_models import equation_of_each_force
from dampc_ros.calibrate.smoothing import smoothed
from dampc_ros.calibrate.unknowns import Values
from dampc_ros.estimate.kalman import ObserverModel
from dampc_ros.model.description import Description

_MOTOR_SETTLING = 7  # time constants
_OBSERVER_SETTLING = 0.5  # of its memory


def _observed(rig: Description, grid: Grid, model: ObserverModel) -> Array:
    """(rows, n): the estimates of the observer, with its gain settled."""
    n, step = rig.states, model.step(grid.period)
    readings = (grid.positions - rig.center[rig.signals.measured]) / rig.scale[rig.signals.measured]
    inputs = (grid.inputs - rig.center[n:]) / rig.scale[n:]
    estimates, transition = readings @ model.gain.T, model.error_transition
    estimates[1:] += inputs[:-1] @ (model.kept @ step.input).T
    for part in grid.stretches:
        estimates[part.start] = readings[part.start] @ model.measured
        for before, row in zip(estimates[part][:-1], estimates[part][1:], strict=True):
            row += transition.dot(before)
    estimates[:, rig.signals.measured] = readings
    return estimates[:, :n] * rig.scale[:n] + rig.center[:n]


@dataclass(frozen=True)
class Residuals:
    """The state less its prediction from a sample before. A step begins at every row, with the input as it was."""

    grid: Grid
    rows: np.ndarray  # where each step begins
    values: Array  # (steps, n), physical

    @property
    def times(self) -> Array:
        """(samples,): the seconds at which each sample's first step begins."""
        return self.grid.times[self.rows[:: self.grid.rows_per_sample]]

    @property
    def origins(self) -> np.ndarray:
        """(samples,): the row of the recording at which each sample's first step begins."""
        return self.grid.origins[self.rows[:: self.grid.rows_per_sample]]

    def rows_of(self, samples: np.ndarray) -> np.ndarray:
        """(grid rows,) of bool: those that any step of these (samples,) rests on."""
        count, marked = self.grid.rows_per_sample, np.zeros(len(self.grid.times), dtype=bool)
        marked[np.add.outer(self.rows[np.repeat(samples, count)[: len(self.rows)]], np.arange(count + 1))] = True
        return marked

    def by_sample(self) -> Array:
        """(samples, n): the largest of the steps that begin in each sample."""
        count = self.grid.rows_per_sample
        values = np.pad(self.values, ((0, -len(self.values) % count), (0, 0))).reshape(-1, count, self.values.shape[1])
        return np.take_along_axis(values, np.abs(values).argmax(axis=1)[:, None], axis=1)[:, 0]


def residuals(rig: Description, grid: Grid, observer: ObserverModel | None) -> Residuals:
    """At `rig`'s guesses, of the measured state or of the `observer`'s."""
    n, count, physics = rig.states, grid.rows_per_sample, rig.physics
    skip = int(np.ceil(_MOTOR_SETTLING * physics.lag.max() / grid.period))
    if observer:
        observer = replace(observer, period=grid.period)
        states, skip = _observed(rig, grid, observer), max(skip, int(_OBSERVER_SETTLING * observer.memory))
    else:
        states = rig.signals.placed(grid.positions, grid.velocities)
    step = physics.with_motors(physics.matrices(rig.prior.center))
    step = rig.stepped(step, grid.period)
    transition, pushes = np.split(step, [len(step)], axis=1)
    responses = [pushes]  # of the state, to the (input, 1) of each row before it
    for _ in range(count - 1):
        responses.append(transition @ responses[-1])
    held = np.column_stack([grid.inputs, np.ones(len(states))])
    forced = oaconvolve(held[:, None], np.array(responses)[:, :n], mode="valid", axes=0).sum(axis=2)
    rows = grid.spans(count, skip)
    whole = np.hstack([states, grid.motors(physics.lag)[:, physics.lagging]])[rows]
    left = states[rows + count] - whole @ np.linalg.matrix_power(transition, count)[:n].T - forced[rows]
    return Residuals(grid, rows, left)


def smoothed_residuals(
    rig: Description, grid: Grid, values: Values, force_sizes: Array, error_sizes: Array
) -> Residuals:
    """Each step's residual where no one linear model fits all rows, from the likeliest path's forces and errors."""
    n, count, signals = rig.states, grid.rows_per_sample, rig.signals
    equation_of = equation_of_each_force(signals)
    smoother = smoothed(rig, grid, values, force_sizes[equation_of], error_sizes)
    found = smoother.likeliest(smoother.explained_by(smoother.near), force_sizes[equation_of], error_sizes)[0]
    responses = rig.physics.force_response(values.parameters)[:, signals.forced[equation_of]]
    rates = found.forces @ (responses / np.bincount(equation_of)[equation_of]).T
    moved = np.cumsum(np.vstack([np.zeros(n), rates]), axis=0) * (grid.period if rig.continuous else 1.0)
    rows = grid.spans(count, skip=int(np.ceil(_MOTOR_SETTLING * values.lag.max() / grid.period)))
    left = moved[rows + count] - moved[rows]
    left[:, signals.measured] += found.errors[rows + count] - found.errors[rows]
    return Residuals(grid, rows, left)
