"""How far a design can hold the outputs in one direction, which limit ends that, and what takes the room before it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array
from dampc_ros.design.budget import taken_by
from dampc_ros.model.description import Description
from dampc_ros.model.limit_names import limit_name
from dampc_ros.tubes.design import Design

_TIGHTER = 1.01  # each limit in turn, to see which costs most


@dataclass(frozen=True)
class Reach:
    """Distances are from the centre, in scaled outputs."""

    distance: float
    limit: str
    taken: dict[str, float]  # by each cause


def _turned(design: Design, direction: Array) -> Design:
    """The same design, with outputs of which the first points along `direction`."""
    system = design.system
    axes = np.vstack([direction, scipy.linalg.null_space(direction[None]).T])
    return replace(design, system=replace(system, output=axes @ (system.output / system.output_scale[:, None])))


def reach_along(rig: Description, design: Design, delay: int, direction: Array, radius: Array) -> Reach:
    """`direction` is a unit vector of scaled outputs. The parameters are within `radius` of their middles."""

    def distance(of: Design, within: Array) -> Array:
        turned = _turned(of, direction)
        if not turned.use_at_rest(within).max() < 1:
            return np.zeros(1)
        return turned.setpoint_ranges(within)[:1, 1] * turned.system.output_scale[0]

    def with_tighter(row: int) -> float:
        limits = design.system.limits * np.where(np.arange(len(design.system.limits)) == row, _TIGHTER, 1.0)[:, None]
        return float(distance(replace(design, system=replace(design.system, limits=limits)), radius)[0])

    row = min(range(len(design.system.limits)), key=with_tighter)
    taken = taken_by(rig, design, delay, distance, radius)
    return Reach(
        float(distance(design, radius)[0]),
        limit_name(rig, design.system, row)[0],
        {cause: float(loss[0]) for cause, loss in taken.items()},
    )
