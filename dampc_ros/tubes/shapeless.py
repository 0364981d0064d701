"""What the designs have in common whose tube is the closed loop's own reachable set, and so needs no shape."""

import abc
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import DesignError
from dampc_ros.tubes.design import Design, UnboundedError
from dampc_ros.tubes.shape import Shape

_THINNEST = 1e-6  # of a limit: the box around the tube is never flat


@dataclass(frozen=True, eq=False)
class ShapelessDesign(Design):
    """The set is worked out again for each parameter box, and so narrows with it."""

    shape = "reachable"
    resting_size = 1.0  # of `tube`

    @property
    @abc.abstractmethod
    def _initial(self) -> object:
        """The set at the operating point before anything is learned, or the `UnboundedError` if there is none."""

    @cached_property
    def tube(self) -> Shape:
        """The box around that set."""
        return Shape.symmetric(np.diag(1 / np.maximum(self.resting_extent(np.eye(self.system.states)), _THINNEST)))

    @cached_property
    def rate(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.system.closed_loop(self.gain)[0])).max())

    @property
    def rates(self) -> Array:
        """`rate`, for each facet of `tube`."""
        return np.full(len(self.tube.normals), self.rate)

    def objection(self) -> DesignError:
        if isinstance(self._initial, UnboundedError):
            return DesignError("contraction", f"the tube does not contract for every parameter: {self._initial}")
        return self._no_room()
