"""All that is unknown of the plant, as forces in its equations. Scaled units.

A force that the model lacks pushes along the axis of one equation. A wrong parameter pushes too: a wrong spring, for
example, pushes both of its masses in proportion to its stretch, which is that parameter's *signal*. Nothing here
takes a push to be steady, so a parameter may vary at any rate.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import expm

from dampc_ros.arrays import Array
from dampc_ros.model import zoh

if TYPE_CHECKING:
    from dampc_ros.model.equations.curves import Curves

QUADRATURE = 1.01  # on each integral and each peak that is taken from a few moments of a sample
TYPICAL_SIGNAL = 0.05  # of its size at the corners of the limits. It only weighs choices, and bounds nothing
_LARGEST_TURN = 0.2  # radians of the fastest mode between two moments
_FEWEST_SLICES, _MOST_SLICES = 8, 64  # of a sample
NEGLIGIBLE = 1e-10  # of a limit in a sample
_OF_EQUATIONS = ("stray", "unobserved", "unobserved_rate", "unobserved_rest")  # the gains that a linear plant lacks


@dataclass(frozen=True, eq=False)
class Pushes:
    """The right-hand side of the true plant is `rates` z + `directions` (w + G `signals` z), with z = (x, u, 1).

    Here |w| <= `forces`, and G = (I − Δ H)⁻¹ Δ. The gain Δ is Σ θ_p linear[p] + Σ θ_p θ_q quadratic[p, q], give or take
    `stray`. H is the `feedthrough`: a signal with an acceleration in it feels each push at once. If the plant has
    `curves`, z holds their scheduled entries too, before its 1.
    """

    rates: Array  # (n, z): the plant at θ = 0. For a discrete plant it gives the next state
    seconds: float  # of a sample
    continuous: bool
    directions: Array  # (n, directions)
    forces: Array  # (directions,)
    by_own_push: Array  # (directions, n): the push of each equation's force, if it moves its own state at a rate of 1
    signals: Array  # (signals, z), each of unit 1-norm
    linear: Array  # (p, directions, signals)
    quadratic: Array  # (p, p, directions, signals)
    stray: Array  # (directions, signals)
    unobserved: Array  # the same: the part of `rates` that the observer's model lacks, as it has no schedule
    unobserved_rate: Array  # the same: that part is something smooth, whose rate this bounds,
    unobserved_rest: Array  # and a rest, which this bounds
    feedthrough: Array  # (signals, directions)
    is_smooth: np.ndarray  # (signals,) of bool: no push and no input moves it at once, as with a spring's stretch
    rate_of: Array  # (signals, signals): the rate of each smooth signal, as a multiple of another signal
    curves: "Curves | None" = None

    @classmethod
    def of(cls, terms: Array, products: Array, forces: Array, seconds: float, continuous: bool) -> "Pushes":
        """From the model's `terms` in θ_p and `products` in θ_p θ_q, and the (n,) bound on each equation's force."""
        count, n, size = len(products), *terms.shape[1:]
        directions, signals = list(np.eye(n)[forces > 0]), list[Array]()
        entries = []
        for number, matrix in enumerate([*terms[1:], *products.reshape(-1, n, size)]):
            left, values, right = np.linalg.svd(matrix, full_matrices=False)
            for push, value, signal in zip(left.T, values, right, strict=True):
                if value * (seconds if continuous else 1.0) > NEGLIGIBLE:
                    (row, by_push), (column, by_signal) = place_of(push, directions), place_of(signal, signals)
                    entries.append((number, row, column, value * by_push * by_signal))
        gains = np.zeros((count + count**2, len(directions), len(signals)))
        for number, row, column, gain in entries:
            gains[number, row, column] += gain
        none = np.zeros(gains.shape[1:])
        own = np.pad(np.eye(n)[forces > 0], ((0, len(directions) - int((forces > 0).sum())), (0, 0)))
        series = {"linear": gains[:count], "quadratic": gains[count:].reshape(count, *gains[:count].shape)}
        return cls.built(
            terms[0], seconds, continuous, directions, own @ forces, own, signals, none.T, **series, **dict.fromkeys(_OF_EQUATIONS, none)
        )

    @classmethod
    def built(
        cls,
        rates: Array,
        seconds: float,
        continuous: bool,
        directions: list[Array],
        forces: Array,
        by_own_push: Array,
        signals: list[Array],
        feedthrough: Array,
        **gains: Array,
    ) -> "Pushes":
        """With the rates of the smooth signals as further signals. `gains` are the fields from `linear` on."""
        is_smooth, rate_of = _rates_of_signals(signals, directions, rates, continuous)
        added = len(signals) - len(feedthrough)
        return cls(
            rates=rates,
            seconds=seconds,
            continuous=continuous,
            directions=np.reshape(directions, (len(directions), len(rates))).T,
            forces=forces,
            by_own_push=by_own_push,
            signals=np.reshape(signals, (len(signals), rates.shape[1])),
            feedthrough=_padded(feedthrough, added, axis=0),
            is_smooth=is_smooth,
            rate_of=rate_of,
            **{name: _padded(gain, added, axis=-1) for name, gain in gains.items()},  # type: ignore[arg-type]
        )

    def along(self, vectors: Array) -> tuple["Pushes", Array]:
        """The same with a direction for each of the (n, any) `vectors`, and those as (directions, any) multiples."""
        directions = list(self.directions.T)
        places = {
            column: place_of(vector, directions) for column, vector in enumerate(vectors.T) if np.abs(vector).any()
        }
        multiples = np.zeros((len(directions), vectors.shape[1]))
        for column, (place, multiple) in places.items():
            multiples[place, column] = multiple
        axes = {"forces": 0, "by_own_push": 0, "linear": 1, "quadratic": 2, "feedthrough": 1} | dict.fromkeys(_OF_EQUATIONS, 0)
        padded: dict[str, Any] = {
            name: _padded(getattr(self, name), len(directions) - len(self.forces), axis) for name, axis in axes.items()
        }
        return replace(self, directions=np.reshape(directions, (len(directions), len(vectors))).T, **padded), multiples

    @property
    def held(self) -> int:
        """The number of scheduled entries in z."""
        return len(self.curves) if self.curves else 0

    def apart(self, rows: Array) -> tuple[Array, Array]:
        """Of (..., z) `rows`, the columns of (x, u, 1), and the scheduled ones."""
        scheduled = np.arange(-self.held - 1, -1)
        return np.delete(rows, scheduled, axis=-1), rows[..., scheduled]

    def _own_gains(self, theta: Array) -> Array:
        """Δ, without its stray."""
        return np.einsum("p,pds->ds", theta, self.linear + np.einsum("q,pqds->pds", theta, self.quadratic))

    def _own_slopes(self, theta: Array) -> Array:
        return self.linear + np.einsum("q,pqds->pds", theta, self.quadratic + self.quadratic.swapaxes(0, 1))

    def _own_curvature(self, radius: Array) -> Array:
        return np.einsum("p,q,pqds->pds", radius, radius, np.abs(self.quadratic))

    def _echoes(self, theta: Array) -> tuple[Array, Array]:
        """(I − Δ H)⁻¹ and (I − H Δ)⁻¹. To first order, a change of Δ changes G by itself between these two."""
        gains, through = self._own_gains(theta), self.feedthrough
        before = np.linalg.inv(np.eye(len(gains)) - gains @ through)
        return before, np.eye(len(through)) + through @ before @ gains

    def gains(self, theta: Array) -> Array:
        """(directions, signals): G(θ), without the stray."""
        return self._echoes(theta)[0] @ self._own_gains(theta)

    def rates_at(self, theta: Array) -> Array:
        return self.rates + self.directions @ self.gains(theta) @ self.signals

    def slopes(self, theta: Array) -> Array:
        """(p, directions, signals): the derivatives of G."""
        before, after = self._echoes(theta)
        return before @ self._own_slopes(theta) @ after

    def curvature(self, center: Array, radius: Array) -> Array:
        """(p, directions, signals): with `strays`, their sum bounds what `slopes` leave out in that box."""
        before, after = self._echoes(center)
        return np.abs(before) @ self._own_curvature(radius) @ np.abs(after)

    def strays(self, center: Array, radius: Array) -> Array:
        """(directions, signals): what no single parameter owns: the stray, and every change that is fed through."""
        before, after = self._echoes(center)
        by_parameters = radius[:, None, None] * np.abs(self._own_slopes(center)) + self._own_curvature(radius)
        change = by_parameters.sum(axis=0) + self.stray
        echo = change @ np.abs(self.feedthrough @ before)
        if np.abs(np.linalg.eigvals(echo)).max(initial=0.0) >= 1:
            return np.full(change.shape, 1e30)
        repeated = np.linalg.solve(np.eye(len(echo)) - echo, echo @ change)
        return np.abs(before) @ (self.stray + repeated) @ np.abs(after)

    def spread(self, center: Array, radius: Array) -> Array:
        """(p, directions, signals): with `strays`, their sum bounds |G − G(center)|, for θ in `center` ± `radius`."""
        return radius[:, None, None] * np.abs(self.slopes(center)) + self.curvature(center, radius)

    def largest_change(self, center: Array, radius: Array) -> Array:
        """(directions, signals): that sum."""
        return self.spread(center, radius).sum(axis=0) + self.strays(center, radius)

    def moments(self, intervals: int = 1) -> tuple[Array, Array]:
        """Times within a sample and their weights, each (intervals, any): the trapezoid rule on each equal interval.

        A discrete plant has one moment.
        """
        if not self.continuous:
            return np.zeros((1, 1)), np.ones((1, 1))
        pushed: np.ndarray = np.asarray(self.directions.any(axis=1))
        for _ in pushed:  # a lagging motor is fast, but nothing pushes it
            pushed = pushed | self.rates[:, : len(pushed)][:, pushed].any(axis=1)
        fastest = np.abs(np.linalg.eigvals(self.rates[np.ix_(pushed, pushed)])).max(initial=0.0)
        slices = math.ceil(np.clip(fastest * self.seconds / _LARGEST_TURN, _FEWEST_SLICES, _MOST_SLICES) / intervals)
        width = self.seconds / intervals / slices
        times = np.add.outer(slices * np.arange(intervals), np.arange(slices + 1)) * width
        weights = np.concatenate([[0.5], np.ones(slices - 1), [0.5]]) * width
        return times, np.tile(weights, (intervals, 1))

    def flows(self, rates: Array, times: Array) -> Array:
        """(times, n + m + 1, n + m + 1): how (x, u, 1) moves under `rates` in each of `times`, with the input held.

        A discrete plant does not move within a sample.
        """
        generator = zoh.square(rates) * self.continuous
        return expm(np.multiply.outer(times, generator))

    def leaks(self, flows: Array, weights: Array, rows: Array) -> Array:
        """(rows, directions): the most that a unit push adds to each of `rows` (x, u, 1) within its own sample.

        `flows` and `weights` are those of the `moments`.
        """
        n = len(self.rates)
        responses = np.abs(rows[:, :n] @ flows[:, :n, :n] @ self.directions)
        return QUADRATURE * self.continuous * np.tensordot(weights, responses, 1)


def _padded(array: Array, count: int, axis: int) -> Array:
    """With so many zeros more along `axis`."""
    return np.insert(array, [array.shape[axis]] * count, 0.0, axis=axis)


def _rates_of_signals(
    signals: list[Array], directions: list[Array], rates: Array, continuous: bool
) -> tuple[np.ndarray, Array]:
    """`is_smooth` and `rate_of`. The rates are added to `signals` where they are new."""
    n, found = len(rates), {}
    for number, signal in enumerate(signals.copy() if continuous else ()):
        if not signal[n:-1].any() and not any(abs(signal[:n] @ direction) > 1e-12 for direction in directions):
            rate = signal[:n] @ rates
            found[number] = place_of(rate, signals) if rate.any() else (number, 0.0)
    rate_of = np.zeros((len(signals), len(signals)))
    for number, (place, multiple) in found.items():
        rate_of[number, place] = multiple
    return np.isin(np.arange(len(signals)), list(found)), rate_of


def place_of(vector: Array, known: list[Array]) -> tuple[int, float]:
    """Where the direction of `vector` stands in `known`, which grows if need be, and its multiple of that entry.

    Each entry has a 1-norm of 1.
    """
    size = np.abs(vector).sum()
    for index, other in enumerate(known):
        for sign in (1.0, -1.0):
            if np.abs(vector / size - sign * other).max() < 1e-12:
                return index, sign * size
    known.append(np.where(np.abs(vector) < 1e-14 * size, 0.0, vector / size))
    return len(known) - 1, size
