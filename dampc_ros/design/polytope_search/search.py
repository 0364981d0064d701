"""The search for a gain and a tube with few facets. It only proposes: `polytope.certify` accepts."""

import contextlib
from dataclasses import replace

import numpy as np
from scipy.spatial import QhullError

from dampc_ros.arrays import Array
from dampc_ros.design.effort import Effort
from dampc_ros.design.polytope_search import facets, parallelotope
from dampc_ros.design.polytope_search.fitted import fitted_designs
from dampc_ros.design.polytope_search.starts import starts
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import System
from dampc_ros.tubes.polytope.design import PolytopeDesign
from dampc_ros.tubes.reachable.design import ReachableDesign
from dampc_ros.tubes.shape import MAX_VERTEX_STATES, Shape

GOOD_SHARE = 0.6  # a tube that takes less of the limits is not worth more facets
_MOST_FACETS = 64
_FACET_STATES = 6  # beyond this, a vertex-based search is too slow
_PATIENCE = 5
_POSITION_WEIGHT = 2.5
_MOVING_SHARE = 0.03  # of what the parameters can do at the limits
_REACH_SHARE = 0.2  # in a search that favours reach, a tube that takes less is not worth more facets
_EARNED = 0.92  # more facets must bring the share down to this
_FITTED_PAIRS = {2: [5], 3: [8, 14], 4: [14, 22]}  # of opposite facets, by the number of states


def rounded(array: Array) -> Array:
    """Seven digits. The search is chaotic, and a change of units must not send it elsewhere."""
    array = np.where(np.abs(array) < 1e-13, 0.0, array)
    return np.array([float(f"{value * (1 + 1e-11):.7g}") for value in array.ravel()]).reshape(array.shape)


def training_system(system: System, parameter_share: float = 0.003) -> System:
    """What the search sees: rounded, with a disturbance in every direction, so that no tube goes flat.

    A little of the parameters' effect is added to it, which keeps the tube thin away from the origin too.
    """
    noise = (
        system.noise
        + np.abs(system.constants).sum(axis=0)
        + parameter_share * np.abs(system.dynamics[1:]).sum(axis=(0, 2))
    )
    noise = rounded(np.maximum(noise, 0.01 * noise.max() + 1e-7))
    return replace(
        system,
        dynamics=rounded(system.dynamics),
        constants=np.zeros_like(system.constants),
        limits=rounded(system.limits),
        disturbance=Polytope.box(-noise, noise),
        remainder=None,
    )


def favouring_reach(system: System, positions: np.ndarray) -> System:
    """A `training_system` that asks for a tube which is thin in the states `positions`, and so holds far setpoints.

    A tube that is wide in a velocity or the input only slows a move down.
    """
    training = training_system(system, _MOVING_SHARE)
    limits = training.limits.copy()
    limits[np.concatenate([positions, len(system.scale) + positions])] *= _POSITION_WEIGHT
    return replace(training, limits=limits)


def _merit(design: PolytopeDesign) -> float:
    return parallelotope.merit(design.share, facets.growth(design))


def _parallelotopes(system: System, gain: Array | None, tube: Shape | None, effort: Effort) -> list[PolytopeDesign]:
    """A tournament of the starts, best first."""
    free = (gain is None, tube is None)
    field = [
        (k, parallelotope.balanced(system, k, rows) if tube is None else tube.normals[tube.pairs])
        for k, rows in starts(system, gain)
    ]
    for survivors, blurs in ((8, (0.03, 0.01)), (3, (0.01, 0.003, 0.003, 0.001, 0.001, 0.0003)), (3, ())):
        field = sorted(field, key=lambda start: parallelotope.merit(*parallelotope.assess(system, *start)))[:survivors]
        field = [parallelotope.improve(system, start, free, blurs, effort) for start in field]
    return [PolytopeDesign(system, k, tube or Shape.symmetric(rows)) for k, rows in field]


def _add_facets(design: PolytopeDesign, free_gain: bool, goal: float, effort: Effort) -> PolytopeDesign:
    best = design = facets.polish(design, (free_gain, True), 30, effort)
    idle = 0
    while best.share > goal and idle < _PATIENCE and len(design.tube.normals) < _MOST_FACETS:
        if effort.is_spent:
            break
        try:
            design = facets.with_more_facets(design, 1 + len(design.tube.normals) // 20)
        except QhullError:
            break
        design = facets.polish(design, (free_gain, True), 30, effort)
        # Once safe, facets must earn their cost in the solver; until then, progress must be enough to get there.
        enough = 0.1 * best.share if best.share < 1 else 0.1 * (_merit(best) - 1)
        best, idle = (design, 0) if _merit(design) < _merit(best) - enough else (best, idle + 1)
    return best


def search(
    system: System, gain: Array | None, tube: Shape | None, effort: Effort, goal: float = GOOD_SHARE
) -> PolytopeDesign:
    """The best design found for a `training_system`, safe or not."""
    if gain is not None and tube is not None:
        return PolytopeDesign(system, gain, tube)
    if tube is not None and system.states <= MAX_VERTEX_STATES:
        # With the tube fixed the problem is convex, so one start serves.
        first = min((PolytopeDesign(system, k, tube) for k, _ in starts(system, None)), key=_merit)
        return facets.polish(first, (True, False), 60, effort)
    best = min(_parallelotopes(system, gain, tube, effort), key=_merit)
    if best.share > goal and 1 < system.states <= _FACET_STATES:
        return _add_facets(best, gain is None, goal, effort)
    return best


def search_for_reach(system: System, gain: Array, effort: Effort) -> PolytopeDesign:
    """The best polytope for a system from `favouring_reach`, also from tubes around the reachable set of `gain`."""
    best = min(_parallelotopes(system, None, None, effort), key=_merit)
    if best.share <= _REACH_SHARE or system.states not in _FITTED_PAIRS:
        return best
    with contextlib.suppress(QhullError):
        for first in fitted_designs(ReachableDesign(system, rounded(gain)), _FITTED_PAIRS[system.states]):
            design = first
            for _ in range(3):  # each starts with a wide trust region again
                design = design if effort.is_spent else facets.polish(design, (True, True), 80, effort)
            if _merit(design) < _merit(best) * (_EARNED if best.share < 1 else 1.0):
                best = design
    return best
