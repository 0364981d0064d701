"""What the two kinds of design, a polytope and a reachable set, have in common."""

import abc
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design import teaching
from dampc_ros.design.coverage import Coverage
from dampc_ros.design.tube import Tube
from dampc_ros.errors import DesignError
from dampc_ros.model.system import System
from dampc_ros.rigfile.rig import Rig

LARGEST_SHARE = 0.999  # the rest is room for the solver's margins


@dataclass(frozen=True, eq=False)
class Design(abc.ABC):
    """The feedback u = K x + c for `system`, and a tube that holds what the plant does under it. Scaled units."""

    system: System
    gain: Array
    coverage: Coverage | None = field(default=None, kw_only=True)  # unless it is certified for the whole rig

    shape: ClassVar[str]  # as the setting `tube_shape` names it
    if TYPE_CHECKING:

        @property
        def tube(self) -> Tube:
            """A polytope that is the tube's shape, or else a box around it."""

    @cached_property
    def feedback(self) -> Array:
        """[I; K]: from a deviation of the state to that of (x, u)."""
        return np.vstack([np.eye(self.system.states), self.gain])

    @cached_property
    def physical_gain(self) -> Array:
        n = self.system.states
        return self.system.scale[n:, None] * self.gain / self.system.scale[:n]

    @cached_property
    def physical_tube(self) -> Array:
        return self.tube.normals / self.system.scale[: self.system.states]

    @cached_property
    def noise(self) -> Array:
        """w̄: how far the disturbance pushes through each facet."""
        return self.system.disturbance.support(self.tube.normals)

    @property
    def teaching(self) -> Array:
        """(p, any, n + m + 1): rows on (x, u, 1). Where one reaches 1, a sample tells as much as the range does."""
        return teaching.by_steps(self.system)

    @cached_property
    def limit_use(self) -> Array:
        """f̄: how much of each limit the tube takes at size 1."""
        return self.tube.support(self.system.limits @ self.feedback)

    @property
    @abc.abstractmethod
    def rate(self) -> float:
        """The factor by which a deviation shrinks in a sample, in the long run."""

    @abc.abstractmethod
    def resting_extent(self, directions: Array) -> Array:
        """The largest value of each of (rows, n) `directions` over the smallest invariant tube at the origin."""

    @abc.abstractmethod
    def use_at_rest(self, radius: Array) -> Array:
        """`resting_use` for parameters within (p,) `radius` of their middles. Infinite if there is no such tube."""

    @abc.abstractmethod
    def setpoint_ranges(self, radius: Array) -> Array:
        """(outputs, 2): each scaled output's range, with the others at rest, over which the tube fits the limits.

        The parameters are within (p,) `radius` of their middles.
        """

    @abc.abstractmethod
    def objection(self) -> DesignError:
        """Why a design is not `safe`."""

    @abc.abstractmethod
    def moved_to(self, rig: Rig, delay: int) -> "Design":
        """The same feedback and shape for `rig` with this input delay, safe or not."""

    def certified(self) -> "Design":
        """Itself, if it passes the exact check. Otherwise it raises."""
        if not self.safe:
            raise self.objection()
        return self

    def as_sensed(self, rig: Rig) -> Rig:
        """`rig`, with the observer that this design counts on."""
        return rig

    @cached_property
    def resting_use(self) -> Array:
        """(limits,): how much of each the smallest invariant tube at the origin takes."""
        return self.resting_extent(self.system.limits @ self.feedback)

    @property
    def share(self) -> float:
        """How much of the nearest limit that tube takes. The design is safe below 1."""
        return float(self.resting_use.max())

    @property
    def safe(self) -> bool:
        return self.share <= LARGEST_SHARE

    def _no_room(self) -> DesignError:
        return DesignError(
            "room", f"the disturbance needs an invariant tube that takes {self.share:.0%} of the nearest limit"
        )
