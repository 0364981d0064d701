"""A whole recording as one set of equations, whose unknowns are the state at every row.

Any path of the state explains the recording, given the right forces and errors of the readings. These functions look
for the path that needs the smallest: in the mean square, or in the worst case.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_solve_banded, cholesky_banded

from dampc_ros.arrays import Array
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.row_models import row_model
from dampc_ros.calibrate.unknowns import Values
from dampc_ros.model.description import Description

_RIDGES = (1e-14, 1e-11, 1e-8)  # on the diagonal, tried in turn where rounding leaves it indefinite
_FILLED_IN = 1e-3  # the weight of a value between two readings of a slow sensor
_TO_THE_EDGE = 0.85  # of the way, in each step of the interior-point method
_MOST_STEPS = 40
_MOST_LINEARISATIONS = 8
_NEAR = 0.05  # of a limit: after a step that moves no state by more, the next would be far smaller
_SETTLED = 0.005  # a step that gains less than this share ends it


@dataclass(frozen=True)
class Explanation:
    """A path, and what it takes to make the recording. Physical units, but for the path."""

    path: Array  # (rows, n), scaled and from the rig's centre
    forces: Array  # (rows − 1, n), as a `RowModel` has them; zero across a gap
    errors: Array  # (rows, measured)


def first_path(rig: Description, grid: Grid) -> Array:
    """The readings, their slopes for the velocities, and the centre for all else."""
    signals, n = rig.signals, rig.states
    speeds = np.zeros((len(grid.times), len(signals.measured_joints)))
    for part in grid.stretches:
        if part.stop - part.start > 1:
            speeds[part] = np.gradient(grid.positions[part][:, signals.reads_position], grid.period, axis=0)
    return np.nan_to_num((signals.placed(grid.positions, speeds) - rig.center[:n]) / rig.scale[:n])


class Smoother:
    """For the model at `values`, without its friction, and for paths that are `near` one.

    Each force rests on two rows, so the least-squares problem for the path is banded.
    """

    def __init__(self, rig: Description, grid: Grid, values: Values, near: Array) -> None:
        n, measured = rig.states, rig.signals.measured
        self._model, self.near = row_model(rig, grid, values, near), near
        self._is_read, weights = grid.is_read, np.where(grid.is_read, 1.0, _FILLED_IN)
        self._measured, self._units = measured, rig.scale[measured] * weights
        self._readings = (grid.positions - rig.center[measured]) * weights
        self._shape = len(grid.times) - 1, n
        self.linked = np.ones(len(grid.times) - 1, dtype=bool)
        self.linked[grid.starts[1:] - 1] = False
        # Each force's part in the bands of the normal equations, below the diagonal of its two rows.
        slopes = self._model.slopes
        padded = np.concatenate([slopes, np.zeros_like(slopes)], axis=-1)
        self._shifted = sliding_window_view(padded, 2 * n, axis=-1)[..., : 2 * n, :]

    def explained_by(self, path: Array) -> Explanation:
        errors = self._readings - path[:, self._measured] * self._units
        return Explanation(path, self._model.forces(path) * self.linked[:, None], errors)

    def _bands(self, weights: Array) -> Array:
        """(rows, n × 2 n), for the (rows − 1, n) `weights` of the squared forces."""
        slopes, n = self._model.slopes, self._shape[1]
        if slopes.ndim == 2:
            both = weights @ (self._shifted * slopes[..., None]).reshape(n, -1)
        else:
            products = np.zeros((len(slopes), 2 * n, 4 * n))
            np.matmul(slopes.swapaxes(1, 2) * weights[:, None], slopes, out=products[..., : 2 * n])
            both = products.reshape(len(slopes), -1)[
                :, np.add.outer((4 * n + 1) * np.arange(2 * n), np.arange(2 * n)).ravel()
            ]
        bands = np.zeros((len(both) + 1, 2 * n * n))
        bands[:-1] = both[:, : 2 * n * n]
        bands[1:] += both[:, 2 * n * n :]
        return bands

    @cached_property
    def _stretching(self) -> float:
        """The logarithm of the volume of the forces, for a unit volume of the path."""
        after = self._model.slopes[..., self._shape[1] :]
        return float((np.linalg.slogdet(after)[1] * self.linked).sum())

    def likeliest(
        self, near: Explanation, force_sizes: Array, error_sizes: Array
    ) -> tuple[Explanation, Callable[[], float]]:
        """The least squares of the forces and the errors over their sizes, which broadcast to their shapes.

        Also gives the way to the logarithm of the volume of the readings' spread under that model, which a likelihood
        needs. `near` only spares rounding errors.
        """
        rows, n = near.path.shape
        by_force = np.broadcast_to(force_sizes, self._shape) ** -2.0 * self.linked[:, None]
        by_error = np.broadcast_to(error_sizes, near.errors.shape) ** -2.0
        bands = self._bands(by_force)
        bands[:, 2 * n * self._measured] += by_error * self._units**2
        factor = _cholesky(bands.reshape(rows * n, 2 * n).T)
        pulls, gradient = self._model.pulls(by_force * near.forces), np.zeros((rows, n))
        gradient[:-1] -= pulls[:, :n]
        gradient[1:] -= pulls[:, n:]
        gradient[:, self._measured] += by_error * near.errors * self._units
        change = cho_solve_banded((factor, True), gradient.ravel(), check_finite=False).reshape(rows, n)

        def volume() -> float:
            weights = np.log(by_force[self.linked]).sum() + np.log(by_error[self._is_read]).sum()
            return float(np.log(factor[0]).sum() - self._stretching - weights / 2)

        return self.explained_by(near.path + change), volume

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


def has_hidden_curves(rig: Description) -> bool:
    """Whether the equations are nonlinear in a state that no reading shows, so that its path must be searched for."""
    return bool(np.isfinite(hidden_limits(rig)).any())


def hidden_limits(rig: Description) -> Array:
    """(2, n), as in a path: the limits of the unmeasured states in which the equations are curved; else infinite."""
    hidden, limits = (
        np.intersect1d(rig.signals.unmeasured, rig.physics.nonlinear_in).astype(int),
        np.outer([-1, 1], np.full(rig.states, np.inf)),
    )
    limits[:, hidden] = ((np.array([rig.lower, rig.upper]) - rig.center) / rig.scale)[:, hidden]
    return limits


def smoothed(rig: Description, grid: Grid, values: Values, force_sizes: Array, error_sizes: Array) -> Smoother:
    """A smoother that is `near` the likeliest path. On nonlinear equations, Gauss-Newton steps lead there.

    Those keep to the `hidden_limits`, beyond which a tangent may be useless, as that of an empty tank is.
    """
    smoother = Smoother(rig, grid, values, first_path(rig, grid))
    for _ in range(0 if rig.physics.is_linear else _MOST_LINEARISATIONS):
        path = smoother.likeliest(smoother.explained_by(smoother.near), force_sizes, error_sizes)[0].path
        path = path.clip(*hidden_limits(rig))
        change, smoother = np.abs(path - smoother.near).max(), Smoother(rig, grid, values, path)
        if change < _NEAR:
            break
    return smoother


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
