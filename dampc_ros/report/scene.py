"""What the report's picture of the rig shows, and where. `scene.html` draws it, and `scene.js` moves it.

Places are in the units of a picture that is `WIDTH` wide.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from dampc_ros.model.description import Description
from dampc_ros.report.panels import Panels
from dampc_ros.rigfile.units import units_of

WIDTH = 1000
_IN_A_ROW, _CART_HEIGHT, _TALL_HEIGHT, _GAUGE_HEIGHT = 4, 150, 260, 26
_RADIANS_IN = {"rad": 1.0, "deg": np.pi / 180, "°": np.pi / 180, "rev": 2 * np.pi}


@dataclass
class MovingPart:
    """One quantity, which moves between its limits. Its values are columns of the `Series`."""

    name: str
    unit: str
    lower: float
    upper: float
    values: int
    kind: Literal["cart", "arm", "level", "gauge"] = "gauge"
    tube: tuple[int, int] | None = None  # the band that the plan of the sample before allowed it
    reference: int | None = None
    reference_factor: float = 1.0  # from that column to this quantity
    has_limits: bool = True  # otherwise `lower` and `upper` are only its scale
    push: tuple[int, float] | None = None  # of a cart's motor: its column, and its limit
    radians: float = 1.0  # of an arm, in one of its units
    is_upright: bool = False  # an arm, at zero; otherwise it hangs
    rides: int | None = None  # the part on which an arm is mounted
    left: float = 0  # the place of `lower`, or for an arm or a level, of its middle
    right: float = 0  # and of `upper`
    y: float = 0


@dataclass
class Scene:
    """Joints are carts or arms. An output or a state of a rig with none is a level, and all else is a gauge."""

    parts: list[MovingPart]
    links: list[tuple[int | None, int]] = field(default_factory=list)  # springs between carts; None is the wall
    height: float = 0


def _radians(rig: Description, state: int) -> float | None:
    """In one unit of the state, if it is an angle: by its unit, or as the equations take its sine or cosine."""
    return _RADIANS_IN.get(units_of(rig).states[state], 1.0 if state in (*rig.angles, *rig.signals.free) else None)


def _state_parts(rig: Description, panels: Panels) -> list[MovingPart]:
    signals, parts = rig.signals, []
    modes = np.linalg.eigvals(rig.matrices(rig.prior.center)[:, : rig.states])
    is_unstable = bool(rig.continuous and modes.real.max() > 1e-3 * np.abs(modes).max())
    has_bodies = bool(signals.joints) or any(_radians(rig, state) for state in range(rig.states))
    for state, name in enumerate(rig.state_names):
        part = MovingPart(name, units_of(rig).states[state], rig.lower[state], rig.upper[state], panels.states[state])
        part.tube, part.has_limits = panels.tubes[state], bool(rig.is_limited[:, state].any())
        if radians := _radians(rig, state):
            part.kind, part.radians, part.is_upright = (
                "arm",
                radians,
                is_unstable and bool(rig.scale[state] * radians < 1.6),
            )
        elif state in signals.positions:
            part.kind = "cart"
        elif not has_bodies and rig.states <= 2 * _IN_A_ROW:
            part.kind = "level"
        parts.append(part)
    return parts


def _output_parts(rig: Description, panels: Panels, states: list[MovingPart]) -> list[MovingPart]:
    """An output of one state gives that state's part its reference. Any other gets a gauge of its own."""
    parts = []
    for k, row in enumerate(rig.output):
        if np.count_nonzero(row) == 1:
            own = states[row.nonzero()[0][0]]
            own.reference, own.reference_factor = panels.references[k], 1 / row.sum()
        else:
            ends = np.sort([row * rig.lower[: rig.states], row * rig.upper[: rig.states]], axis=0).sum(axis=1)
            parts.append(MovingPart(rig.output_names[k], units_of(rig).outputs[k], ends[0], ends[1], panels.outputs[k]))
            parts[-1].reference, parts[-1].has_limits = panels.references[k], False
    return parts


def _join(scene: Scene, rig: Description, panels: Panels) -> None:
    """A chain has its springs and its motors. In any other rig, a single arm rides on a single cart."""
    parts, places = scene.parts, dict(zip(rig.signals.joints, rig.signals.positions.tolist(), strict=True))
    carts, arms = ([k for k, part in enumerate(parts) if part.kind == kind] for kind in ("cart", "arm"))
    if not rig.forces_share_a_unit:
        if len(carts) == len(arms) == 1:
            parts[arms[0]].rides = carts[0]
        return
    for k, joint in enumerate(rig.input_names):
        parts[places[joint]].push = panels.commands[k], float(np.abs([rig.lower, rig.upper])[:, rig.states + k].max())
    for spring in rig.springs:
        ends = sorted(places[end] for end in spring)
        if set(ends) <= set(carts):
            scene.links.append((ends[0] if len(ends) == 2 else None, ends[-1]))


def _place(scene: Scene) -> None:
    """The bodies in rows of up to four, and the gauges in two columns below them."""
    bodies = [part for part in scene.parts if part.kind != "gauge" and part.rides is None]
    is_tall = any(part.kind in ("arm", "level") for part in scene.parts)
    cell, height = (WIDTH - 40) / max(min(len(bodies), _IN_A_ROW), 1), _TALL_HEIGHT if is_tall else _CART_HEIGHT
    for index, body in enumerate(bodies):
        row, column = divmod(index, _IN_A_ROW)
        body.left, body.right = (
            20 + (column + (0.27 if body.kind == "cart" else 0.5)) * cell,
            20 + (column + 0.85) * cell,
        )
        body.y, scene.height = row * height + (145 if is_tall else 105), (row + 1) * height
    gauges = [part for part in scene.parts if part.kind == "gauge"]
    top, rows = scene.height, -(-len(gauges) // 2)
    for index, gauge in enumerate(gauges):
        column, row = divmod(index, rows)
        gauge.left, gauge.right = column * WIDTH / 2 + 150, column * WIDTH / 2 + 370
        gauge.y = top + (row + 0.7) * _GAUGE_HEIGHT
    scene.height = top + (rows + 0.5) * _GAUGE_HEIGHT


def scene_of(rig: Description, panels: Panels) -> Scene:
    """Its first parts are the states, in order."""
    states, n = _state_parts(rig, panels), rig.states
    inputs = zip(
        rig.signals.input_columns, units_of(rig).inputs, rig.lower[n:], rig.upper[n:], panels.commands, strict=True
    )
    scene = Scene([*states, *_output_parts(rig, panels, states), *(MovingPart(*each) for each in inputs)])
    _join(scene, rig, panels)
    _place(scene)
    return scene
