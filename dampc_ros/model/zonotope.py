"""The disturbance of an estimated state, as a set much thinner than the box around it. Scaled units.

Every reading's error and every force moves several states at once, so the box's corners cannot be reached.
"""

from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array

_DIRECTIONS = 6  # for each state
_ALIKE = 0.98  # the cosine beyond which a direction stands in for a generator
_NOTHING_LEFT = 1e-12  # of each state's extent: smaller rests are rounding errors, whose squares would soon underflow


@dataclass(frozen=True, eq=False)
class DisturbanceHull:
    """The convex hull of the zonotope {generators d : |d| <= 1} and of a box. It lies within ±`around`."""

    generators: Array  # (n, any)
    box: Array  # (n,)
    around: Array  # (n,)

    def saving(self, directions: Array) -> Array:
        """How much less far it reaches along each of (..., n) `directions` than ±`around` does."""
        flat = directions.reshape(-1, len(self.box))
        sizes = np.abs(flat)
        reach = np.maximum(np.abs(flat @ self.generators).sum(axis=1), sizes @ self.box)
        return np.maximum(sizes @ self.around - reach, 0.0).reshape(directions.shape[:-1])

    def with_zeros(self, states: int) -> "DisturbanceHull":
        """For a system with so many more states, which nothing disturbs."""
        box, around = (np.pad(sizes, (0, states)) for sizes in (self.box, self.around))
        return replace(self, generators=np.pad(self.generators, ((0, states), (0, 0))), box=box, around=around)


def reduce_order(generators: Array) -> Array:
    """The generators of a zonotope that holds that of (n, many) `generators`, and is not much larger.

    Each is split into parts along a few directions and a rest. The parts are added up, and the rests are boxed.
    """
    units = np.abs(generators).sum(axis=1, keepdims=True) + 1e-300
    rests, kept = generators / units, []
    for _ in range(_DIRECTIONS * len(generators)):
        lengths = np.linalg.norm(rests, axis=0)
        if lengths.max() < _NOTHING_LEFT:
            break
        direction = rests[:, lengths.argmax()] / lengths.max()
        parts = direction @ rests
        parts *= np.abs(parts) >= _ALIKE * lengths
        rests = rests - np.outer(direction, parts)
        kept.append(direction * np.abs(parts).sum())
    return units * np.column_stack([*kept, np.diag(np.abs(rests).sum(axis=1))])
