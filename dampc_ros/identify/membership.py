"""A polytope with fixed facet directions that shrinks to stay just around everything the data allow."""

import bisect
import itertools

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.lp import is_empty, maximize
from dampc_ros.model.sets import in_unit_box, room_in_box

PAD = 1e-5  # every new offset moves outward by this, so that rounding never cuts off the true parameter


def facet_normals(parameters: int, facets: int | None, boxed: np.ndarray | None = None) -> Array:
    """The box's faces, then unit directions in opposite pairs, each as far as can be from those before it.

    The parameters that are `boxed` have no part in those directions.
    """
    identity = np.eye(parameters)
    normals = [*identity, *-identity]
    slanted = identity if boxed is None else identity[~boxed]
    if len(slanted) > 1 and facets is not None and facets > len(normals):
        angles = np.arange(1, 256) * np.pi / 256
        planes = list(itertools.combinations(slanted, 2))
        angles = angles[(np.arange(1, 256) % (1 if len(planes) < 16 else 32) == 0)]
        candidates = np.vstack([np.outer(np.cos(angles), a) + np.outer(np.sin(angles), b) for a, b in planes])
        likeness = np.abs(candidates).max(axis=1)
        while len(normals) < facets:
            chosen = candidates[np.round(likeness, 9).argmin()]
            normals += [chosen, -chosen]
            likeness = np.maximum(likeness, np.abs(candidates @ chosen))
        normals = normals[:facets]
    return np.array(normals).reshape(len(normals), parameters)


class ShrinkingSet:
    """{θ : normals θ <= offsets}, starting as the unit box.

    Each facet remembers the point where its linear program ended. New data that this witness satisfies
    cannot move the facet, so most samples solve nothing.
    """

    def __init__(self, normals: Array, offsets: Array | None = None) -> None:
        self.normals = normals
        self.solver_seconds = 0.0
        size = normals.shape[1]
        self._witnesses = np.full(normals.shape, np.nan)
        self._rows, self._bounds = np.zeros((0, size)), np.zeros(0)
        self._ages: list[int] = []  # the sample that each row dates from
        self._clock = 0
        self._move(np.abs(normals).sum(axis=1) if offsets is None else offsets)

    def _move(self, offsets: Array) -> None:
        size = self.normals.shape[1]
        self.offsets = offsets
        self.middle = (offsets[:size] - offsets[size : 2 * size]) / 2
        self.radius = (offsets[:size] + offsets[size : 2 * size]) / 2

    def cut(self, rows: Array, bounds: Array, window: int) -> bool:
        """Take in one sample's rows θ <= bounds. If they would empty the set, forget them and return False."""
        self._clock += 1
        self.solver_seconds = 0.0
        at_worst, at_best = room_in_box(rows, bounds, self.middle, self.radius)
        if at_worst >= 0:
            return True
        if at_best < 0:
            return False
        useful = (bounds - rows.dot(self.middle) < np.abs(rows).dot(self.radius)).nonzero()[0]
        rows, bounds = rows.take(useful, axis=0), bounds.take(useful)
        stale = [
            facet for facet, holds in enumerate((self._witnesses.dot(rows.T) <= bounds).tolist()) if not all(holds)
        ]
        if self._ages and self._clock - self._ages[0] >= 1.5 * window:  # in batches, which is cheaper
            self._forget(window)
        rows, bounds = np.concatenate([self._rows, rows]), np.concatenate([self._bounds, bounds])
        if stale and not self._tighten(np.array(stale), rows, bounds):
            return False
        self._rows, self._bounds = rows, bounds
        self._ages += [self._clock] * len(useful)
        return True

    def _tighten(self, facets: np.ndarray, rows: Array, bounds: Array) -> bool:
        faces = 2 * len(self.middle)
        if len(self.normals) > faces:
            rows, bounds = np.vstack([rows, self.normals[faces:]]), np.concatenate([bounds, self.offsets[faces:]])
        # Work where the present box is the unit box, so that accuracy does not fade as the set shrinks.
        units, row_sizes, rows_at_middle = in_unit_box(rows, self.middle, self.radius)
        directions, sizes, at_middle = in_unit_box(self.normals.take(facets, axis=0), self.middle, self.radius)
        polytope = units, (bounds - rows_at_middle) / row_sizes
        found = maximize(directions, *polytope)
        self.solver_seconds = found.seconds
        if found.empty and is_empty(*polytope):
            return False
        self._witnesses[facets] = self.middle + found.points * self.radius
        offsets = self.offsets.copy()
        offsets[facets] = np.minimum(offsets[facets], found.bounds * sizes + at_middle + PAD)
        self._move(offsets)
        return True

    def _forget(self, window: int) -> None:
        """Drop the rows that left the window, but for those that a witness rests on: they start again."""
        rows, old = self._rows, bisect.bisect_right(self._ages, self._clock - window)
        gaps = self._bounds[:old, None] - rows[:old].dot(self._witnesses.T)
        resting = (gaps < 1e-6 * np.abs(rows[:old]).dot(self.radius)[:, None]).any(axis=1)
        # A witness rests on no more rows than it has entries; more are copies of each other.
        renewed = resting.nonzero()[0][: self.normals.size].tolist()
        keep = [*range(old, len(rows)), *renewed]
        self._rows, self._bounds = rows[keep], self._bounds[keep]
        self._ages = self._ages[old:] + [self._clock] * len(renewed)
