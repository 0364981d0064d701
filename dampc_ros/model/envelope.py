"""Worst cases over the motions that keep to the limits, which are far fewer than the corners of the limits."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.lp import maximize
from dampc_ros.model.system import System

_MOST_STATES = 10  # beyond this the linear programs take too long, and the corners serve
_LEAST_NOISE = 1e-3  # keeps the set of motions from being flat


def largest_over_motions(system: System, functions: Array) -> Array:
    """A bound on the size of each linear function of a motion within the limits.

    `functions` is (..., samples, n + m): the weights of the scaled (x, u) at each sample in turn.
    """
    n, (samples, size) = system.states, functions.shape[-2:]
    flat = functions.reshape(-1, samples * size)
    corners = np.abs(flat).sum(axis=1)
    if n > _MOST_STATES or samples < 2 or not len(flat):
        return corners.reshape(functions.shape[:-2])
    # Each state follows from the one before, give or take the disturbance and all that the parameters can do.
    steps = np.kron(np.eye(samples - 1, samples, 1), np.eye(n, size))
    steps -= np.kron(np.eye(samples - 1, samples), system.dynamics[0])
    slack = np.maximum(system.noise + np.abs(system.terms[1:]).sum(axis=(0, 2)), _LEAST_NOISE)
    directions = flat / np.maximum(corners, 1e-300)[:, None]
    shares = maximize(directions, np.vstack([steps, -steps]), np.tile(slack, 2 * (samples - 1))).bounds
    return (corners * np.minimum(shares, 1.0)).reshape(functions.shape[:-2])
