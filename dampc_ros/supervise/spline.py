"""A reference through points that have velocities or accelerations, joined as joint_trajectory_controller does."""

from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.reference import Reference

# The coefficients of a quintic on [0, 1], from its value and two derivatives at 0, and then at 1.
_HERMITE = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0, 0],
        [0, 0, 0.5, 0, 0, 0],
        [-10, -6, -1.5, 10, -4, 0.5],
        [15, 8, 1.5, -15, 7, -1],
        [-6, -3, -0.5, 6, -3, 0.5],
    ]
)
_POWERS = np.arange(6)


@dataclass(frozen=True, eq=False)
class Spline(Reference):
    """A polynomial between each two points, in the share of the way from one to the next."""

    coefficients: Array  # (points - 1, 6, outputs)

    @classmethod
    def through(cls, samples: Array, points: Array) -> "Spline":
        """`points` is (points, 3, outputs): each value, and its two derivatives by the sample, or NaN for none.

        A piece is the polynomial of the least degree that has what both its ends give.
        """
        scales = np.diff(samples)[:, None, None] ** np.arange(3)[:, None]
        (p0, v0, a0), (p1, v1, a1) = ((ends * scales).transpose(1, 0, 2) for ends in (points[:-1], points[1:]))
        rise, has_velocities, has_accelerations = p1 - p0, ~np.isnan(v0 + v1), ~np.isnan(a0 + a1)
        of_a_cubic = [6 * rise - 4 * v0 - 2 * v1, 2 * v0 + 4 * v1 - 6 * rise]
        a0, a1 = np.where(has_accelerations, [a0, a1], np.where(has_velocities, of_a_cubic, 0.0))
        v0, v1 = np.where(has_velocities, [v0, v1], [rise - a0 / 3 - a1 / 6, rise + a0 / 6 + a1 / 3])
        return cls(samples, points[:, 0], "spline", 0, _HERMITE @ np.stack([p0, v0, a0, p1, v1, a1], axis=1))

    def _places(self, wanted: Array) -> tuple[np.ndarray, Array]:
        """For each of the `wanted` samples, its piece, and its share of the way along that."""
        pieces = (self.samples.searchsorted(wanted, side="right") - 1).clip(0, len(self.coefficients) - 1)
        return pieces, (wanted - self.samples[pieces]) / (self.samples[pieces + 1] - self.samples[pieces])

    def window(self, start: int, rows: int) -> Array:
        pieces, shares = self._places(np.arange(start, start + rows, dtype=float))
        values = np.einsum("rk,rko->ro", shares.clip(0, 1)[:, None] ** _POWERS, self.coefficients[pieces])
        return np.where(shares[:, None] >= 1, self.values[-1], values)

    def rates(self, sample: int) -> Array:
        (piece,), (share,) = self._places(np.array([float(sample)]))
        if not 0 <= share < 1:
            return np.zeros((2, self.values.shape[1]))
        length, polynomial = self.samples[piece + 1] - self.samples[piece], np.polynomial.polynomial
        slopes = (polynomial.polyder(self.coefficients[piece], order, 1 / length) for order in (1, 2))
        return np.array([polynomial.polyval(share, each) for each in slopes])


def ramped(steps: Reference, present: Array, samples: float) -> Spline:
    """`steps`, each spread over so many `samples`, or until the next. `present` is the motion at sample −1."""
    later = steps.samples > 0
    starts, values = np.append(0.0, steps.samples[later]) - 1, np.vstack([steps.window(0, 1), steps.values[later]])
    is_last_there = np.diff(starts, append=np.inf) > 0
    starts, values = starts[is_last_there], values[is_last_there]
    ends = np.minimum(starts + samples, np.append(starts[1:], np.inf))
    knots, first = np.unique(np.concatenate([[-1.0], ends, starts[1:]]), return_index=True)
    points = np.zeros((len(knots), 3, values.shape[1]))
    points[:, 0], points[0, 1], points[:, 2] = np.vstack([present[:1], values, values[:-1]])[first], present[1], np.nan
    return replace(Spline.through(knots, points), steps=steps.steps)
