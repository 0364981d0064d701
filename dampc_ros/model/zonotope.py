"""Order reduction of zonotopes {G d : |d| <= 1}."""

import numpy as np

from dampc_ros.arrays import Array

# The least, that for each row, and the most. With half of these, an error that rings comes out a quarter larger.
_LEAST_ORDER, _ORDER_BY_ROW, _MOST_ORDER = 48, 12, 96
_SURPLUS = 1.2  # times the order: up to this nothing is done
_ROUNDS = 4


def reduce_order(generators: Array, order: int = 0) -> Array:
    """The generators of a zonotope that holds that of (n, many) `generators`: about `order` for each of its n rows.

    The longest are kept. Each other is split, by matching pursuit, into parts that lengthen those, and a rest. The
    rests are boxed. By default, the order grows with n.
    """
    count = (order or min(max(_ORDER_BY_ROW * len(generators), _LEAST_ORDER), _MOST_ORDER)) * len(generators)
    if generators.shape[1] <= _SURPLUS * count + len(generators):
        return generators
    units = np.abs(generators).sum(axis=1, keepdims=True) + 1e-300
    lengths = np.linalg.norm(scaled := generators / units, axis=0) + 1e-150
    others, kept = np.split(np.argsort(lengths), [-count])
    directions, rests, lengths = scaled[:, kept] / lengths[kept], scaled[:, others], lengths[kept]
    rough = directions.astype(np.float32)  # any choice of the nearest is sound
    for _ in range(_ROUNDS):
        alike = rests.T.astype(np.float32) @ rough
        nearest = np.abs(alike, out=alike).argmax(axis=1)
        parts = (rests * directions[:, nearest]).sum(axis=0)
        rests -= directions[:, nearest] * parts
        lengths += np.bincount(nearest, np.abs(parts), count)
    return units * np.hstack([directions * lengths, principal_box(rests)])


def principal_box(generators: Array) -> Array:
    """(n, n): generators of a box along the principal axes of (n, many) `generators`, that holds their zonotope."""
    units = np.abs(generators).sum(axis=1, keepdims=True) + 1e-300
    scaled = generators / units
    axes = np.linalg.eigh(scaled @ scaled.T)[1]
    return units * axes * np.abs(axes.T @ scaled).sum(axis=1)
