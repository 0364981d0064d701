"""The gain G from the plant's signals to its pushes, and bounds on it over a box of parameters. Scaled units."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array

_UNBOUNDED = 1e30


class Enclosed(NamedTuple):
    """G is within the sum of `by_parameter` and `strays` of `middle`. Each ends in (directions, signals)."""

    middle: Array
    by_parameter: Array
    strays: Array  # what no single parameter owns


@dataclass(frozen=True, eq=False)
class Gains:
    """G = (I − Δ H)⁻¹ Δ, where Δ is Σ θ_p linear[p] + Σ θ_p θ_q quadratic[p, q], give or take `stray`.

    H is the `feedthrough`: a signal with an acceleration in it feels each push at once. It is zero on a chain, whose
    masses enter by their inverses. Each array ends in (directions, signals).
    """

    linear: Array
    quadratic: Array
    stray: Array
    feedthrough: Array  # transposed
    # The part of the plant's rates that the observer's model lacks, as that has no schedule for the curves:
    unobserved: Array
    unobserved_rate: Array  # a bound on the rates of the smooth curves in it
    unobserved_rest: Array  # and on the size of the others

    @classmethod
    def zeros(cls, parameters: int, directions: int, signals: int) -> "Gains":
        orders = {"linear": 1, "quadratic": 2}
        return cls(*(np.zeros((*[parameters] * orders.get(each.name, 0), directions, signals)) for each in fields(cls)))

    def padded(self, directions: int, signals: int) -> "Gains":
        """With zeros, up to so many."""
        arrays, added = vars(self), [(0, directions - self.stray.shape[0]), (0, signals - self.stray.shape[1])]
        return replace(
            self, **{name: np.pad(each, [(0, 0)] * (each.ndim - 2) + added) for name, each in arrays.items()}
        )

    @property
    def largest_echo(self) -> Array:
        """(directions, directions): a bound on Δ H over the whole ranges."""
        largest = np.abs(self.linear).sum(axis=0) + np.abs(self.quadratic).sum(axis=(0, 1)) + self.stray
        return largest @ np.abs(self.feedthrough.T)

    def _own(self, theta: Array) -> Array:
        """Δ, without its stray."""
        return np.einsum("p,pds->ds", theta, self.linear + np.einsum("q,pqds->pds", theta, self.quadratic))

    def _own_slopes(self, theta: Array) -> Array:
        return self.linear + np.einsum("q,pqds->pds", theta, self.quadratic + self.quadratic.swapaxes(0, 1))

    def _own_curvature(self, radius: Array) -> Array:
        return np.einsum("p,q,pqds->pds", radius, radius, np.abs(self.quadratic))

    def _echoes(self, own: Array) -> tuple[Array, Array]:
        """(I − Δ H)⁻¹ and (I − H Δ)⁻¹. To first order, a change of Δ changes G by itself between these two."""
        through = self.feedthrough.T
        before = np.linalg.inv(np.eye(len(own)) - own @ through).astype(float)
        return before, np.eye(len(through)) + through @ before @ own

    def _repeated(self, change: Array, through: Array) -> Array:
        """What a `change` of Δ adds to itself by being fed `through`, again and again."""
        echo = change @ through
        if np.abs(np.linalg.eigvals(echo)).max(initial=0.0) >= 1:
            return np.full(change.shape, _UNBOUNDED)
        return np.linalg.solve(np.eye(len(echo)) - echo, echo @ change).astype(float)

    def at(self, theta: Array) -> Array:
        """G, without the stray."""
        own = self._own(theta)
        return self._echoes(own)[0] @ own

    def slopes(self, theta: Array) -> Array:
        """(p, directions, signals): the derivatives of G."""
        before, after = self._echoes(self._own(theta))
        return before @ self._own_slopes(theta) @ after

    def beyond_slopes(self, center: Array, radius: Array) -> Array:
        """A bound on what the `slopes` leave out, for θ within `center` ± `radius`."""
        before, after = self._echoes(self._own(center))
        rest = self._own_curvature(radius).sum(axis=0) + self.stray
        change = np.tensordot(radius, np.abs(self._own_slopes(center)), 1) + rest
        return np.abs(before) @ (rest + self._repeated(change, np.abs(self.feedthrough.T @ before))) @ np.abs(after)

    def nonlinear_part(self, center: Array, radius: Array) -> tuple[Array, Array]:
        """Bounds on the push of all in Δ that is not linear in θ − `center`: by the signals, and by the pushes.

        The pushes are those along the directions of `turning`, and are what the plant at `center` lacks.
        """
        before, after = self._echoes(self._own(center))
        rest = self._own_curvature(radius).sum(axis=0) + self.stray
        return rest @ np.abs(after), rest @ np.abs(self.feedthrough.T @ before)

    def turning(self, gain: Array) -> Array:
        """(directions, directions): I + G H. Under this `gain`, a force w pushes by that times w."""
        return np.eye(len(gain)) + gain @ self.feedthrough.T

    def largest_change(self, center: Array, radius: Array) -> Array:
        """A bound on |G − G(center)| in that box."""
        return np.tensordot(radius, np.abs(self.slopes(center)), 1) + self.beyond_slopes(center, radius)

    def enclosed(self, center: Array, radius: Array) -> Enclosed:
        """The same about the middle of what G can be, which is tighter where an inertia has a wide range.

        Along one change of Δ of rank one, G moves on a straight line, whose ends are known exactly. That is done for
        the parameter that is fed through most. All else is bounded at both of those ends.
        """
        own, steps = self._own(center), radius[:, None, None] * self._own_slopes(center)
        curvature, (before, after) = self._own_curvature(radius), self._echoes(own)
        through = np.abs(self.feedthrough.T @ before)
        echoes = np.einsum("pds,sd->p", np.abs(steps), through)
        if not echoes.any() or echoes.max() >= 1:
            by_parameter = np.abs(before @ steps @ after) + np.abs(before) @ curvature @ np.abs(after)
            repeated = self._repeated((np.abs(steps) + curvature).sum(axis=0) + self.stray, through)
            return Enclosed(before @ own, by_parameter, np.abs(before) @ (self.stray + repeated) @ np.abs(after))
        leading = int(echoes.argmax())
        left, sizes, right = np.linalg.svd(steps[leading])
        step = sizes[0] * np.outer(left[:, 0], right[0])
        steps[leading] -= step
        if not abs(np.trace(step @ self.feedthrough.T @ before)) < 1:  # the inertia would pass through zero
            return Enclosed(before @ own, np.zeros_like(steps), np.full(own.shape, _UNBOUNDED))
        befores, afters = map(np.array, zip(*(self._echoes(own + side * step) for side in (-1, 1)), strict=True))
        low, high = befores[0] @ (own - step), befores[1] @ (own + step)
        before, after, through = (np.abs(each).max(axis=0) for each in (befores, afters, self.feedthrough.T @ befores))
        changes = np.abs(steps) + curvature
        by_parameter = before @ changes @ after
        by_parameter[leading] += np.abs(high - low) / 2
        strays = before @ (self.stray + self._repeated(changes.sum(axis=0) + self.stray, through)) @ after
        return Enclosed((low + high) / 2, by_parameter, strays)
