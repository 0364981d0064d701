"""The gain G from a linear plant's signals to its forces, and bounds on it over a box of parameters. Scaled units."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Gains:
    """G = Σ θ_p linear[p] + Σ θ_p θ_q quadratic[p, q]. Each array ends in (directions, signals)."""

    linear: Array
    quadratic: Array

    def padded(self, directions: int, signals: int) -> "Gains":
        """With zeros, up to so many."""
        added = [(0, directions - self.linear.shape[1]), (0, signals - self.linear.shape[2])]
        return Gains(*(np.pad(each, [(0, 0)] * (each.ndim - 2) + added) for each in (self.linear, self.quadratic)))

    def at(self, theta: Array) -> Array:
        return np.einsum("p,pds->ds", theta, self.linear + np.einsum("q,pqds->pds", theta, self.quadratic))

    def slopes(self, theta: Array) -> Array:
        """(p, directions, signals): the derivatives of G."""
        return self.linear + np.einsum("q,pqds->pds", theta, self.quadratic + self.quadratic.swapaxes(0, 1))

    def curvature(self, radius: Array) -> Array:
        """(p, directions, signals): their sum bounds what the `slopes` leave out, within `radius` of where they are."""
        return np.einsum("p,q,pqds->pds", radius, radius, np.abs(self.quadratic))

    def largest_change(self, center: Array, radius: Array) -> Array:
        """A bound on |G − G(center)|, for θ within `center` ± `radius`."""
        return (radius[:, None, None] * np.abs(self.slopes(center)) + self.curvature(radius)).sum(axis=0)
