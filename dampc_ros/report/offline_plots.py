"""Figures of a design."""

import numpy as np
from matplotlib.figure import Figure

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.report.figures import LIMIT, legend, panels, png
from dampc_ros.tubes.design import Design


def _shadow(design: Design, pair: list[int]) -> Array:
    """(points, 2): the outline of the smallest invariant tube in the plane of two states."""
    angles = np.linspace(0, 2 * np.pi, 721)
    flat = np.column_stack([np.cos(angles), np.sin(angles)])
    reach = design.resting_extent(flat @ np.eye(design.system.states)[pair])
    corners = np.linalg.solve(
        np.stack([flat[:-1], flat[1:]], axis=1), np.column_stack([reach[:-1], reach[1:]])[..., None]
    )
    return corners[..., 0] * design.system.scale[pair]


@png
def tube(rig: Description, design: Design) -> Figure:
    pairs = [[first, (first + 1) % rig.states] for first in range(0, rig.states, 2)]
    figure, axes = panels(len(pairs), columns=3, height=3.4, share_x=False)
    for panel, pair in zip(axes, pairs, strict=True):
        outline, (left, bottom), (right, top) = _shadow(design, pair), rig.lower[pair], rig.upper[pair]
        if design.largest_size > 1:
            largest = rig.center[pair] + outline * design.largest_size
            panel.fill(*largest.T, alpha=0.2, color="tab:blue", label="largest invariant tube")
        panel.fill(*(rig.center[pair] + outline).T, alpha=0.6, color="tab:green", label="smallest invariant tube")
        panel.plot([left, right, right, left, left], [bottom, bottom, top, top, bottom], label="limits", **LIMIT)
        panel.set(xlabel=rig.state_names[pair[0]], ylabel=rig.state_names[pair[1]])
    legend(axes[min(2, len(axes) - 1)])
    return figure
