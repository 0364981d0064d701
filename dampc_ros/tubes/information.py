"""The predicted information of a sample on each parameter. It is a forecast for the cost, and no proof rests on it."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.model import zoh
from dampc_ros.model.system import System

_WINDOW = 16  # samples: about the longest that the identifier adds up


def by_steps(system: System) -> Array:
    """(p, n, n + m + 1): each parameter's effect on a step of the state, over that state's disturbance."""
    noise = np.maximum(system.noise, 1e-3 * system.noise.max() + 1e-6)
    return system.terms[1:] / noise[:, None]


def by_forces(system: System, estimation: Estimation) -> Array:
    """(p, equations, n + m + 1): each parameter's force in each equation, over the least that the readings show.

    That is the equation's own bound, and what it takes to move a reading by twice its error in half a window. A set
    shrinks by its best window and not by their sum, so each sample counts for its share of one. With a fine
    sensor, the best is a single sample.
    """
    rig, parts, observer = estimation.rig, estimation.parts, estimation.observer
    if observer is None or not (is_forced := parts.own_force_rates > 0).any():
        return by_steps(system)
    effects = np.eye(len(is_forced))[:, is_forced]
    if rig.continuous:
        effects = zoh.discretize(np.hstack([parts.rates[0, :, : len(effects)], effects]), rig.sample_time)[
            :, len(effects) :
        ]
    n = len(effects)
    moved = np.cumsum(
        [np.linalg.matrix_power(system.dynamics[0, :n, :n], age) @ effects for age in range(_WINDOW // 2)], axis=0
    )
    clarity = (np.abs(moved[:, observer.sensors]) / np.maximum(observer.error, 1e-9)[:, None]).max(axis=1)
    least = parts.own_force_rates[is_forced] + 2 / np.maximum(clarity, 1e-9)
    by_sample = (least * 2 * np.arange(1, len(least) + 1)[:, None]).min(axis=0)
    return np.linalg.pinv(effects) @ system.terms[1:, :n] / by_sample[:, None]
