"""Zero-order-hold discretisation of an uncertain plant, as a series in its parameters."""

import numpy as np
from scipy.linalg import expm

from dampc_ros.arrays import Array

# Faint directions of a sensitivity cost the solver a variable each. Together they may add this share of
# the stated disturbance instead.
_TRUNCATION_BUDGET = 0.1


def square(rates: Array) -> Array:
    """[A B] as the generator [[A, B], [0, 0]] of (x, u) under a held input."""
    n, size = rates.shape[-2:]
    return np.concatenate([rates, np.zeros((*rates.shape[:-2], size - n, size))], axis=-2)


def discretize(rates: Array, seconds: float) -> Array:
    """The discrete [A B] of the continuous [A B] under an input held for `seconds`."""
    return expm(square(rates) * seconds)[: len(rates)]


def series(base: Array, first: Array, then: Array, second: Array) -> Array:
    """The terms of order 0, 1 and 2 of exp(base + ...), as (3, size, size).

    Order 1 is the one in which `first` acts once. In order 2, it acts before `then`, or else `second` acts alone.
    """
    size, nothing = len(base), np.zeros_like(base)
    blocks = np.array([[base, first, second], [nothing, base, then], [nothing, nothing, base]])
    whole = expm(blocks.swapaxes(1, 2).reshape(3 * size, 3 * size))
    return whole[:size].reshape(size, 3, size).swapaxes(0, 1)


def _slope(base: Array, direction: Array) -> Array:
    """Of exp(base + θ direction) in θ."""
    return expm(np.block([[base, direction], [np.zeros_like(base), base]]))[: len(base), len(base) :]


def first_order(rates: Array, seconds: float) -> Array:
    """The terms in θ, to first order, of the discrete form of the continuous `rates` (1 + p, n, columns)."""
    base, *directions = square(rates) * seconds
    return np.array([expm(base), *(_slope(base, direction) for direction in directions)])[:, : rates.shape[1]]


def linearize(rates: Array, seconds: float, noise: Array) -> Array:
    """The affine discrete terms of the continuous `rates` (1 + p, states, columns), less their faint directions.

    Only the first states, one for each entry of `noise`, depend on θ. Everything is scaled.
    """
    n, dynamics = len(noise), first_order(rates, seconds)
    weight = np.maximum(noise, 1e-12)[:, None]
    for term in dynamics[1:]:
        left, values, right = np.linalg.svd(term[:n] / weight, full_matrices=False)
        for rank in range(1, n + 1):
            kept = weight * (left[:, :rank] * values[:rank]) @ right[:rank]
            kept[:, ~term[:n].any(axis=0)] = 0.0  # no rounding where there was nothing
            dropped = np.abs(term[:n] - kept).sum(axis=1)
            if (dropped <= _TRUNCATION_BUDGET * noise / (len(dynamics) - 1)).all():
                break
        term[:n], term[n:] = kept, 0.0
    return dynamics
