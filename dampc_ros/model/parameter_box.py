"""The parameter set as the tubes take it: a box in scaled units."""

from functools import cached_property

import numpy as np

from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.model.local import Box, rounded_box
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import System

_BOX = np.array([[0.5, 0.5, 0], [-0.5, 0.5, 0], [0, 0, 1]])  # (lower, upper, point) to (center, radius, point)


class ParameterBox:
    """{θ : |θ − `center`| <= `radius`}, with the point estimate `point`. Each is (p,), as in `system`.

    Args:
        rig: whose ranges are θ = ±1.
        system: it may have hidden parameters after the rig's, which keep their whole ranges.
        estimate: in the rig file's units. It is kept as `source`.
        share: of the rig's ranges, which `system` takes as θ = ±1.
    """

    def __init__(self, rig: Description, system: System, estimate: Estimate, share: float = 1.0) -> None:
        self.rig, self._system, self.source = rig, system, estimate
        try:
            scaled = rig.coordinates.scaled(np.array([estimate.lower, estimate.upper, estimate.center]))
            # Plain floats are quicker than NumPy at this size.
            sound = all(-1.001 < low <= point <= high < 1.001 for low, high, point in scaled.T.tolist())
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"estimate must be an Estimate of {len(rig.middle)} parameters") from None
        if not sound or len(estimate.lower) != len(rig.middle):
            rig.accept(**estimate.arrays())  # says what is wrong
        center, radius, point = _BOX.dot(scaled if share == 1 else (scaled / share).clip(-1.0, 1.0))
        self.center, self.point = system.with_hidden(center), system.with_hidden(point)
        self.radius = system.with_hidden(radius, 1.0)

    @cached_property
    def rounded(self) -> Box:
        """A slightly larger box, which stays the same until the set has really shrunk."""
        return rounded_box(self.center, self.radius)

    @property
    def polytope(self) -> Polytope:
        """The whole set, box faces first, with rows of unit 1-norm."""
        box = Polytope.box(self.center - self.radius, self.center + self.radius)
        slanted = np.count_nonzero(self.source.normals, axis=1) > 1
        slanted &= ~self.source.normals[:, self.rig.physics.is_mass].any(axis=1)  # those are curved in θ
        normals = self.source.normals[slanted]
        extra = Polytope(normals, self.source.offsets[slanted] - normals @ self.rig.middle).scaled(self.rig.spread)
        return Polytope(
            np.vstack([box.normals, self._system.with_hidden(extra.normals)]),
            np.concatenate([box.offsets, extra.offsets]),
        )
