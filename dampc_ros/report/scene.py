"""What the report's animation shows, and where. `scene.html` draws it, and `player.js` moves it.

Places are in the units of a picture that is `WIDTH` wide.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.records.run import Run
from dampc_ros.report.run_plots import run_times
from dampc_ros.rigfile.chain import WALL
from dampc_ros.rigfile.schema import ChainModel

WIDTH = 1000
MAX_FRAMES = 3000
_CARTS_IN_A_ROW, _CART_ROW_HEIGHT, _GAUGE_HEIGHT = 4, 150, 26


@dataclass
class Lane:
    """One quantity, which moves along a line between its limits. Each array has a value for each sample."""

    name: str
    lower: float
    upper: float
    values: Array
    tube: tuple[Array, Array] | None = None  # the band that the plan of the sample before allowed it
    reference: Array | None = None
    has_limits: bool = True  # otherwise `lower` and `upper` are only its scale
    push: Array | None = None  # of a cart's motor, as a share of its limit
    left: float = 0  # the place of `lower`
    right: float = 0  # and of `upper`
    y: float = 0


@dataclass
class Scene:
    """The masses of a chain are carts. Every other state, output and input is a gauge."""

    carts: list[Lane]
    gauges: list[Lane]
    links: list[tuple[int | None, int]] = field(default_factory=list)  # springs between carts; None is the wall
    height: float = 0


def _state_lanes(run: Run) -> list[Lane]:
    rig, states = run.rig, run.column("state")
    lower, upper = (np.vstack([states[:1], run.column(side)[:-1]]) for side in ("tube_lower", "tube_upper"))
    return [
        Lane(name, rig.lower[index], rig.upper[index], states[:, index], (lower[:, index], upper[:, index]))
        for index, name in enumerate(rig.state_names)
    ]


def _output_lanes(run: Run, states: list[Lane]) -> list[Lane]:
    """An output that is one state gives that state's lane its reference. Any other gets a lane of its own."""
    rig, lanes = run.rig, []
    for name, row, reference in zip(rig.output_names, rig.output, run.column("reference").T, strict=True):
        if np.count_nonzero(row) == 1:
            states[row.nonzero()[0][0]].reference = reference / row.sum()
        else:
            ends = np.sort([row * rig.lower[: rig.states], row * rig.upper[: rig.states]], axis=0).sum(axis=1)
            lanes.append(Lane(name, ends[0], ends[1], run.column("state") @ row, reference=reference, has_limits=False))
    return lanes


def _input_lanes(run: Run) -> list[Lane]:
    rig = run.rig
    names = [f"input {name}" for name in rig.input_names]
    parts = (names, rig.lower[rig.states :], rig.upper[rig.states :], run.column("input").T)
    return [Lane(*lane) for lane in zip(*parts, strict=True)]


def _place(scene: Scene) -> None:
    """Carts in rows of up to four, and the gauges in two columns below them."""
    cell = (WIDTH - 40) / max(min(len(scene.carts), _CARTS_IN_A_ROW), 1)
    for index, cart in enumerate(scene.carts):
        row, column = divmod(index, _CARTS_IN_A_ROW)
        cart.left, cart.right = 20 + (column + 0.27) * cell, 20 + (column + 0.85) * cell
        cart.y = row * _CART_ROW_HEIGHT + 105
        scene.height = (row + 1) * _CART_ROW_HEIGHT
    top, rows = scene.height, -(-len(scene.gauges) // 2)
    for index, gauge in enumerate(scene.gauges):
        column, row = divmod(index, rows)
        gauge.left, gauge.right = column * WIDTH / 2 + 150, column * WIDTH / 2 + 400
        gauge.y = top + (row + 0.7) * _GAUGE_HEIGHT
    scene.height = top + (rows + 0.5) * _GAUGE_HEIGHT


def scene_of(run: Run) -> Scene:
    rig, states, inputs = run.rig, _state_lanes(run), _input_lanes(run)
    others = [*_output_lanes(run, states), *inputs]
    carts, gauges = ([states[place] for place in places] for places in (rig.signals.positions, rig.signals.forced))
    scene = Scene(carts, [*gauges, *others])
    if rig.document["model"]["type"] == "chain":
        model, joints = ChainModel.model_validate(rig.document["model"]), list(rig.signals.joints)
        for joint, lane in zip(rig.input_names, inputs, strict=True):
            scene.carts[joints.index(joint)].push = lane.values / max(-lane.lower, lane.upper)
        for spring in filter(lambda link: link.stiffness, model.links):
            ends = sorted(joints.index(end) for end in spring.between if end != WALL)
            scene.links.append((ends[0] if len(ends) == 2 else None, ends[-1]))
    _place(scene)
    return scene


def shown_samples(run: Run) -> np.ndarray:
    """Every sample of a short run. A long one is cut into stretches, and the most alarming of each is shown."""
    loads = run.loads()
    alarm = np.where(run.broken(loads), 3, np.where(run.column("guaranteed"), loads, 2))
    stretches = np.array_split(np.arange(len(loads)), min(len(loads), MAX_FRAMES))
    return np.array([stretch[alarm[stretch].argmax()] for stretch in stretches])


def frames(run: Run, scene: Scene) -> dict[str, Any]:
    """The data that `player.js` reads."""
    shown = shown_samples(run)
    samples = [run.samples[index] for index in shown]

    def numbers(values: Array | None) -> list[float | None] | None:
        """JSON has no NaN."""
        if values is None:
            return None
        return [float(f"{value:.6g}") if np.isfinite(value) else None for value in values[shown]]

    lanes = [
        {key: float(getattr(lane, key)) for key in ("lower", "upper", "left", "right", "y")}
        | {key: numbers(getattr(lane, key)) for key in ("values", "reference", "push")}
        | {"tube": lane.tube and [numbers(side) for side in lane.tube]}
        for lane in [*scene.carts, *scene.gauges]
    ]
    return {
        "times": run_times(run)[shown].round(6).tolist(),
        "words": [": ".join(filter(None, (sample.mode, sample.cause))) for sample in samples],
        "guaranteed": [bool(sample.guaranteed) for sample in samples],
        "broken": run.broken(run.loads())[shown].tolist(),
        "lanes": lanes,
        "links": scene.links,
    }
