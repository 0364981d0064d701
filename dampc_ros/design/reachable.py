"""A design whose tube is the closed loop's own reachable set. It needs a gain, and no shape."""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design.base import Design
from dampc_ros.design.reachable_set import ReachableSet, UnboundedError
from dampc_ros.design.tube import Tube
from dampc_ros.errors import DesignError
from dampc_ros.model.local import Box, local_model
from dampc_ros.model.system import System

_THINNEST = 1e-6  # of a limit: the box around the tube is never flat


@dataclass(frozen=True, eq=False)
class ReachableDesign(Design):
    """The set is worked out again for each parameter box, and so narrows with it."""

    shape = "reachable"
    resting_size = 1.0  # of `tube`

    def reachable_set(self, box: Box) -> ReachableSet:
        return _reachable_set(self, box)

    def _centered(self, radius: Array) -> ReachableSet:
        return self.reachable_set(((0.0,) * len(radius), tuple(radius.tolist())))

    @cached_property
    def _initial(self) -> ReachableSet | UnboundedError:
        try:
            return self._centered(np.ones(self.system.parameters))
        except UnboundedError as error:
            return error

    @cached_property
    def tube(self) -> Tube:
        """The box around the tube at rest, before anything is learned."""
        return Tube.symmetric(np.diag(1 / np.maximum(self.resting_extent(np.eye(self.system.states)), _THINNEST)))

    @cached_property
    def rate(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.system.closed_loop(self.gain)[0])).max())

    @property
    def rates(self) -> Array:
        """`rate`, for each facet of `tube`."""
        return np.full(len(self.tube.normals), self.rate)

    @property
    def loop_gain(self) -> float:
        """How large the parameters' errors come back through the feedback. The set exists below 1."""
        return np.inf if isinstance(self._initial, UnboundedError) else self._initial.loop_gain

    def resting_extent(self, directions: Array) -> Array:
        if isinstance(initial := self._initial, UnboundedError):
            return np.full(len(directions), np.inf)
        by_noise, by_signal = initial.totals(directions)
        return by_noise + by_signal @ initial.resting_envelopes[:, 0]

    def setpoint_ranges(self, radius: Array) -> Array:
        return self._centered(radius).setpoint_ranges()

    def objection(self) -> DesignError:
        if isinstance(self._initial, UnboundedError):
            return DesignError("contraction", f"the tube does not contract for every parameter: {self._initial}")
        return self._no_room()

    def certified_for(self, system: System) -> "ReachableDesign":
        design = ReachableDesign(system, self.gain)
        if not design.safe:
            raise design.objection()
        return design


@functools.lru_cache(maxsize=16)
def _reachable_set(design: ReachableDesign, box: Box) -> ReachableSet:
    return ReachableSet(design.system, design.gain, local_model(design.system, box))
