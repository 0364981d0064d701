"""The check that every plan with a polytopic tube passes before use. It works from the sets, with no solver's rows."""

from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.compiled import compiled
from dampc_ros.control.plan import Plan
from dampc_ros.control.problem import CheckedPlan, ParameterBox, Request
from dampc_ros.design.base import Design
from dampc_ros.design.polytope import PolytopeDesign
from dampc_ros.design.tube import MAX_VERTEX_STATES
from dampc_ros.model.lp import maximize
from dampc_ros.tolerances import INTERIOR, ROUNDING


class _Rows(NamedTuple):
    """A design as the check needs it. A *point* is a physical (x, u, 1)."""

    normals: Array  # (facets, n): H
    terms: Array  # (facets, 1 + p, point): H x⁺ at θ = 0, and its slope in each parameter
    limits: Array  # (limits, point)
    limit_use: Array  # (limits,): what a section of size 1 adds to each


class _Excesses(NamedTuple):
    """All of these must be at most zero."""

    disorder: Array  # (sections,): a size below zero, or above its room
    use: Array  # (sections, limits)
    outside: Array  # (facets,): the state, of the first section
    escape: Array  # (sizes or room, sections, facets): the next state, of the next section


def _points(states: Array, inputs: Array) -> Array:
    return np.column_stack([states, inputs, np.ones(len(states))])


def _terms(rows: _Rows, parameter_box: ParameterBox, points: Array) -> tuple[Array, Array]:
    """Each facet's value at the next state: (points, facets) at θ = 0 with the disturbance, and its slopes in θ."""
    terms = rows.terms.dot(points.T).transpose(2, 0, 1)
    return terms[..., 0] + parameter_box.noise, terms[..., 1:]


def _next_support(rows: _Rows, parameter_box: ParameterBox, points: Array) -> Array:
    """(points, facets): the largest H x⁺ from each point, over the parameter box and the disturbance."""
    constant, slopes = _terms(rows, parameter_box, points)
    return constant + slopes.dot(parameter_box.center) + np.abs(slopes).dot(parameter_box.radius)


def _targets(rows: _Rows, plan: Plan) -> Array:
    """(sizes or room, sections, facets): the faces of the section that follows each."""
    faces = plan.centers.dot(rows.normals.T) + np.array([plan.sizes, plan.room])[:, :, None]
    return np.concatenate([faces[:, 1:], faces[:, -1:]], axis=1)


def _excesses(rows: _Rows, parameter_box: ParameterBox, limits: Array, state: Array, plan: Plan) -> _Excesses:
    points, sizes = _points(plan.centers, plan.inputs), np.array([plan.sizes, plan.room])
    escape = _next_support(rows, parameter_box, points) + sizes[:, :, None] * parameter_box.rates - _targets(rows, plan)
    if not plan.invariant:
        escape[:, -1] = 0.0
    return _Excesses(
        disorder=np.maximum(sizes[0] - sizes[1], -sizes[0]),
        use=points.dot(rows.limits.T) + np.outer(plan.room, rows.limit_use) - limits,
        outside=rows.normals.dot(state - plan.centers[0]) - plan.sizes[0],
        escape=escape,
    )


@compiled
def worst_excess(rows: _Rows, parameter_box: ParameterBox, limits: Array, state: Array, plan: Plan) -> float:
    """The largest of all the `_Excesses`; NaN if any is."""
    return float(np.concatenate(_excesses(rows, parameter_box, limits, state, plan), axis=None).max())


@compiled
def share_towards(
    rows: _Rows, parameter_box: ParameterBox, limits: Array, state: Array, inputs: Array, target: Array
) -> float:
    """How far one may go from `inputs[0]` towards `inputs[1]`, within `limits`, and still have H x⁺ <= `target`.

    Each row is convex in the input, so the straight line between the two ends bounds it.
    """
    points = _points(np.array([state, state]), inputs)
    excess = np.hstack([_next_support(rows, parameter_box, points) - target, points.dot(rows.limits.T) - limits])
    share = 1.0
    for own, wanted in excess.T.tolist():
        if not own <= ROUNDING or np.isnan(wanted):  # the plan rests on more than this bound can show: leave it be
            return 0.0
        if wanted > max(own, -INTERIOR):
            share = min(share, (own + INTERIOR) / (own - wanted))
    return max(share, 0.0)


def foreign_feedback(plan: Plan, design: Design) -> bool:
    """Whether `plan` has another gain or tube than `design`."""
    pairs = (plan.gain, design.physical_gain), (plan.normals, design.physical_tube)
    return not all(given is own or np.array_equal(given, own) for given, own in pairs)


class PolytopeCertifier:
    """The `Certifier` of a design whose tube is a polytope."""

    def __init__(self, design: PolytopeDesign) -> None:
        system = design.system
        self._design = design
        self._rows = _Rows(
            normals=design.physical_tube,
            terms=(design.tube.normals @ system.terms / np.append(system.scale, 1.0)).transpose(1, 0, 2).copy(),
            limits=np.column_stack([system.limits / system.scale, np.zeros(len(system.limits))]),
            limit_use=design.limit_use,
        )

    def flaw(self, plan: Plan, request: Request) -> str | None:
        state, parameter_box, limits = request.state, request.parameter_box, request.limits
        if foreign_feedback(plan, self._design):
            return "it has another gain or tube than the design"
        # The tests are written so that a NaN fails them.
        try:
            if worst_excess(self._rows, parameter_box, limits, state, plan) <= ROUNDING:
                return None
            disorder, use, outside, escape = _excesses(self._rows, parameter_box, limits, state, plan)
        except (ValueError, IndexError):
            return "its arrays do not fit together"
        if not disorder.max() <= ROUNDING:
            return "a size is negative, not a number, or larger than its room"
        if not use.max() <= ROUNDING:
            return f"section {np.argmin((use <= ROUNDING).all(axis=1))} breaks a limit, or is not a number"
        if not outside.max() <= ROUNDING:
            return "its first section does not contain the state"
        # The bound on the next state treats the centre and the spread apart, and Θ as a box. Decide the rest exactly.
        points, sizes, targets = (
            np.hstack([plan.centers, plan.inputs]),
            (plan.sizes, plan.room),
            _targets(self._rows, plan),
        )
        for kind, section in np.argwhere(~(escape <= ROUNDING).all(axis=2)):
            if not self._includes(points[section], sizes[kind][section], targets[kind, section], parameter_box):
                last = section == len(points) - 1
                return "its last section is not invariant" if last else f"section {section} can leave the next one"
        return None

    def _includes(self, point: Array, size: float, target: Array, parameter_box: ParameterBox) -> bool:
        """Whether every vertex of a section lands within `target`, for every θ of the whole set."""
        design, n = self._design, self._design.system.states
        if n > MAX_VERTEX_STATES:
            return False
        vertices = point + size * design.tube.vertices @ design.feedback.T * design.system.scale
        constant, slopes = _terms(self._rows, parameter_box, _points(vertices[:, :n], vertices[:, n:]))
        slopes = slopes.reshape(constant.size, len(parameter_box.center))
        room = (target - constant).ravel() - slopes @ parameter_box.center + ROUNDING
        slopes = slopes * parameter_box.radius
        worst = np.abs(slopes).sum(axis=1)
        doubtful = ~(worst <= room)
        polytope, faces = parameter_box.polytope, 2 * len(parameter_box.center)
        if not doubtful.any() or len(polytope.offsets) == faces or not (room[doubtful] > -worst[doubtful]).all():
            return not doubtful.any()
        normals, offsets = polytope.normals[faces:], polytope.offsets[faces:]
        directions = slopes[doubtful] / worst[doubtful, None]
        found = maximize(directions, normals * parameter_box.radius, offsets - normals @ parameter_box.center)
        return bool((found.bounds * worst[doubtful] <= room[doubtful]).all())

    def safe_share(self, checked: CheckedPlan, section: int, request: Request, inputs: Array) -> float:
        plan = checked.plan
        following = plan.section(section + 1)
        if following is None:
            return 0.0
        target = self._rows.normals.dot(plan.centers[following]) + plan.room[following]
        limits = checked.limits + self._design.system.on_input_alone if request.proposal else checked.limits
        return share_towards(self._rows, request.parameter_box, limits, request.state, inputs, target)

    def spare(self, checked: CheckedPlan, request: Request) -> Array:
        plan, rows = checked.plan, self._rows
        use = _points(plan.centers, plan.inputs).dot(rows.limits.T) + np.outer(plan.sizes, rows.limit_use)
        return checked.limits - use[min(request.index - checked.index, len(use) - 1) :].max(axis=0)
