"""A whole recording as one set of equations, whose unknowns are the state at every row.

Any path of the state explains the recording, given the right forces and errors of the readings. These functions look
for the path that needs the smallest: in the mean square, or in the worst case.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from dampc_ros.arrays import Array
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.unknowns import Values
from dampc_ros.model import zoh
from dampc_ros.rigfile.rig import Rig

_RIDGES = (1e-14, 1e-11, 1e-8)  # on the diagonal, tried in turn where rounding leaves it indefinite
_TO_THE_EDGE = 0.85  # of the way, in each step of the interior-point method
_MOST_STEPS = 40
_SETTLED = 0.005  # a step that gains less than this share ends it


@dataclass(frozen=True)
class Explanation:
    """A path, and what it takes to make the recording. Physical units, but for the path."""

    path: Array  # (rows, n), scaled and from the rig's centre
    forces: Array  # (rows − 1, parts, forced): in each part of a row's interval; zero across a gap
    errors: Array  # (rows, measured)


class Smoother:
    """For the model at `values`, without its friction.

    A joint's force may differ between the halves of a row. There are then as many forces as states, so that a path
    fixes them all, and the least-squares problem for the path is banded.
    """

    def __init__(self, rig: Rig, grid: Grid, values: Values) -> None:
        n, signals, scale = rig.states, rig.signals, rig.scale[: rig.states]
        step, by_forces = row_model(rig, values, grid.period)
        held = np.column_stack([grid.motors(values.lag)[:, values.lag > 0], grid.inputs, np.ones(len(grid.inputs))])
        center = rig.center[:n]
        self._drive = (held[:-1] @ step[:, n:].T + step[:, :n] @ center - center) / scale
        self._transition = step[:, :n] * scale / scale[:, None]
        self._to_forces = np.linalg.inv(by_forces / scale[:, None])
        self._measured, self._units = signals.measured, scale[signals.measured]
        self._readings = grid.positions - center[signals.measured]
        self._shape = len(grid.times) - 1, n // len(signals.forced), len(signals.forced)
        self.linked = np.ones(len(grid.times) - 1, dtype=bool)
        self.linked[grid.starts[1:] - 1] = False
        # Each force's part in the bands of the normal equations, below the diagonal of its two rows.
        after, before = self._to_forces, -self._to_forces @ self._transition
        pairs = np.hstack([before, after])
        below = np.add.outer(np.arange(2 * n), np.arange(2 * n))
        products = np.pad(pairs, ((0, 0), (0, 2 * n)))[:, below] * pairs[:, :, None]
        self._bands = products.reshape(n, 2, -1)

    def explained_by(self, path: Array) -> Explanation:
        forces = (path[1:] - path[:-1] @ self._transition.T - self._drive) @ self._to_forces.T * self.linked[:, None]
        return Explanation(path, forces.reshape(self._shape), self._readings - path[:, self._measured] * self._units)

    def first_guess(self) -> Explanation:
        """The readings, and the centre for all else."""
        path = np.zeros((len(self._readings), len(self._transition)))
        path[:, self._measured] = self._readings / self._units
        return self.explained_by(path)

    def likeliest(self, near: Explanation, force_sizes: Array, error_sizes: Array) -> tuple[Explanation, float]:
        """The least squares of the forces and the errors over their sizes, which broadcast to their shapes.

        Also gives the logarithm of the volume of the readings' spread under that model, which a likelihood needs.
        `near` only spares rounding errors.
        """
        rows, n = near.path.shape
        by_force = (np.broadcast_to(force_sizes, self._shape) ** -2.0).reshape(-1, n) * self.linked[:, None]
        by_error = np.broadcast_to(error_sizes, near.errors.shape) ** -2.0
        bands = np.zeros((rows, n * 2 * n))
        bands[:-1] = by_force @ self._bands[:, 0]
        bands[1:] += by_force @ self._bands[:, 1]
        bands[:, 2 * n * self._measured] += by_error * self._units**2
        factor = _cholesky(bands.reshape(rows * n, 2 * n).T)
        pull, gradient = (by_force * near.forces.reshape(-1, n)) @ self._to_forces, np.zeros((rows, n))
        gradient[1:] -= pull
        gradient[:-1] += pull @ self._transition
        gradient[:, self._measured] += by_error * near.errors * self._units
        change = cho_solve_banded((factor, True), gradient.ravel(), check_finite=False).reshape(rows, n)
        volume = np.log(factor[0]).sum() - self.linked.sum() * np.linalg.slogdet(self._to_forces)[1]
        volume -= (np.log(by_force[self.linked]).sum() + np.log(by_error).sum()) / 2
        return self.explained_by(near.path + change), float(volume)

    def least_worst(self, near: Explanation, force_sizes: Array, error_sizes: Array) -> Explanation:
        """The path whose largest force or error, over its size, is about the least.

        That is a linear program. Dikin's affine scaling solves it by a few reweighted least squares, and every one of
        its steps is an explanation too.
        """
        found, inverse = near, 0.0  # all forces and errors of `found` are within their sizes over `inverse`
        forces, errors = np.zeros(self._shape), np.zeros(near.errors.shape)  # each as a share of that
        path = np.zeros(near.path.shape)
        for _ in range(_MOST_STEPS):
            toward = self.likeliest(found, force_sizes * (1 - np.abs(forces)), error_sizes * (1 - np.abs(errors)))[0]
            changes = toward.forces / force_sizes, toward.errors / error_sizes
            length = _TO_THE_EDGE * min(_room(forces, changes[0]), _room(errors, changes[1]))
            forces, errors = forces + length * changes[0], errors + length * changes[1]
            path, inverse = path + length * toward.path, inverse + length
            found = self.explained_by(path / inverse)
            if length < _SETTLED * inverse:
                break
        return found


def row_model(rig: Rig, values: Values, period: float) -> tuple[Array, Array]:
    """The next row's state from (x, lagging motors, u, 1); and from the unknown forces, in each part of the row."""
    n, forced = rig.states, rig.signals.forced
    matrices = rig.physics.matrices(values.parameters)
    matrices[rig.signals.velocities, -1] += values.load / rig.masses_at(values.parameters)
    pushes = np.eye(n)[:, forced] / rig.inertias_at(values.parameters)
    if not rig.continuous:
        return matrices, pushes
    step = zoh.discretize(rig.physics.with_lag(values.lag).with_motors(matrices), period)[:n]
    parts = n // len(forced)
    transition, by_force = np.hsplit(zoh.discretize(np.hstack([matrices[:, :n], pushes]), period / parts), [n])
    return step, np.hstack([np.linalg.matrix_power(transition, later) @ by_force for later in range(parts)[::-1]])


def _cholesky(bands: Array) -> Array:
    diagonal = bands[0].copy()
    for ridge in _RIDGES:
        bands[0] = diagonal * (1 + ridge) + 1e-300
        try:
            return np.asarray(cholesky_banded(bands, lower=True, check_finite=False))
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("the readings do not fix the state")


def _room(shares: Array, changes: Array) -> float:
    """How many times `changes` can be added to `shares` before one of them reaches ±1."""
    closing = float((np.abs(changes) / (1 - shares * np.sign(changes))).max())
    return 1 / max(closing, 1e-12)
