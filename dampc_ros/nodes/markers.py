"""The rig, its reference and its tube for RViz or Foxglove."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from dampc_ros.arrays import Array
from dampc_ros.feedback.plan import Plan
from dampc_ros.model.description import Description
from dampc_ros.records.sample import Sample

FRAME = "map"
_DEPTH = 1.5  # metres that the horizon reaches along y


def _marker(
    name: str, kind: int, points: list[tuple[float, float, float]], size: float, color: tuple[float, ...]
) -> Marker:
    marker = Marker(ns=name, type=kind, scale=Vector3(x=size, y=size, z=size))
    marker.header.frame_id = FRAME
    marker.color = ColorRGBA(**dict(zip("rgba", color, strict=True)))
    marker.points = [Point(x=float(x), y=float(y), z=float(z)) for x, y, z in points]
    return marker


def markers(rig: Description, sample: Sample, plan: Plan | None, extent: Array) -> MarkerArray:
    """Each mass, or each state of a state-space rig, has a lane whose limits are at most 1 m from its middle.

    The tube runs away from the viewer, along y, as far as the horizon.
    """
    shown = np.setdiff1d(rig.signals.primary, rig.signals.free)
    center, scale = rig.center, rig.scale
    lanes = {int(state): 2.2 * (lane - (len(shown) - 1) / 2) for lane, state in enumerate(shown)}

    def at(state: int, value: float, depth: float = 0.0, height: float = 0.0) -> tuple[float, float, float]:
        return lanes[state] + float(np.clip((value - center[state]) / scale[state], -1.1, 1.1)), depth, height

    limits = [at(i, side[i], depth) for i in lanes for side in (rig.lower, rig.upper) for depth in (-0.3, _DEPTH)]
    targets = [
        at(i, value / row[i], height=0.3)
        for row, value in zip(rig.output, sample.reference, strict=True)
        if np.count_nonzero(row) == 1 and (i := int(row.nonzero()[0][0])) in lanes
    ]
    tube = []
    if plan:
        for middle, size, depth in zip(plan.centers, plan.sizes, np.linspace(0, _DEPTH, len(plan.sizes)), strict=True):
            tube += [at(i, middle[i] + size * side[i], depth) for i in lanes for side in extent]
    color = (0.2, 0.5, 0.9, 1.0) if sample.guaranteed else (0.9, 0.5, 0.1, 1.0)
    return MarkerArray(
        markers=[
            _marker("masses", Marker.CUBE_LIST, [at(i, sample.state[i]) for i in lanes], 0.25, color),
            _marker("reference", Marker.SPHERE_LIST, targets, 0.12, (0.9, 0.9, 0.9, 1.0)),
            _marker("limits", Marker.LINE_LIST, limits, 0.02, (0.9, 0.2, 0.2, 1.0)),
            _marker("tube", Marker.LINE_LIST, tube, 0.04, (0.2, 0.8, 0.4, 0.8)),
        ]
    )
