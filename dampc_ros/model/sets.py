"""Convex polytopes {x : normals x <= offsets}."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Polytope:
    """The set {x : normals x <= offsets}."""

    normals: Array
    offsets: Array

    @classmethod
    def box(cls, lower: Array, upper: Array) -> "Polytope":
        """Upper faces first, then lower faces."""
        identity = np.eye(len(lower))
        return cls(np.vstack([identity, -identity]), np.concatenate([upper, -lower]))

    @property
    def dimension(self) -> int:
        return int(self.normals.shape[1])

    @cached_property
    def is_box(self) -> bool:
        return bool((np.count_nonzero(self.normals, axis=1) == 1).all())

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The smallest box around the set: infinite where it is unbounded, NaN if it is empty."""
        identity = np.eye(self.dimension)
        if not self.is_box:
            return -self.support(-identity), self.support(identity)
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = self.offsets[:, None] / self.normals
        lower = np.where(self.normals < 0, reach, -np.inf).max(axis=0, initial=-np.inf)
        return lower, np.where(self.normals > 0, reach, np.inf).min(axis=0, initial=np.inf)

    @cached_property
    def sizes(self) -> Array:
        """The largest size of each coordinate."""
        lower, upper = self.bounds
        return np.maximum(upper, -lower)

    def support(self, directions: Array) -> Array:
        """The largest value over the set of each row of `directions`."""
        if self.is_box:
            lower, upper = self.bounds
            return np.maximum(directions * lower, directions * upper).sum(axis=-1)
        from scipy.optimize import linprog

        values = []
        for direction in directions:
            size = np.abs(direction).max() or 1.0
            result = linprog(
                -direction / size,
                self.normals,
                self.offsets,
                bounds=(None, None),
                options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
            )
            values.append(-result.fun * size if result.status == 0 else np.nan if result.status == 2 else np.inf)
        return np.array(values)

    def contains(self, point: Array, tolerance: float = 0.0) -> bool:
        return bool((self.normals @ point <= self.offsets + tolerance).all())

    def vertices(self) -> Array:
        """The vertices of a bounded set that holds the origin; a flat set is thickened a little."""
        if self.dimension == 1:
            return np.array(self.bounds)
        from scipy.spatial import HalfspaceIntersection

        offsets = np.maximum(self.offsets, 1e-7 * self.offsets.max() + 1e-12)
        halfspaces = np.column_stack([self.normals, -offsets])
        points = HalfspaceIntersection(halfspaces, np.zeros(self.dimension), qhull_options="Qx Q12").intersections
        _, first = np.unique(np.round(points / np.abs(points).max(), 11) + 0.0, axis=0, return_index=True)
        return points[first]

    def scaled(self, scale: Array) -> "Polytope":
        """The same set in the coordinates x / scale, with rows of unit 1-norm."""
        normals = self.normals * scale
        size = np.abs(normals).sum(axis=1)
        return Polytope(normals / size[:, None], self.offsets / size)

    def widened(self, half_widths: Array) -> "Polytope":
        """A set that holds every point of this one plus any error within ±`half_widths`."""
        return Polytope(self.normals, self.offsets + np.abs(self.normals) @ half_widths)

    def with_zeros(self, count: int) -> "Polytope":
        """The same set with `count` more coordinates, all zero."""
        added = np.eye(self.dimension + count)[self.dimension :]
        normals = np.vstack([np.pad(self.normals, ((0, 0), (0, count))), added, -added])
        return Polytope(normals, np.pad(self.offsets, (0, 2 * count)))


def room_in_box(rows: Array, bounds: Array, center: Array, radius: Array) -> tuple[float, float]:
    """The least of `bounds` − `rows` θ, where each row takes its worst θ in `center` ± `radius`; and its best.

    So the rows cut the box if the first is negative, and one of them excludes all of it if the second is.
    """
    margins, reaches = bounds - rows.dot(center), np.abs(rows).dot(radius)
    return float((margins - reaches).min(initial=np.inf)), float((margins + reaches).min(initial=np.inf))


def in_unit_box(rows: Array, center: Array, radius: Array) -> tuple[Array, Array, Array]:
    """(units, sizes, at_center), with `rows` θ = sizes (units x) + at_center for θ = `center` + `radius` x.

    Each row of the units has a 1-norm of 1.
    """
    local = rows * radius
    sizes = np.abs(local).sum(axis=1) + 1e-300
    return local / sizes[:, None], sizes, rows.dot(center)
