"""Many small linear programs over one polytope, with bounds that hold whatever the solver's accuracy."""

import functools
import time
from typing import NamedTuple

import daqp
import numpy as np

from dampc_ros.arrays import Array

# DAQP solves min ½|x|² − PULL cᵀx. Over the unit box that is the linear program up to dimension / PULL.
_PULL = 1e6
_INFEASIBLE = -1


class Maxima(NamedTuple):
    """One row a direction."""

    bounds: Array  # upper bounds, proven by weak duality
    points: Array  # maximisers; NaN where the solver gave none
    multipliers: Array  # of the polytope's rows
    empty: bool  # the solver found the polytope empty
    seconds: float  # spent inside the solver


@functools.lru_cache(maxsize=256)
def _constants(size: int, rows: int) -> tuple[Array, Array, Array]:
    return np.eye(size), np.ones(size), np.concatenate([-np.ones(size), np.full(rows, -1e30)])


def dual_bounds(directions: Array, normals: Array, offsets: Array, multipliers: Array) -> Array:
    """Any multipliers y >= 0 prove cᵀx <= yᵀ offsets + |c − normalsᵀ y|₁ over the unit box, for each direction c."""
    return multipliers @ offsets + np.abs(directions - multipliers @ normals).sum(axis=1)


def maximize(directions: Array, normals: Array, offsets: Array) -> Maxima:
    """Maximise each row of `directions` (of size about 1) over {|x| <= 1, normals x <= offsets}."""
    size = directions.shape[1]
    hessian, ones, lower = _constants(size, len(offsets))
    upper = np.concatenate([ones, offsets])
    costs, normals = np.multiply(directions, -_PULL, order="C"), np.ascontiguousarray(normals)  # DAQP ignores strides
    start = time.perf_counter()
    results = [daqp.solve(hessian, cost, normals, upper, lower, primal_tol=1e-8) for cost in costs]
    seconds = time.perf_counter() - start
    points = np.array([point if flag > 0 else np.nan * ones for point, _, flag, _ in results])
    duals = np.array([info["lam"] if flag > 0 else np.zeros(len(upper)) for _, _, flag, info in results])
    empty = any(flag == _INFEASIBLE for _, _, flag, _ in results)
    multipliers = np.fmax(duals[:, size:], 0.0) / _PULL
    return Maxima(dual_bounds(directions, normals, offsets, multipliers), points, multipliers, empty, seconds)


def is_empty(normals: Array, offsets: Array) -> bool:
    """A second opinion, from HiGHS, on whether {|x| <= 1, normals x <= offsets} is empty."""
    from scipy.optimize import linprog

    return bool(linprog(np.zeros(normals.shape[1]), normals, offsets, bounds=(-1, 1)).status == 2)
