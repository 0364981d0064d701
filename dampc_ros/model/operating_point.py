"""The equilibrium that a rig's states and inputs are measured from."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.sets import Polytope

_INSIDE = 1e-6


def operating_point(balance: Array, lower: Array, upper: Array, mixed: Polytope) -> Array | None:
    """An (x, u) strictly within the limits with `balance` (x, u, 1) = 0, or None if there is none.

    It is zero where that will do, and otherwise as near the middle of the limits as it can be.
    """
    if not balance[:, -1].any() and (lower < 0).all() and (upper > 0).all() and (mixed.offsets > 0).all():
        return np.zeros(len(lower))
    limits, rows, wanted = with_unit_limits(balance, lower, upper, mixed)
    point: Array = np.linalg.lstsq(rows, wanted, rcond=None)[0].astype(float)
    if not limits.contains(point, -0.1):
        point = deepest(limits, rows, wanted)
    if not limits.contains(point, -_INSIDE) or np.abs(rows @ point - wanted).max() > 1e-11:
        return None
    return (upper + lower) / 2 + (upper - lower) / 2 * point


def with_unit_limits(balance: Array, lower: Array, upper: Array, mixed: Polytope) -> tuple[Polytope, Array, Array]:
    """In units that make `lower` to `upper` the unit box: the limits, and the balance as rows · point = wanted."""
    middle, half = (upper + lower) / 2, (upper - lower) / 2
    sizes = np.maximum(np.abs(balance[:, :-1] * half).max(axis=1), 1e-300)
    rows, wanted = balance[:, :-1] * half / sizes[:, None], -balance @ np.append(middle, 1.0) / sizes
    box = Polytope.box(-np.ones(len(half)), np.ones(len(half)))
    others = Polytope(mixed.normals, mixed.offsets - mixed.normals @ middle).scaled(half)
    limits = Polytope(np.vstack([box.normals, others.normals]), np.concatenate([box.offsets, others.offsets]))
    return limits, rows, wanted


def deepest(limits: Polytope, rows: Array, wanted: Array) -> Array:
    """The solution of `rows` x = `wanted` that lies deepest within `limits`; NaN if there is none."""
    from scipy.optimize import linprog

    depth = np.column_stack([limits.normals, np.ones(len(limits.offsets))])
    cost = -np.eye(depth.shape[1])[-1]
    found = linprog(cost, depth, limits.offsets, np.pad(rows, ((0, 0), (0, 1))), wanted, bounds=(None, None))
    if found.status:
        return np.full(limits.dimension, np.nan)
    point = found.x[:-1]
    return point + np.linalg.lstsq(rows, wanted - rows @ point, rcond=None)[0]  # to the last digits
