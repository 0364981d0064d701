"""Zero-order-hold discretisation of an uncertain plant, with a sound bound on what linearising drops."""

import itertools

import numpy as np
from scipy.linalg import expm

from dampc_ros.arrays import Array

# Faint directions of a sensitivity cost the solver a variable each. Together they may add this share of
# the stated disturbance instead.
_TRUNCATION_BUDGET = 0.1


def square(rates: Array) -> Array:
    """[A B] as the generator [[A, B], [0, 0]] of (x, u) under a held input."""
    n, size = rates.shape[-2:]
    return np.pad(rates, [(0, 0)] * (rates.ndim - 2) + [(0, size - n), (0, 0)])


def discretize(rates: Array, seconds: float) -> Array:
    """The discrete [A B] of the continuous [A B] under an input held for `seconds`."""
    return expm(square(rates) * seconds)[: len(rates)]


def _dyson(base: Array, *directions: Array) -> Array:
    """The term of exp(base + Σ directions) in which each direction acts once, in the given order."""
    size, blocks = len(base), len(directions) + 1
    matrix = np.kron(np.eye(blocks), base)
    for index, direction in enumerate(directions):
        matrix[index * size : (index + 1) * size, (index + 1) * size : (index + 2) * size] = direction
    return expm(matrix)[:size, -size:]


def first_order(rates: Array, seconds: float) -> Array:
    """The terms in θ, to first order, of the discrete form of the continuous `rates` (1 + p, n, columns)."""
    base, *directions = square(rates) * seconds
    return np.array([expm(base), *(_dyson(base, direction) for direction in directions)])[:, : rates.shape[1]]


def _remainder(base: Array, directions: Array, rest: Array) -> Array:
    """Entrywise bound on exp(base + Σ θ_p directions_p + E) less its first order in θ, for |θ| <= 1, |E| <= `rest`."""
    bound = np.zeros_like(base)
    for (i, first), (j, second) in itertools.combinations_with_replacement(enumerate(directions), 2):
        term = _dyson(base, first, second)
        bound += np.abs(term if i == j else term + _dyson(base, second, first))
    # Orders three and up: |exp(M t)| <= exp(M♯ t), where M♯ keeps the diagonal and takes the rest's size.
    majorant = np.abs(base)
    np.fill_diagonal(majorant, np.diag(base))
    spread = np.abs(directions).sum(axis=0)
    low_orders = expm(majorant) + _dyson(majorant, spread) + _dyson(majorant, spread, spread)
    return bound + np.maximum(expm(majorant + spread + rest) - low_orders, 0.0)


def linearize(rates: Array, rest: Array, seconds: float, noise: Array) -> tuple[Array, Array]:
    """Affine discrete dynamics of the continuous `rates` (1 + p, states, columns), and the error of each state.

    The true rates may be off by `rest`, entry by entry. Only the first states, one for each entry of `noise`,
    depend on θ. Everything is scaled: the error holds for every θ and every column's value in [−1, 1].
    """
    n = len(noise)
    generators, dynamics = square(rates) * seconds, first_order(rates, seconds)
    error = _remainder(generators[0], generators[1:], square(rest) * seconds)[:n].sum(axis=1)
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
        error += dropped
    return dynamics, error
