"""A point in the parameter set: the regularised Chebyshev centre, or projected least squares."""

import daqp
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.identify.membership import ShrinkingSet


def _minimize(hessian: Array, gradient: Array, normals: Array, offsets: Array) -> Array | None:
    point, _, flag, _ = daqp.solve(hessian, gradient, np.ascontiguousarray(normals), offsets, primal_tol=1e-10)
    return (point) if flag > 0 else None


def chebyshev(region: ShrinkingSet, previous: Array, smoothing: float) -> tuple[Array, bool]:
    """The θ that maximises r − μ |θ − previous|², where the ball of radius r about θ lies in the set.

    Lengths are measured where the set's box is the unit box. In fixed units, one well-known parameter would
    make the ball tiny, and leave the others' estimates stranded beside a face.
    Also returns whether it has settled: the same set would give it again.
    """
    size, radius = len(previous), np.maximum(region.radius, 1e-12)
    start = (previous - region.middle) / radius
    if len(region.normals) > 2 * size:
        normals, offsets = region.normals * radius, region.offsets - region.normals @ region.middle
        lengths = np.linalg.norm(normals, axis=1)
        rows = np.block([[normals / lengths[:, None], np.ones((len(normals), 1))], [np.zeros(size), -1.0]])
        # The slight curvature in r keeps the program strictly convex; r is at most 1.
        hessian = np.diag(np.append(np.full(size, 2 * smoothing), 1e-3))
        found = _minimize(hessian, np.append(-2 * smoothing * start, -1.0), rows, np.append(offsets / lengths, 0.0))
        if found is not None:
            return region.middle + radius * found[:size], bool(np.abs(found[:size] - start).sum() < 1e-6)
    # In a box, θ is `previous` pushed r away from each face, and r grows until the forces cost as much.
    ball, total = 1.0, 0.5 / smoothing
    for count, depth in enumerate(sorted(1 - abs(value) for value in start.tolist()), start=1):
        total += depth
        ball = min(ball, max(total / count, 0.0))
    if ball == 1:
        return region.middle, True
    return region.middle + radius * start.clip(ball - 1, 1 - ball), False


class LeastSquares:
    """Least squares over every sample, projected into the set in the metric of the data."""

    def __init__(self, guess: Array) -> None:
        # The ranges are ±1 and residuals come divided by their bound, so the prior weighs as one sample.
        self._information = np.eye(len(guess))
        self._moment = guess.copy()

    def add(self, regressor: Array, residual: Array) -> None:
        self._information += regressor.T.dot(regressor)
        self._moment += residual.dot(regressor)

    def estimate(self, region: ShrinkingSet) -> Array:
        size = self._information.trace()
        found = _minimize(self._information / size, -self._moment / size, region.normals, region.offsets)
        return region.middle if found is None else found
