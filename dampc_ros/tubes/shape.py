"""The tube's shape X0 = {x : H x <= 1}."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import DesignError
from dampc_ros.model.sets import Polytope

MAX_FACETS = 200
MAX_VERTEX_STATES = 8  # beyond this, only parallelotopes, whose support has a closed form
_MAX_VERTICES = 150_000


@dataclass(frozen=True, eq=False)
class Shape:
    """A bounded polytope around the origin."""

    normals: Array

    @classmethod
    def symmetric(cls, rows: Array) -> "Shape":
        """{x : |rows x| <= 1}."""
        return cls(np.vstack([rows, -rows]))

    @cached_property
    def pairs(self) -> list[int]:
        """One facet of each opposite pair, and every facet that has no opposite."""
        size = np.abs(self.normals).max(axis=1)
        opposite = np.abs(self.normals[:, None] + self.normals).max(axis=2) <= 1e-14 * size
        return [index for index in range(len(size)) if not opposite[index, :index].any()]

    @cached_property
    def generators(self) -> Array | None:
        """T, if the tube is the parallelotope T · (unit box)."""
        facets, n = self.normals.shape
        if facets != 2 * n or len(self.pairs) != n or np.linalg.cond(self.normals[self.pairs]) > 1e10:
            return None
        return np.linalg.inv(self.normals[self.pairs]).astype(float)

    @cached_property
    def vertices(self) -> Array:
        """(vertices, n): the corners of the polytope."""
        facets, n = self.normals.shape
        # By the upper bound theorem, there are at most twice this many.
        if (
            n > MAX_VERTEX_STATES
            or facets > MAX_FACETS
            or math.comb(max(facets - (n + 1) // 2, 0), n // 2) > _MAX_VERTICES
        ):
            raise DesignError(
                "size",
                f"this needs the tube's vertices, and {facets} facets in {n} states may have too many; "
                f"the limits are {MAX_VERTEX_STATES} states and {MAX_FACETS} facets, fewer beyond five states",
            )
        if self.generators is not None:
            return (1.0 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)) @ self.generators.T
        # Qhull is most accurate on a round set.
        whiten = np.linalg.inv(np.linalg.qr(self.normals, mode="r"))
        return Polytope(self.normals @ whiten, np.ones(facets)).vertices() @ whiten.T

    def support(self, directions: Array) -> Array:
        """The largest value over the tube of each direction (the last axis)."""
        if self.generators is not None:
            return np.abs(directions @ self.generators).sum(axis=-1)
        return (directions @ self.vertices.T).max(axis=-1)
