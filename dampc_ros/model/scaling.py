"""The two small sums that are made of every reading."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.compiled import compiled
from dampc_ros.tolerances import ABSURD


@compiled
def to_scaled(values: Array, center: Array, scale: Array) -> Array:
    """Absurd values are clipped, so that nothing overflows."""
    return ((values - center) / scale).clip(-ABSURD, ABSURD)


@compiled
def stepped(matrix: Array, state: Array, command: Array) -> Array:
    """`matrix` times (state, command, 1)."""
    return matrix.dot(np.concatenate([state, command, (1.0,)]))
