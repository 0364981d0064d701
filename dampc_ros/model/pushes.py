"""All that is unknown of the plant, as forces in its equations. Scaled units.

A force that the model lacks pushes along the axis of one equation. A wrong parameter pushes too: a wrong spring, for
example, pushes both of its masses in proportion to its stretch, which is that parameter's *signal*. Nothing here
takes a push to be steady, so a parameter may vary at any rate.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import expm

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.gains import Gains

if TYPE_CHECKING:
    from dampc_ros.model.equations.curves import Curves

QUADRATURE = 1.01  # on each integral and each peak that is taken from a few moments of a sample
TYPICAL_SIGNAL = 0.05  # of its size at the corners of the limits. It only weighs choices, and bounds nothing
_LARGEST_TURN = 0.2  # radians of the fastest mode between two moments
_FEWEST_SLICES, _MOST_SLICES = 8, 64  # of a sample
NEGLIGIBLE = 1e-10  # of a limit in a sample


class Turned(NamedTuple):
    """Other directions for the pushes, in which the bound on the forces shrinks with the parameter set."""

    directions: Array  # (directions, directions): each column is a blend of the first ones
    back: Array  # its inverse
    forces: Array  # (directions,)


@dataclass(frozen=True, eq=False)
class Pushes:
    """The right-hand side of the true plant is `rates` z + `directions` (w + G `signals` z), with z = (x, u, 1).

    Here G is one of the `gains`, and w is its `turning` of forces within `own_forces`. If the plant has `curves`, z
    holds their scheduled entries too, before its 1.
    """

    rates: Array  # (n, z): the plant at θ = 0. For a discrete plant it gives the next state
    seconds: float  # of a sample
    continuous: bool
    directions: Array  # (n, directions)
    own_forces: Array  # (directions,)
    by_own_push: Array  # (directions, n): the push of each equation's force, if it moves its own state at a rate of 1
    signals: Array  # (signals, z), each of unit 1-norm
    gains: Gains
    is_smooth: np.ndarray  # (signals,) of bool: no push and no input moves it at once, as with a spring's stretch
    rate_of: Array  # (signals, signals): the rate of each smooth signal, as a multiple of another signal
    curves: "Curves | None" = None
    of_smooth_curves: tuple[int, ...] = ()  # the directions that hold the errors of curves which only positions move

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
        series = np.zeros((count + count**2, len(directions), len(signals)))
        for number, row, column, gain in entries:
            series[number, row, column] += gain
        gains = Gains.zeros(count, len(directions), len(signals))
        gains = replace(gains, linear=series[:count], quadratic=series[count:].reshape(gains.quadratic.shape))
        own = np.pad(np.eye(n)[forces > 0], ((0, len(directions) - int((forces > 0).sum())), (0, 0)))
        return cls.built(terms[0], seconds, continuous, directions, own @ forces, own, signals, gains)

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
        gains: Gains,
    ) -> "Pushes":
        """With the rates of the smooth signals as further signals."""
        is_smooth, rate_of = _rates_of_signals(signals, directions, rates, continuous)
        return cls(
            rates=rates,
            seconds=seconds,
            continuous=continuous,
            directions=np.reshape(directions, (len(directions), len(rates))).T,
            own_forces=forces,
            by_own_push=by_own_push,
            signals=np.reshape(signals, (len(signals), rates.shape[1])),
            gains=gains.padded(len(directions), len(signals)),
            is_smooth=is_smooth,
            rate_of=rate_of,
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
        added = (0, len(directions) - len(self.own_forces))
        widened = replace(
            self,
            directions=np.reshape(directions, (len(directions), len(vectors))).T,
            own_forces=np.pad(self.own_forces, added),
            by_own_push=np.pad(self.by_own_push, [added, (0, 0)]),
            gains=self.gains.padded(len(directions), len(self.signals)),
        )
        return widened, multiples

    @cached_property
    def forces(self) -> Array:
        """(directions,): a bound on w, whatever G is."""
        echo = self.gains.largest_echo
        return np.linalg.solve(np.eye(len(echo)) - echo, self.own_forces).astype(float)

    def turned(self, gain: Array, spread: Array) -> "Turned":
        """For any G within `spread` of `gain`. A force then has one known direction, but for a small rest."""
        turning = self.gains.turning(gain)
        back = np.linalg.inv(turning).astype(float)
        rest = np.abs(back) @ spread @ np.abs(self.gains.feedthrough.T) @ self.own_forces
        return Turned(turning, back, self.own_forces + rest)

    @property
    def parameters(self) -> int:
        return len(self.gains.linear)

    @property
    def held(self) -> int:
        """The number of scheduled entries in z."""
        return len(self.curves) if self.curves else 0

    def apart(self, rows: Array) -> tuple[Array, Array]:
        """Of (..., z) `rows`, the columns of (x, u, 1), and the scheduled ones."""
        scheduled = np.arange(-self.held - 1, -1)
        return np.delete(rows, scheduled, axis=-1), rows[..., scheduled]

    def rates_with(self, gain: Array) -> Array:
        """For one G, which is (directions, signals)."""
        return self.rates + self.directions @ gain @ self.signals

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
