"""Parameters that may jump at any time. Their ranges never shrink, but their estimates follow."""

import numpy as np

from dampc_ros.arrays import Array

_DAMPING = 8.0  # a sample in which the half-range is worth twice the disturbance bound moves the estimate halfway
_DAMPING_OF_A_MASS = 18.0  # the same for three times. With less, the friction in a gentle stop passes for a weight


def for_any_value(rows: Array, bounds: Array, varies: np.ndarray) -> tuple[Array, Array]:
    """What the rows of a sample say of the other parameters, whatever those that vary were."""
    return rows * ~varies, bounds + np.abs(rows[:, varies]).sum(axis=1)


def followed(theta: Array, regressor: Array, residual: Array, varies: np.ndarray, is_mass: np.ndarray) -> Array:
    """The scaled `theta`, with the entries that vary moved towards `regressor` θ ≈ `residual`.

    It is a damped projection (normalised least mean squares), which forgets as fast as new data come.
    """
    slopes, moved = regressor[:, varies], theta.copy()
    normal = slopes.T.dot(slopes) + np.diag(np.where(is_mass, _DAMPING_OF_A_MASS, _DAMPING)[varies])
    moved[varies] += np.linalg.solve(normal, (residual - regressor.dot(theta)).dot(slopes))
    return moved.clip(-1, 1)
