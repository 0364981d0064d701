"""From physical units to scaled ones."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.tolerances import ABSURD


def to_scaled(values: Array, center: Array, scale: Array) -> Array:
    """Absurd values are clipped, so that nothing overflows."""
    return np.minimum(np.maximum((values - center) / scale, -ABSURD), ABSURD)
