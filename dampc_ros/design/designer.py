"""From a rig to its certified design, through the cache, or to the reason that there is none."""

import functools
import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dampc_ros.arrays import Array
from dampc_ros.design.assumptions import check_inertia, check_plant
from dampc_ros.design.effort import Effort
from dampc_ros.design.refusal import refusal
from dampc_ros.design.setpoints import mean_reach
from dampc_ros.errors import SettingError
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.description import Description
from dampc_ros.progress import Progress, quiet, steps
from dampc_ros.rigfile.checks import given_design
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.storage.cache import cached
from dampc_ros.storage.digests import code_digest, rough_digest
from dampc_ros.tubes.design import LARGEST_SHARE, Design
from dampc_ros.tubes.path.design import PathDesign
from dampc_ros.tubes.polytope.design import PolytopeDesign, bounded_tube, certify
from dampc_ros.tubes.reachable.design import ReachableDesign
from dampc_ros.tubes.shape import Shape

_SEARCH = (  # the code on which its result depends
    "design/designer.py",
    "design/best_effort.py",
    "design/*search.py",
    *(f"tubes/path/{name}.py" for name in ("loop", "step", "sizes", "rest")),
    "design/polytope_search/*.py",
    "tubes/*/design.py",
    *(f"tubes/reachable/{name}.py" for name in ("open_loop", "reachable_set")),
)
_EFFORT = 60.0
_ROOM_TO_MOVE = 0.8  # of the nearest limit; a polytope that takes more for the sake of reach has gone too far
# The reachable set must hold so many times a polytope's reach, as a hard move widens it for the whole horizon. That
# matters least where everything can be learned, and swings or a short reach keep moves gentle anyway.
_CLEARLY_MORE, _CLEARLY_MORE_IF_GENTLE = 1.3, 1.1
_SHORT_REACH = 0.5  # of the travel
_SMALL_LOOP_GAIN = 0.5  # below this the reachable set is all but exact, and no polytope is worth more facets


def scaled_given(rig: Description, settings: ControllerSettings) -> tuple[Array | None, Shape | None]:
    """The gain and the tube that `settings` give in physical units, in the scaled units of the design."""
    rig.require_complete()
    scale = rig.discretization.with_commands(rig.discretization.plant, settings.input_delay).scale
    n = len(scale) - rig.inputs
    gain, rows = given_design(rig, settings)
    return (
        None if gain is None else gain * scale[:n] / scale[n:, None],
        None if rows is None else bounded_tube(rows * scale[:n]),
    )


def _shapes(settings: ControllerSettings) -> tuple[str, ...]:
    """The kinds of tube that the designer may choose from."""
    if settings.tube_shape != "auto":
        return (settings.tube_shape,)
    return ("polytope",) if settings.needs_polytope else ("polytope", "reachable")


def _is_whole_loop(rig: Description, settings: ControllerSettings) -> bool:
    return rig.observed and "reachable" in _shapes(settings)


def _whole_loop(rig: Description, settings: ControllerSettings, effort: Effort, any_will_do: bool) -> Design:
    from dampc_ros.design.loop_search import LoopSearch

    delay, (gain, _) = settings.input_delay, scaled_given(rig, settings)
    with threadpool_limits(1):
        found = LoopSearch(rig, delay, effort, any_will_do).best(gain)
    return PathDesign.of(rig, delay, found.gain, found.noise_model)


def _polytope(
    rig: Description, settings: ControllerSettings, effort: Effort, goal: float, first_gain: Array | None
) -> PolytopeDesign:
    """The best found, safe or not. Facets are added while it takes more of the limits than `goal`.

    With a `first_gain` to start from, the search favours reach before all else.
    """
    from dampc_ros.design.polytope_search import search

    system = estimation_of(rig).controlled(settings.input_delay)
    gain, tube = scaled_given(rig, settings)
    far = None
    if first_gain is not None:
        training = search.favouring_reach(system, rig.signals.primary)
        far = replace(search.search_for_reach(training, first_gain, effort), system=system)
        if far.share < _ROOM_TO_MOVE:
            return far
    found = search.search(
        search.training_system(system),
        None if gain is None else search.rounded(gain),
        None if tube is None else Shape(search.rounded(tube.normals)),
        effort,
        goal,
    )
    found = replace(found, system=system, gain=found.gain if gain is None else gain, tube=tube or found.tube)
    return far if far and far.share < found.share else found


def best_design(rig: Description, settings: ControllerSettings, effort: Effort, any_will_do: bool = False) -> Design:
    """The best design of any shape that is found with this `effort`, safe or not."""
    from dampc_ros.design.gain_search import Search
    from dampc_ros.design.polytope_search.search import GOOD_SHARE

    if _is_whole_loop(rig, settings):
        return _whole_loop(rig, settings, effort, any_will_do)
    system, shapes = estimation_of(rig).controlled(settings.input_delay), _shapes(settings)
    (gain, tube), goal, reachable = scaled_given(rig, settings), LARGEST_SHARE if any_will_do else GOOD_SHARE, None
    favours_reach = rig.sensor is not None and gain is None and tube is None and not any_will_do
    with threadpool_limits(1):
        if gain is None and ("reachable" in shapes or favours_reach):
            gain = Search(system, effort.part(0.5), any_will_do).best().gain
        if "reachable" in shapes and gain is not None:
            reachable = ReachableDesign(system, gain)
            if "polytope" not in shapes or (reachable.safe and any_will_do):
                return reachable
            goal = np.inf if reachable.loop_gain < _SMALL_LOOP_GAIN else goal
        polytope = _polytope(rig, settings, effort, goal, gain if favours_reach else None)
    if reachable is None:
        return polytope
    if not (reachable.safe and polytope.safe):
        return reachable if reachable.share < polytope.share else polytope
    is_gentle = len(rig.signals.joints) > rig.inputs or (favours_reach and mean_reach(polytope) < _SHORT_REACH)
    factor = _CLEARLY_MORE_IF_GENTLE if is_gentle and not rig.varies.any() else _CLEARLY_MORE
    return reachable if mean_reach(reachable) > factor * mean_reach(polytope) else polytope


def design_for(rig: Description, settings: ControllerSettings | None = None, progress: Progress = quiet) -> Design:
    """The certified design. The search runs once a rig; the check runs every time."""
    settings = settings or rig.controller
    delay = settings.input_delay
    rig.require_complete()
    if not (rig.physics.is_linear or _is_whole_loop(rig, settings)):
        raise SettingError(
            (settings.needs_polytope or "tube_shape",), "it needs a polytopic tube, which cannot hold equations"
        )
    check_inertia(rig)
    check_plant(rig.discretization.with_commands(rig.discretization.plant, delay))

    def build() -> bytes:
        with steps(progress, silence=2) as begin:
            begin("designing the gain and the tube, which can take a minute")
            found = best_design(rig, settings, Effort(_EFFORT))
            if not found.safe:
                begin("no design found: looking for one change to the rig that gives one")
                raise refusal(rig, settings, found, lambda other, effort: best_design(other, settings, effort, True))
        return _packed(found)

    return _unpacked(cached(f"design-{problem_key(rig, settings)}", build), rig, delay).certified()


def problem_key(rig: Description, settings: ControllerSettings) -> str:
    """For the cache: the problem, and then the version of the search."""
    gain, tube = scaled_given(rig, settings)
    given = (gain, tube and tube.normals, _shapes(settings))
    return f"{rough_digest(*_problem(rig, settings), *given)}-{search_version()}"


@functools.cache
def search_version() -> str:
    return code_digest(file for pattern in _SEARCH for file in Path(__file__).parents[1].glob(pattern))


def _problem(rig: Description, settings: ControllerSettings) -> tuple[object, ...]:
    """All that the search depends on, in scaled units."""
    parts, delay = rig.discretization, settings.input_delay
    sensing: tuple[object, ...]
    if _is_whole_loop(rig, settings):
        assert rig.sensor is not None
        system, measured, timing = parts.with_commands(parts.plant, delay), rig.signals.measured, rig.timing
        sensing = (
            *(
                parts.rates,
                parts.force_rates,
                rig.physics.text,
                rig.center,
                rig.scale,
                rig.prior.lower,
                rig.prior.upper,
            ),
            *(measured, rig.sensor.error / rig.scale[measured], estimation_of(rig).readings),
            *(timing.least_latency / rig.sample_time, timing.most_latency / rig.sample_time),
            PathDesign.stride_for(rig.controller.horizon),
        )
    else:
        system = estimation_of(rig).controlled(delay)
        sensing = rig.sensor is None, estimation_of(rig).state_error if rig.observed else None
    outputs, disturbance = system.output / system.output_scale[:, None], system.disturbance
    return system.terms, system.limits, disturbance.normals, disturbance.offsets, outputs, system.varies, *sensing


def _packed(design: Design) -> bytes:
    """For the cache, in scaled units."""
    arrays: dict[str, Any] = {"gain": design.gain}
    if isinstance(design, PathDesign):
        arrays |= {"noise_model": design.noise_model}
    elif isinstance(design, PolytopeDesign):
        arrays["normals"] = design.tube.normals
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def _unpacked(content: bytes, rig: Description, delay: int) -> Design:
    arrays = np.load(io.BytesIO(content))
    if "noise_model" in arrays:
        return PathDesign.of(rig, delay, arrays["gain"], arrays["noise_model"])
    if "normals" in arrays:
        return certify(estimation_of(rig).controlled(delay), arrays["gain"], arrays["normals"])
    return ReachableDesign(estimation_of(rig).controlled(delay), arrays["gain"])
