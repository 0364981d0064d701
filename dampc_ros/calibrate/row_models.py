"""The forces that take a rig from each row of a recording to the next, as an affine function of its path.

A joint's force may differ between the halves of a row. There are then as many forces as states, so that a path fixes
them all. A path is scaled, and measured from the rig's centre. Forces are physical, and include friction.
"""

import functools
import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.unknowns import Values
from dampc_ros.model import zoh
from dampc_ros.model.description import Description
from dampc_ros.model.equations.exact import Equations
from dampc_ros.model.signals import Signals

_GAUSS = np.array([-1, 1]) / math.sqrt(12)  # two moments of a row, from its middle


@dataclass(frozen=True)
class RowModel:
    """forces[k] = `slopes`[k] (path[k], path[k + 1]) + `offsets`[k]."""

    slopes: Array  # (rows − 1, n, 2 n), or (n, 2 n) if all rows have the same
    offsets: Array  # (rows − 1, n)

    def forces(self, path: Array) -> Array:
        return _each_times(self.slopes, np.hstack([path[:-1], path[1:]])) + self.offsets

    def pulls(self, forces: Array) -> Array:
        """(rows − 1, 2 n): `slopes`, transposed, times `forces`."""
        return _each_times(self.slopes.swapaxes(-1, -2), forces)


def _each_times(matrices: Array, vectors: Array) -> Array:
    return vectors @ matrices.T if matrices.ndim == 2 else np.einsum("kij,kj->ki", matrices, vectors)


def equation_of_each_force(signals: Signals) -> np.ndarray:
    """(n,): its place among the `forced` equations. Those of the joints' second halves come last."""
    return np.concatenate([np.arange(len(signals.forced)), signals.joint_equations])


def row_model(rig: Description, grid: Grid, values: Values, near: Array) -> RowModel:
    """It is exact for the path `near` and, if the rig is linear, for any other."""
    if not rig.physics.is_linear:
        return _collocated(rig, grid, values, near)
    models = [_linear(rig, grid, values, parameters) for parameters in values.by_recording]
    if len(models) == 1:
        return models[0]
    recordings = grid.recording_of_rows[:-1]
    offsets = np.array([model.offsets for model in models])[recordings, np.arange(len(recordings))]
    return RowModel(np.array([model.slopes for model in models])[recordings], offsets)


def _linear(rig: Description, grid: Grid, values: Values, parameters: Array) -> RowModel:
    n, forced, scale, center = rig.states, rig.signals.forced, rig.scale[: rig.states], rig.center[: rig.states]
    step = rig.physics.matrices(parameters)
    step[rig.signals.velocities, -1] += values.load / rig.masses_at(parameters)
    by_forces = np.eye(n)[:, forced] / rig.inertias_at(parameters)
    if rig.continuous:
        parts = n // len(forced)
        transition, by_force = np.hsplit(zoh.discretize(np.hstack([step[:, :n], by_forces]), grid.period / parts), [n])
        by_forces = np.hstack([np.linalg.matrix_power(transition, later) @ by_force for later in range(parts)[::-1]])
        step = zoh.discretize(rig.physics.with_lag(values.lag).with_motors(step), grid.period)[:n]
    held = np.column_stack([grid.motors(values.lag)[:, values.lag > 0], grid.inputs, np.ones(len(grid.inputs))])
    drive = (held[:-1] @ step[:, n:].T + step[:, :n] @ center - center) / scale
    after = np.linalg.inv(by_forces / scale[:, None])
    return RowModel(np.hstack([-after @ (step[:, :n] * scale / scale[:, None]), after]), -drive @ after.T)


@functools.lru_cache(maxsize=4)
def _collocation(equations: Equations) -> ca.Function:
    """(both rows' states, the motors' mean forces, their slopes, θ, period) -> (forces, their slopes in the states).

    Within a row, a joint follows a cubic, and any other state a parabola that bends as the equations say. The forces
    are what the equations lack at Gauss's two moments, which is accurate to the fourth order in the period.
    """
    signals, (_, first, mean_force, parameters) = equations.signals, equations.symbols()
    second, rise, period = (
        ca.SX.sym("second", first.numel()),
        ca.SX.sym("rise", mean_force.numel()),
        ca.SX.sym("period"),
    )
    no_force, change = np.zeros(len(signals.forced)), second - first
    ends = [
        equations.rates(state, mean_force + side * rise, parameters, no_force)
        for state, side in ((first, -0.5), (second, 0.5))
    ]
    lacking = []
    for moment in _GAUSS:
        state = first + (0.5 + moment) * change + period * (0.25 - moment**2) * (ends[0] - ends[1]) / 2
        rates = change / period - moment * (ends[0] - ends[1])
        for position, velocity in zip(signals.positions.tolist(), signals.velocities.tolist(), strict=True):
            mean_speed = (first[velocity] + second[velocity]) / 2
            bulge = 6 * (change[position] / period - mean_speed)
            state[position] = (
                first[position]
                + change[position] / 2
                + period
                * (
                    moment * mean_speed
                    + (moment**2 - 0.25) * change[velocity] / 2
                    + (moment / 4 - moment**3 / 3) * bulge
                )
            )
            state[velocity] = mean_speed + moment * change[velocity] + (0.25 - moment**2) * bulge
            rates[velocity] = (change[velocity] - 2 * moment * bulge) / period
        lacking.append(
            equations.residual(rates[signals.forced.tolist()], state, mean_force + moment * rise, parameters)
        )
    # Steady forces in the two halves that have the same mean, and the same first moment.
    forces, tilt = (lacking[0] + lacking[1]) / 2, (lacking[1] - lacking[0]) / math.sqrt(3)
    for row in signals.joint_equations.tolist():
        forces = ca.vertcat(forces, forces[row] + tilt[row])
        forces[row] -= tilt[row]
    both = ca.vertcat(first, second)
    results = [ca.densify(forces), ca.densify(ca.jacobian(forces, both).T)]
    return ca.Function("collocation", [both, mean_force, rise, parameters, period], results, {"cse": True})


def _collocated(rig: Description, grid: Grid, values: Values, near: Array) -> RowModel:
    n, rows, scale = rig.states, len(near) - 1, np.tile(rig.scale[: rig.states], 2)
    pairs = np.hstack([near[:-1], near[1:]])
    given = [
        pairs * scale + np.tile(rig.center[:n], 2),
        grid.motor_means(values.lag)[:-1],
        grid.motor_rises(values.lag)[:-1],
        values.by_recording[grid.recording_of_rows[:-1]],
        np.full(rows, grid.period),
    ]
    forces, slopes = np.empty((rows, n)), np.empty((rows, n, 2 * n))
    given = [np.ascontiguousarray(array) for array in given]
    buffer, evaluate = (
        _collocation(rig.equations.true).map(rows).buffer()
    )  # a plain call would spend its time on copies
    for index, array in enumerate(given):
        buffer.set_arg(index, array.ravel().data)
    for index, array in enumerate((forces, slopes)):
        buffer.set_res(index, array.ravel().data)
    evaluate()
    if not np.isfinite(forces.sum() + slopes.sum()):
        raise np.linalg.LinAlgError("the equations overflow on this path")
    slopes *= scale
    return RowModel(slopes, forces - _each_times(slopes, pairs))
