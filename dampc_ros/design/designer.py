"""From a rig to its certified design, through the cache, or to the reason that there is none."""

import io
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from dampc_ros.arrays import Array
from dampc_ros.design.assumptions import check_plant
from dampc_ros.design.base import LARGEST_SHARE, Design
from dampc_ros.design.polytope import PolytopeDesign, bounded_tube, certify
from dampc_ros.design.reachable import ReachableDesign
from dampc_ros.design.setpoints import mean_reach
from dampc_ros.design.tube import Tube
from dampc_ros.errors import DesignError
from dampc_ros.progress import Progress, quiet, steps
from dampc_ros.rigfile.rig import Rig
from dampc_ros.rigfile.settings import ControllerSettings
from dampc_ros.storage.cache import cached, digest, source_digest

SEARCH_SECONDS = 60.0
DIAGNOSIS_SECONDS = 40.0
_ROOM_TO_MOVE = 0.8  # of the nearest limit; a polytope that takes more for the sake of reach has gone too far
# The reachable set must hold so many times a polytope's reach, as a hard move widens it for the whole horizon. That
# matters least where everything can be learned, and swings or a short reach keep moves gentle anyway.
_CLEARLY_MORE, _CLEARLY_MORE_IF_GENTLE = 1.3, 1.1
_SHORT_REACH = 0.5  # of the travel
_SMALL_LOOP_GAIN = 0.5  # below this the reachable set is all but exact, and no polytope is worth more facets
_FACTORS = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01, 0.003, 0.001)


def scaled_given(rig: Rig, settings: ControllerSettings) -> tuple[Array | None, Tube | None]:
    """The gain and the tube that `settings` give in physical units, in the scaled units of the design."""
    scale = rig.controlled(settings.input_delay).scale
    n = len(scale) - rig.inputs
    gain, rows = rig.given_design(settings)
    return (
        None if gain is None else gain * scale[:n] / scale[n:, None],
        None if rows is None else bounded_tube(rows * scale[:n]),
    )


def _shapes(settings: ControllerSettings) -> tuple[str, ...]:
    """Those that the designer may choose from."""
    if settings.tube_shape != "auto":
        return (settings.tube_shape,)
    return ("polytope",) if settings.needs_polytope else ("polytope", "reachable")


def _polytope(
    rig: Rig, settings: ControllerSettings, deadline: float, goal: float, first_gain: Array | None
) -> PolytopeDesign:
    """The best found, safe or not. Facets are added while it takes more of the limits than `goal`.

    With a `first_gain` to start from, the search favours reach before all else.
    """
    from dampc_ros.design import search

    system = rig.controlled(settings.input_delay)
    gain, tube = scaled_given(rig, settings)
    far = None
    if first_gain is not None:
        training = search.favouring_reach(system, rig.signals.primary)
        far = replace(search.search_for_reach(training, first_gain, deadline), system=system)
        if far.share < _ROOM_TO_MOVE:
            return far
    found = search.search(
        search.training_system(system),
        None if gain is None else search.rounded(gain),
        None if tube is None else Tube(search.rounded(tube.normals)),
        deadline,
        goal,
    )
    found = replace(found, system=system, gain=found.gain if gain is None else gain, tube=tube or found.tube)
    return far if far and far.share < found.share else found


def best_design(rig: Rig, settings: ControllerSettings, seconds: float, any_will_do: bool = False) -> Design:
    """The best design of any shape that is found in about `seconds`, safe or not."""
    from dampc_ros.design.gain_search import best_gain
    from dampc_ros.design.search import GOOD_SHARE

    system, shapes, start = rig.controlled(settings.input_delay), _shapes(settings), time.monotonic()
    (gain, tube), goal, reachable = scaled_given(rig, settings), LARGEST_SHARE if any_will_do else GOOD_SHARE, None
    favours_reach = rig.sensor is not None and gain is None and tube is None and not any_will_do
    with threadpool_limits(1):
        if gain is None and ("reachable" in shapes or favours_reach):
            gain = best_gain(system, start + seconds / 2, any_will_do)
        if "reachable" in shapes and gain is not None:
            reachable = ReachableDesign(system, gain)
            if "polytope" not in shapes or (reachable.safe and any_will_do):
                return reachable
            goal = np.inf if reachable.loop_gain < _SMALL_LOOP_GAIN else goal
        polytope = _polytope(rig, settings, start + seconds, goal, gain if favours_reach else None)
    if reachable is None:
        return polytope
    if not (reachable.safe and polytope.safe):
        return reachable if reachable.share < polytope.share else polytope
    is_gentle = len(rig.signals.joints) > rig.inputs or (favours_reach and mean_reach(polytope) < _SHORT_REACH)
    factor = _CLEARLY_MORE_IF_GENTLE if is_gentle and not rig.varies.any() else _CLEARLY_MORE
    return reachable if mean_reach(reachable) > factor * mean_reach(polytope) else polytope


def _remedy(rig: Rig, settings: ControllerSettings) -> str:
    """How much smaller the disturbance, or the ranges, must be for a design to be found."""

    def mildest(*which: str) -> float | None:
        failed, passed = -1, len(_FACTORS)
        while passed - failed > 1:
            middle = (failed + passed) // 2
            smaller = rig.shrunk(**dict.fromkeys(which, _FACTORS[middle]))
            if best_design(smaller, settings, DIAGNOSIS_SECONDS / 12, any_will_do=True).safe:
                passed = middle
            else:
                failed = middle
        return _FACTORS[passed] if passed < len(_FACTORS) else None

    options = []
    if factor := mildest("disturbance"):
        options.append(f"the disturbance at {factor:g} times its size")
    if factor := mildest("ranges"):
        options.append(f"the parameter ranges at {factor:g} times their width")
    if not options and (factor := mildest("disturbance", "ranges")):
        options.append(f"both the disturbance and the parameter ranges at {factor:g} times their size")
    if options:
        return f"A design exists with {', or with '.join(options)}"
    given = settings.gain is not None or settings.tube is not None
    advice = "leave out the given gain and tube" if given else "check the model and the sample time"
    return f"Neither a smaller disturbance nor narrower ranges help: {advice}"


def design_for(rig: Rig, settings: ControllerSettings | None = None, progress: Progress = quiet) -> Design:
    """The certified design. The search runs once a rig; the check runs every time."""
    settings = settings or rig.controller
    system = rig.controlled(settings.input_delay)
    check_plant(system)
    gain, tube = scaled_given(rig, settings)

    def build() -> bytes:
        with steps(progress, silence=2) as begin:
            begin(f"designing the gain and the tube, for at most about {SEARCH_SECONDS:g} s")
            found = best_design(rig, settings, SEARCH_SECONDS)
            if not found.safe:
                objection = found.objection()
                begin("no design found: looking for a smaller disturbance or ranges that have one")
                raise DesignError(objection.assumption, f"{objection.cause}. {_remedy(rig, settings)}")
        buffer = io.BytesIO()
        np.save(buffer, np.vstack([found.gain, found.tube.normals]) if found.shape == "polytope" else found.gain)
        return buffer.getvalue()

    problem = (system.terms, system.limits, system.disturbance.normals, system.disturbance.offsets)
    given = (rig.sensor is None, gain, tube and tube.normals, _shapes(settings))
    key = digest(
        *problem,
        system.output / system.output_scale[:, None],
        system.varies,
        system.hull and system.hull.box,
        *given,
        source_digest(Path(__file__).parent.glob("*.py")),
    )
    rows = np.load(io.BytesIO(cached(f"design-{key}", build)))
    gain, normals = rows[: system.inputs], rows[system.inputs :]
    return certify(system, gain, normals) if len(normals) else ReachableDesign(system, gain).certified_for(system)
