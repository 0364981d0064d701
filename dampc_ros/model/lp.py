"""Many small linear programs over one polytope, with bounds that hold whatever the solver's accuracy."""

from dataclasses import dataclass

import daqp
import numpy as np

from dampc_ros.arrays import Array

# DAQP solves min ½|x|² − PULL cᵀx. Over the unit box that is the linear program up to dimension / PULL.
_PULL = 1e6
_INFEASIBLE = -1


@dataclass(frozen=True)
class Maxima:
    """One row a direction."""

    bounds: Array  # upper bounds, proven by weak duality
    points: Array  # maximisers; NaN where the solver gave none
    multipliers: Array  # of the polytope's rows
    empty: bool  # the solver found the polytope empty
    seconds: float  # spent inside the solver


def maximize(directions: Array, normals: Array, offsets: Array) -> Maxima:
    """Maximise each row of `directions` (of size about 1) over {|x| <= 1, normals x <= offsets}."""
    count, size = directions.shape
    upper = np.concatenate([np.ones(size), offsets])
    lower = np.full(len(upper), -1e30)
    lower[:size] = -1.0
    hessian, costs = np.eye(size), directions * -_PULL
    points, duals = np.full((count, size), np.nan), np.zeros((count, len(upper)))
    empty, seconds = False, 0.0
    for index in range(count):
        point, _, flag, info = daqp.solve(hessian, costs[index], normals, upper, lower, primal_tol=1e-8)
        seconds += info["solve_time"] + info["setup_time"]
        if flag > 0:
            points[index], duals[index] = point, info["lam"]
        empty = empty or flag == _INFEASIBLE
    # Any multipliers y >= 0 prove cᵀx <= yᵀ offsets + |c − normalsᵀ y|₁ over the unit box.
    multipliers = np.fmax(duals[:, size:], 0.0) / _PULL
    bounds = multipliers @ offsets + np.abs(directions - multipliers @ normals).sum(axis=1)
    return Maxima(bounds, points, multipliers, empty, seconds)


def is_empty(normals: Array, offsets: Array) -> bool:
    """A second opinion, from HiGHS, on whether {|x| <= 1, normals x <= offsets} is empty."""
    from scipy.optimize import linprog

    return bool(linprog(np.zeros(normals.shape[1]), normals, offsets, bounds=(-1, 1)).status == 2)
