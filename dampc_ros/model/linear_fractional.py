"""A linear plant as a linear fractional model: a known linear plant, in a loop with a bounded gain. Scaled units.

Each uncertainty channel is a *signal*, a row on (x, u, 1), and a *direction* in which that acts as a force. For a wrong
spring, the signal is its stretch, and the direction has both of its masses. A force that the model lacks has a
direction too. No gain or force is taken to be steady, so a parameter may vary at any rate.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.gains import Gains

QUADRATURE = 1.01  # on each integral and each peak that is taken from a few moments of a sample
_LARGEST_TURN = 0.2  # radians of the fastest mode between two moments
_FEWEST_SLICES, _MOST_SLICES = 8, 64  # of a sample
NEGLIGIBLE = 1e-10  # of a limit in a sample


@dataclass(frozen=True, eq=False)
class LinearFractionalModel:
    """The right-hand side of the true plant is `rates` z + `directions` (w + G `signals` z), with z = (x, u, 1).

    Here G is one of the `gains`, and w is within `forces`.
    """

    rates: Array  # (n, z): the plant at θ = 0. For a discrete plant it gives the next state
    seconds: float  # of a sample
    continuous: bool
    directions: Array  # (n, directions)
    forces: Array  # (directions,)
    by_own_force: Array  # (directions, n): the force of each equation's force, if it moves its own state at a rate of 1
    signals: Array  # (signals, z), each of unit 1-norm
    gains: Gains

    @classmethod
    def of(
        cls, terms: Array, products: Array, forces: Array, seconds: float, continuous: bool
    ) -> "LinearFractionalModel":
        """From the model's `terms` in θ_p and `products` in θ_p θ_q, and the (n,) bound on each equation's force."""
        count, n, size = len(products), *terms.shape[1:]
        directions, signals = list(np.eye(n)[forces > 0]), list[Array]()
        entries = []
        for number, matrix in enumerate([*terms[1:], *products.reshape(-1, n, size)]):
            left, values, right = np.linalg.svd(matrix, full_matrices=False)
            for direction, value, signal in zip(left.T, values, right, strict=True):
                if value * (seconds if continuous else 1.0) > NEGLIGIBLE:
                    (row, by_force), (column, by_signal) = place_of(direction, directions), place_of(signal, signals)
                    entries.append((number, row, column, value * by_force * by_signal))
        series = np.zeros((count + count**2, len(directions), len(signals)))
        for number, row, column, gain in entries:
            series[number, row, column] += gain
        gains = Gains(series[:count], series[count:].reshape(count, count, *series.shape[1:]))
        own = np.pad(np.eye(n)[forces > 0], ((0, len(directions) - int((forces > 0).sum())), (0, 0)))
        return cls(
            rates=terms[0],
            seconds=seconds,
            continuous=continuous,
            directions=np.reshape(directions, (len(directions), n)).T,
            forces=own @ forces,
            by_own_force=own,
            signals=np.reshape(signals, (len(signals), size)),
            gains=gains.padded(len(directions), len(signals)),
        )

    def along(self, vectors: Array) -> tuple["LinearFractionalModel", Array]:
        """This model with a direction for each of (n, any) `vectors`, and those as (directions, any) multiples."""
        directions = list(self.directions.T)
        places = {
            column: place_of(vector, directions) for column, vector in enumerate(vectors.T) if np.abs(vector).any()
        }
        multiples = np.zeros((len(directions), vectors.shape[1]))
        for column, (place, multiple) in places.items():
            multiples[place, column] = multiple
        added = (0, len(directions) - len(self.forces))
        widened = replace(
            self,
            directions=np.reshape(directions, (len(directions), len(vectors))).T,
            forces=np.pad(self.forces, added),
            by_own_force=np.pad(self.by_own_force, [added, (0, 0)]),
            gains=self.gains.padded(len(directions), len(self.signals)),
        )
        return widened, multiples

    @property
    def parameters(self) -> int:
        return len(self.gains.linear)

    def rates_with(self, gain: Array) -> Array:
        """For one G, which is (directions, signals)."""
        return self.rates + self.directions @ gain @ self.signals

    def nodes(self) -> tuple[Array, Array]:
        """Times within a sample, and their weights in the trapezoid rule. A discrete plant has one moment."""
        if not self.continuous:
            return np.zeros(1), np.ones(1)
        pushed: np.ndarray = np.asarray(self.directions.any(axis=1))
        for _ in pushed:  # a lagging motor is fast, but nothing pushes it
            pushed = pushed | self.rates[:, : len(pushed)][:, pushed].any(axis=1)
        fastest = np.abs(np.linalg.eigvals(self.rates[np.ix_(pushed, pushed)])).max(initial=0.0)
        slices = math.ceil(np.clip(fastest * self.seconds / _LARGEST_TURN, _FEWEST_SLICES, _MOST_SLICES))
        width = self.seconds / slices
        return np.arange(slices + 1) * width, np.concatenate([[0.5], np.ones(slices - 1), [0.5]]) * width

    def flows(self, rates: Array, times: Array) -> Array:
        """(times, n + m + 1, n + m + 1): how (x, u, 1) moves under `rates` in each of `times`, with the input held.

        A discrete plant does not move within a sample.
        """
        generator = zoh.square(rates) * self.continuous
        return expm(np.multiply.outer(times, generator))

    def leaks(self, flows: Array, weights: Array, rows: Array) -> Array:
        """(rows, directions): the most that a unit force adds to each of `rows` (x, u, 1) within its own sample.

        `flows` and `weights` are those of the `nodes`.
        """
        n = len(self.rates)
        responses = np.abs(rows[:, :n] @ flows[:, :n, :n] @ self.directions)
        return QUADRATURE * self.continuous * np.tensordot(weights, responses, 1)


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
