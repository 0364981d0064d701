"""How much a sample will teach of each parameter. It is a forecast for the cost, and no proof rests on it."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.error_dynamics import ErrorDynamics
from dampc_ros.model.system import System

_WINDOW = 16  # samples: about the longest that the identifier adds up


def by_steps(system: System) -> Array:
    """(p, n, n + m + 1): each parameter's effect on a step of the state, over that state's disturbance."""
    noise = np.maximum(system.noise, 1e-3 * system.noise.max() + 1e-6)
    return system.terms[1:] / noise[:, None]


def by_forces(system: System, errors: ErrorDynamics) -> Array:
    """(p, equations, n + m + 1): the same as a force in each equation, over the least force that the readings show.

    That is the equation's own bound, and what it takes to move a reading by twice its error in half a window. A set
    shrinks by its best window and not by their sum, so each sample counts for its share of one.
    """
    pushes, observer = errors.moments.pushes, errors.observer
    if not (is_forced := pushes.own_forces > 0).any():
        return by_steps(system)
    effects = errors.moments.effects(pushes.rates).sum(axis=1)[:, is_forced]
    n = len(effects)
    moved = sum(np.linalg.matrix_power(system.dynamics[0, :n, :n], age) @ effects for age in range(_WINDOW // 2))
    clarity = np.abs(np.asarray(moved)[observer.sensors]) / np.maximum(observer.error, 1e-9)[:, None]
    least = pushes.own_forces[is_forced] + 2 / np.maximum(clarity.max(axis=0), 1e-9)
    return np.linalg.pinv(effects) @ system.terms[1:, :n] / (least[:, None] * _WINDOW)
