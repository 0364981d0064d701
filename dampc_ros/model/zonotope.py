"""Order reduction of zonotopes {G d : |d| <= 1}."""

import numpy as np

from dampc_ros.arrays import Array

_ORDER = 48  # with half of this, an observer's error that rings comes out half as large again
_SURPLUS = 1.2  # times the order: up to this nothing is done
_ROUNDS = 4


def reduce_order(generators: Array, order: int = _ORDER) -> Array:
    """The generators of a zonotope that holds that of (n, many) `generators`: about `order` for each of its n rows.

    The longest are kept. Each other is split, by matching pursuit, into parts that lengthen those, and a rest. The
    rests are boxed.
    """
    count = order * len(generators)
    if generators.shape[1] <= _SURPLUS * count + len(generators):
        return generators
    units = np.abs(generators).sum(axis=1, keepdims=True) + 1e-300
    lengths = np.linalg.norm(scaled := generators / units, axis=0) + 1e-150
    others, kept = np.split(np.argsort(lengths), [-count])
    directions, rests, lengths = scaled[:, kept] / lengths[kept], scaled[:, others], lengths[kept]
    for _ in range(_ROUNDS):
        nearest = np.abs(rests.T @ directions).argmax(axis=1)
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
