"""Which setpoints a design can hold for ever."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.tubes.design import Design


def _scaled_ranges(design: Design, radius: float) -> Array:
    return design.setpoint_ranges(np.where(design.system.varies, 1.0, radius))


def reachable_setpoints(design: Design, radius: float) -> Array:
    """(outputs, 2): each output's range, with the others at rest, over which an invariant tube fits the limits.

    The parameters are within `radius` half-ranges of their middles: 1 before learning, 0 once they are known.
    Those that vary are never known.
    """
    system = design.system
    return _scaled_ranges(design, radius) * system.output_scale[:, None] + system.output_center[:, None]


def mean_reach(design: Design) -> float:
    """One figure to rank designs by: how far the scaled outputs can be held, before and after learning."""
    return float(np.abs([_scaled_ranges(design, radius) for radius in (1.0, 0.0)]).mean()) if design.safe else 0.0
