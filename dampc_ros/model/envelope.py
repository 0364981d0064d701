"""Worst cases over the motions that keep to the limits, which are far fewer than the corners of the limits."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.lp import maximize
from dampc_ros.model.system import System

_MOST_STATES = 10  # beyond this the linear programs take too long, and the corners serve
_LEAST_NOISE = 1e-3  # keeps the set of motions from being flat
_FORESIGHT = 5  # samples for which a motion is known to keep to the limits
_MOST_ROUNDS = 6
_WORTH_A_ROUND = 0.8  # a bound must have shrunk to this for another to follow


def largest_over_motions(system: System, functions: Array, by_parameters: Array | None = None) -> Array:
    """A bound on the size of each linear function of a motion within the limits.

    `functions` is (..., samples, n + m): the weights of the scaled (x, u) at each sample in turn. `by_parameters` is
    (n,), and bounds what the parameters add to a step; by default, by their effect at the corners of the limits.
    """
    n, (samples, size) = system.states, functions.shape[-2:]
    flat = functions.reshape(-1, samples * size)
    corners = np.abs(flat).sum(axis=1)
    if n > _MOST_STATES or samples < 2 or not len(flat):
        return corners.reshape(functions.shape[:-2])
    # Each state follows from the one before, give or take the disturbance and all that the parameters can do.
    steps = np.kron(np.eye(samples - 1, samples, 1), np.eye(n, size))
    steps -= np.kron(np.eye(samples - 1, samples), system.dynamics[0])
    by_parameters = np.abs(system.terms[1:]).sum(axis=(0, 2)) if by_parameters is None else by_parameters
    slack = np.maximum(system.noise + by_parameters, _LEAST_NOISE)
    directions = flat / np.maximum(corners, 1e-300)[:, None]
    shares = maximize(directions, np.vstack([steps, -steps]), np.tile(slack, 2 * (samples - 1))).bounds
    return (corners * np.minimum(shares, 1.0)).reshape(functions.shape[:-2])


def largest_at_a_sample(system: System, rows: Array, by_parameters: Array) -> Array:
    """The largest size of (..., n + m + 1) `rows` on (x, u, 1), at a sample from which the motion keeps the limits."""
    functions = np.zeros((*rows.shape[:-1], _FORESIGHT, len(system.scale)))
    functions[..., 0, :] = rows[..., :-1]
    return largest_over_motions(system, functions, by_parameters) + np.abs(rows[..., -1])


def parameter_effects(system: System) -> Array:
    """(n,): the most that all parameters add to a step of a motion that stays within the limits.

    At the corners of the limits a stiff spring is stretched by twice the travel, which no such motion survives. Each
    bound leaves fewer motions, and so proves a smaller one.
    """
    effects = np.abs(system.terms[1:]).sum(axis=(0, 2))
    for _ in range(_MOST_ROUNDS):
        before, effects = effects, largest_at_a_sample(system, system.terms[1:], effects).sum(axis=0)
        if not (effects < _WORTH_A_ROUND * before).any():
            break
    return effects
