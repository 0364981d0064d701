"""The check that every plan with a polytopic tube passes before use. It works from the sets, with no solver's rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.course import LONGEST
from dampc_ros.feedback.plan import Plan, section_at
from dampc_ros.feedback.policy import Anchor, InformationState, Tube
from dampc_ros.model.lp import maximize
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.model.system import System
from dampc_ros.plan.request import Request
from dampc_ros.tolerances import INTERIOR, ROUNDING
from dampc_ros.tubes.shape import MAX_VERTEX_STATES
from dampc_ros.tubes.unattended import UnattendedSections, entry_of

if TYPE_CHECKING:
    from dampc_ros.tubes.polytope.design import PolytopeDesign


class FacetRows(NamedTuple):
    """A design as the check needs it. A *point* is a physical (x, u, 1)."""

    normals: Array  # (facets, n): H
    terms: Array  # (facets, 1 + p, point): H x⁺ at θ = 0, and its slope in each parameter
    limits: Array  # (limits, point)
    limit_use: Array  # (limits,): what a section of size 1 adds to each


class StepBounds(NamedTuple):
    """A box of parameters, and what it does to each facet in a step."""

    center: Array  # (p,)
    radius: Array  # (p,)
    noise: Array  # (facets,): w̄
    rates: Array  # (facets,): λ


class _Excesses(NamedTuple):
    """All of these must be at most zero."""

    disorder: Array  # (sections,): a size below zero, or above its room
    use: Array  # (sections, limits)
    outside: Array  # (facets,): the state, of the first section
    escape: Array  # (sizes or room, sections, facets): the next state, of the next section


def _points(states: Array, inputs: Array) -> Array:
    return np.column_stack([states, inputs, np.ones(len(states))])


def _terms(rows: FacetRows, box: StepBounds, points: Array) -> tuple[Array, Array]:
    """Each facet's value at the next state: (points, facets) at θ = 0 with the disturbance, and its slopes in θ."""
    terms = rows.terms.dot(points.T).transpose(2, 0, 1)
    return terms[..., 0] + box.noise, terms[..., 1:]


def _next_support(rows: FacetRows, box: StepBounds, points: Array) -> Array:
    """(points, facets): the largest H x⁺ from each point, over the parameter box and the disturbance."""
    constant, slopes = _terms(rows, box, points)
    return constant + slopes.dot(box.center) + np.abs(slopes).dot(box.radius)


def _targets(rows: FacetRows, plan: Plan) -> Array:
    """(sizes or room, sections, facets): the faces of the section that follows each."""
    faces = plan.centers.dot(rows.normals.T) + np.array([plan.sizes, plan.room])[:, :, None]
    return np.concatenate([faces[:, 1:], faces[:, -1:]], axis=1)


def _excesses(rows: FacetRows, box: StepBounds, limits: Array, state: Array, plan: Plan) -> _Excesses:
    points, sizes = _points(plan.centers, plan.inputs), np.array([plan.sizes, plan.room])
    escape = _next_support(rows, box, points) + sizes[:, :, None] * box.rates - _targets(rows, plan)
    if not plan.invariant:
        escape[:, -1] = 0.0
    return _Excesses(
        disorder=np.maximum(sizes[0] - sizes[1], -sizes[0]),
        use=points.dot(rows.limits.T) + np.outer(plan.room, rows.limit_use) - limits,
        outside=rows.normals.dot(state - plan.centers[0]) - plan.sizes[0],
        escape=escape,
    )


def worst_excess(rows: FacetRows, box: StepBounds, limits: Array, state: Array, plan: Plan) -> float:
    """The largest of all the `_Excesses`; NaN if any is."""
    return float(np.concatenate(_excesses(rows, box, limits, state, plan), axis=None).max())


def share_towards(rows: FacetRows, box: StepBounds, limits: Array, state: Array, inputs: Array, target: Array) -> float:
    """How far one may go from `inputs[0]` towards `inputs[1]`, within `limits`, and still have H x⁺ <= `target`.

    Each row is convex in the input, so the straight line between the two ends bounds it.
    """
    points = _points(np.array([state, state]), inputs)
    excess = np.hstack([_next_support(rows, box, points) - target, points.dot(rows.limits.T) - limits])
    share = 1.0
    for own, wanted in excess.T.tolist():
        if not own <= ROUNDING or np.isnan(wanted):  # the plan rests on more than this bound can show: leave it be
            return 0.0
        if wanted > max(own, -INTERIOR):
            share = min(share, (own + INTERIOR) / (own - wanted))
    return max(share, 0.0)


def size_to_hold(normals: Array, state: Array, center: Array) -> float:
    """Of the smallest section about `center` that holds `state`."""
    return float(normals.dot(state - center).max())


@dataclass(frozen=True, eq=False)
class PolytopeTube(Tube):
    """The sections of `plan`. An anchor's centre is the physical state."""

    plan: Plan
    rows: FacetRows
    box: StepBounds
    limits: Array  # (limits,)
    system: System
    extent: Array  # (2, n): the box around a section of size 1
    estimate: Array  # (p,): the scaled θ
    entry: Array | None

    @cached_property
    def unattended(self) -> UnattendedSections:
        return UnattendedSections(self.system, self.plan, self._boxes, self.entry)

    def _boxes(self, anchor: Anchor, age: int) -> Array:
        plan, first = self.plan, min(age, len(self.plan.sizes) - 1)
        boxes = plan.centers[first:] + (plan.room[first:, None] + ROUNDING) * self.extent[:, None]
        return boxes / self.system.scale[: self.system.states]

    def locate(self, now: InformationState, age: int, last: Anchor, points: Sequence[Array] | None) -> Anchor | None:
        plan, section = self.plan, min(age, len(self.plan.sizes) - 1)
        is_inside = size_to_hold(plan.normals, now.state, plan.centers[section]) <= plan.room[section] + ROUNDING
        return Anchor(now.index, now.state) if is_inside else None

    def safe_share(self, anchor: Anchor, age: int, inputs: Array, may_saturate: bool) -> float:
        if (following := section_at(self.plan, age + 1)) is None:
            return 0.0
        target = self.rows.normals.dot(self.plan.centers[following]) + self.plan.room[following]
        limits = self.limits + self.system.on_input_alone if may_saturate else self.limits
        return share_towards(self.rows, self.box, limits, anchor.center, inputs, target)

    def spare(self, anchor: Anchor, age: int) -> Array:
        plan, rows = self.plan, self.rows
        use = _points(plan.centers, plan.inputs).dot(rows.limits.T) + np.outer(plan.sizes, rows.limit_use)
        return self.limits - use[min(age, len(use) - 1) :].max(axis=0)

    def next_box(self, anchor: Anchor, age: int, point: Array) -> Array:
        plan, section = self.plan, min(age + 1, len(self.plan.sizes) - 1)
        return plan.centers[section] + (plan.room if age else plan.sizes)[section] * self.extent

    def beyond_horizon(self, at_rest: float) -> Array:
        plan, n = self.plan, self.plan.centers.shape[1]
        model = np.tensordot(np.append(1.0, self.estimate), self.system.terms, 1)
        states, inputs = np.split(self.system.scale, [n])
        offset = (plan.inputs[-1] - plan.gain.dot(plan.centers[-1])) / inputs
        loop = model[:, :n] + model[:, n:-1] @ (plan.gain * states / inputs[:, None])
        rest = np.linalg.solve(np.eye(n) - loop, model[:, n:-1] @ offset + model[:, -1])
        left = [loop.dot(plan.nominal[-1] / states - rest)]
        while np.abs(left[-1]).max() > at_rest and len(left) < LONGEST:
            left.append(loop.dot(left[-1]))
        return (rest + np.array(left)) * states


def checked_tube(design: "PolytopeDesign", plan: Plan, request: Request) -> tuple[Tube, Anchor] | str:
    """As `Design.check`."""
    system, now, box = design.system, request.now, design.step_bounds(request.parameters)
    if flaw := _flaw(design, plan, request, box):
        return flaw
    if (entry := entry_of(request, system)) is not None:
        ends = (entry * system.scale[: system.states] - plan.centers[0])[:, None] * plan.normals
        if not ends.max(axis=0).sum(axis=1).max() <= plan.room[0]:
            return "its first section leaves no room for a state that is only foreseen"
    parts = design.facet_rows, box, request.limits, system, design.extent, request.parameters.point
    return PolytopeTube(plan, *parts, entry), Anchor(now.index, now.state)


def _flaw(design: "PolytopeDesign", plan: Plan, request: Request, box: StepBounds) -> str:
    rows, state, limits = design.facet_rows, request.now.state, request.limits
    if not design.has_feedback_of(plan):
        return "it has another gain or tube than the design"
    # The tests are written so that a NaN fails them.
    try:
        if worst_excess(rows, box, limits, state, plan) <= ROUNDING:
            return ""
        disorder, use, outside, escape = _excesses(rows, box, limits, state, plan)
    except (ValueError, IndexError):
        return "its arrays do not fit together"
    if not disorder.max() <= ROUNDING:
        return "a size is negative, not a number, or larger than its room"
    if not use.max() <= ROUNDING:
        return f"section {np.argmin((use <= ROUNDING).all(axis=1))} breaks a limit, or is not a number"
    if not outside.max() <= ROUNDING:
        return "its first section does not contain the state"
    # The bound on the next state treats the centre and the spread apart, and Θ as a box. Decide the rest exactly.
    points, sizes, targets = np.hstack([plan.centers, plan.inputs]), (plan.sizes, plan.room), _targets(rows, plan)
    for kind, section in np.argwhere(~(escape <= ROUNDING).all(axis=2)):
        if not _includes(design, points[section], sizes[kind][section], targets[kind, section], request.parameters):
            last = section == len(points) - 1
            return "its last section is not invariant" if last else f"section {section} can leave the next one"
    return ""


def _includes(design: "PolytopeDesign", point: Array, size: float, target: Array, parameters: ParameterBox) -> bool:
    """Whether every vertex of a section lands within `target`, for every θ of the whole set."""
    n, box = design.system.states, design.step_bounds(parameters)
    if n > MAX_VERTEX_STATES:
        return False
    vertices = point + size * design.tube.vertices @ design.feedback.T * design.system.scale
    constant, slopes = _terms(design.facet_rows, box, _points(vertices[:, :n], vertices[:, n:]))
    slopes = slopes.reshape(constant.size, len(box.center))
    room = (target - constant).ravel() - slopes @ box.center + ROUNDING
    slopes = slopes * box.radius
    worst = np.abs(slopes).sum(axis=1)
    doubtful = ~(worst <= room)
    polytope, faces = parameters.polytope, 2 * len(box.center)
    if not doubtful.any() or len(polytope.offsets) == faces or not (room[doubtful] > -worst[doubtful]).all():
        return not doubtful.any()
    normals, offsets = polytope.normals[faces:], polytope.offsets[faces:]
    found = maximize(slopes[doubtful] / worst[doubtful, None], normals * box.radius, offsets - normals @ box.center)
    return bool((found.bounds * worst[doubtful] <= room[doubtful]).all())
