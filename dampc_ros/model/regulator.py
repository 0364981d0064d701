"""The linear-quadratic regulator and the steady Kalman filter, which several parts start from."""

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array


def lqr(dynamics: Array, state_weight: Array, input_weight: Array) -> Array:
    """The linear-quadratic regulator's K for the discrete [A B]."""
    a, b = np.hsplit(dynamics, [len(dynamics)])
    value = scipy.linalg.solve_discrete_are(a, b, state_weight, input_weight)
    return -np.linalg.solve(input_weight + b.T @ value @ b, b.T @ value @ a)


def kalman_gain(transition: Array, seen: Array, noise: Array, reading_noise: Array) -> Array:
    """The regulator's dual: the steady L of x += L (y − `seen` x), for these two covariances."""
    predicted = scipy.linalg.solve_discrete_are(transition.T, seen.T, noise, reading_noise)
    return np.asarray(np.linalg.solve(seen @ predicted @ seen.T + reading_noise, seen @ predicted).T)
