"""What a model that is affine in θ leaves out, and how that shrinks with the parameter set. Scaled units.

A step of the true plant is a power series in θ. Let F be a series whose coefficients are at least as large as those
of the terms that are left out. Within θc ± η those terms then differ from their value at θc, which is known, by at
most F(|θc| + η) − F(|θc|). That goes to zero with η.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from dampc_ros.arrays import Array
from dampc_ros.model import zoh

_TINY = 1e-20


@dataclass(frozen=True, eq=False)
class Remainder:
    """Of a plant with the matrices terms[0] + Σ θ_p terms[1 + p] + Σ θ_p θ_q products[p, q], on (x, u, 1)."""

    terms: Array  # (1 + p, n, n + m + 1)
    products: Array  # (p, p, n, n + m + 1): the error of a mass's inverse times that of another parameter
    seconds: float | None  # for which the matrices, as rates, are held; None if they are discrete already
    affine: Array  # (1 + p, n, n + m + 1): the discrete terms that the controller uses
    states: int  # the first so many depend on θ; a motor's force does not

    def at(self, theta: Array) -> Array:
        """(states, n + m + 1): the true step less the affine one."""
        weights = np.append(1.0, theta)
        true = _weighted(weights, self.terms) + _by_pairs(theta, self.products)
        true = true if self.seconds is None else zoh.discretize(true, self.seconds)
        return (true - _weighted(weights, self.affine))[: self.states]

    def spread(self, center: Array, radius: Array) -> Array:
        """(states, n + m + 1): a bound on each entry of at(θ) − at(center), for θ within `center` ± `radius`."""
        return np.maximum(self._majorant(np.abs(center) + radius) - self._majorant(np.abs(center)), 0.0)

    def slopes(self, center: Array) -> Array:
        """(p, states, n + m + 1): the derivatives of `at`, exact to rounding by a step along the imaginary axis."""
        return np.array([self.at(center + _TINY * 1j * unit).imag / _TINY for unit in np.eye(len(center))])

    def curvature(self, center: Array, radius: Array) -> Array:
        """As `spread`, for what is left once the `slopes` are taken out too. It goes to zero much faster."""
        bound = _by_pairs(radius, self._low_orders[1])
        if self.seconds is not None:
            far, near = (self._high_orders(sizes, self.seconds) for sizes in (np.abs(center) + radius, np.abs(center)))
            bound = bound + np.maximum(far - near, 0.0)
        return bound[: self.states]

    @cached_property
    def largest(self) -> Array:
        """(states,): the most that it can be in each state, over the whole ranges and within the limits."""
        return self._majorant(np.ones(len(self.products))).sum(axis=1)

    def _majorant(self, sizes: Array) -> Array:
        """F, entry by entry."""
        first, second = self._low_orders
        bound = _weighted(sizes, first) + _by_pairs(sizes, second)
        return (bound if self.seconds is None else bound + self._high_orders(sizes, self.seconds))[: self.states]

    @cached_property
    def _low_orders(self) -> tuple[Array, Array]:
        """The sizes of the exact coefficients of θ_p, which `affine` may have trimmed, and of θ_p θ_q."""
        if self.seconds is None:
            return np.abs(self.terms - self.affine)[1:], np.abs(self.products)
        base, *directions = zoh.square(self.terms) * self.seconds
        products, second = zoh.square(self.products) * self.seconds, np.zeros_like(self.products)
        for p, q in itertools.combinations_with_replacement(range(len(directions)), 2):
            orders = {(p, q), (q, p)}
            term = sum(zoh.series(base, directions[i], directions[j], products[i, j])[2] for i, j in orders)
            second[p, q] = np.abs(term)[: second.shape[2]]
        return np.abs(zoh.first_order(self.terms, self.seconds) - self.affine)[1:], second

    def _high_orders(self, sizes: Array, seconds: float) -> Array:
        """Orders three and up: |exp(M t)| <= exp(M♯ t), where M♯ keeps the diagonal and takes the rest's size."""
        base = zoh.square(self.terms[0]) * seconds
        base = np.where(np.eye(len(base)), base, np.abs(base))
        first = zoh.square(_weighted(sizes, np.abs(self.terms[1:]))) * seconds
        second = zoh.square(_by_pairs(sizes, np.abs(self.products))) * seconds
        beyond = expm(base + first + second) - zoh.series(base, first, first, second).sum(axis=0)
        return np.maximum(beyond[: self.terms.shape[1]], 0.0)


def _weighted(weights: Array, matrices: Array) -> Array:
    """Σ weights[p] matrices[p], in a fifth of the time of `np.tensordot`."""
    return weights.dot(matrices.reshape(len(weights), math.prod(matrices.shape[1:]))).reshape(matrices.shape[1:])


def _by_pairs(weights: Array, matrices: Array) -> Array:
    """Σ weights[p] weights[q] matrices[p, q]."""
    return _weighted(weights, _weighted(weights, matrices))
