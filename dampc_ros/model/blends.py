"""A row as a sum of other rows whose bounds are known, such that its own bound is small."""

import numpy as np

from dampc_ros.arrays import Array


def cheapest_blend(wanted: Array, parts: Array, costs: Array, rounds: int) -> Array:
    """(..., parts) amounts with amounts @ `parts` = `wanted`, for which |amounts| @ `costs` is about the least.

    Every step of the reweighted least squares is an exact solution, so safety does not rest on its convergence.
    """
    parts, used = parts / costs[:, None], parts.any(axis=0)
    parts, wanted = parts[:, used], wanted[..., used]
    units = np.abs(parts).max(axis=0)
    parts, wanted = parts / units, wanted / units
    weights = np.ones((*wanted.shape[:-1], len(parts)))
    for _ in range(rounds):
        weighted = parts * weights[..., None]
        amounts = (weighted @ np.linalg.solve(parts.T @ weighted, wanted[..., None]))[..., 0]
        weights = np.abs(amounts) / (np.abs(amounts).max(axis=-1, keepdims=True) + 1e-300) + 1e-4
    return amounts / costs
