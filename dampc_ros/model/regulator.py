"""The linear-quadratic regulator, which several parts start from."""

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array


def lqr(dynamics: Array, state_weight: Array, input_weight: Array) -> Array:
    """The linear-quadratic regulator's K for the discrete [A B]."""
    a, b = np.hsplit(dynamics, [len(dynamics)])
    value = scipy.linalg.solve_discrete_are(a, b, state_weight, input_weight)
    return -np.linalg.solve(input_weight + b.T @ value @ b, b.T @ value @ a)
