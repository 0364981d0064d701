"""The check that every plan with a polytopic tube passes before use: plain NumPy, with no solver's rows."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.plan import ROUNDING, Plan
from dampc_ros.control.problem import Knowledge
from dampc_ros.design.base import Design
from dampc_ros.design.polytope import PolytopeDesign
from dampc_ros.design.tube import MAX_VERTEX_STATES
from dampc_ros.model.lp import maximize

INTERIOR = 1e-4  # a corrected input stops this far short of the limits, so that the next problem has room


def foreign_feedback(plan: Plan, design: Design) -> bool:
    """Whether `plan` has another gain or tube than `design`."""
    pairs = (plan.gain, design.physical_gain), (plan.normals, design.physical_tube)
    return not all(given is own or np.array_equal(given, own) for given, own in pairs)


class PolytopeCertifier:
    """The `Certifier` of a design whose tube is a polytope."""

    def __init__(self, design: PolytopeDesign) -> None:
        system = design.system
        self._design = design
        self._normals = design.physical_tube
        self._facets, self._parameters = len(self._normals), system.parameters
        # From a physical (x, u) to H [A B] (x, u) at θ = 0, and to H [A_p B_p] (x, u) as (facet, p).
        terms = (design.tube.normals @ system.dynamics / system.scale).transpose(2, 1, 0)
        self._nominal = np.ascontiguousarray(terms[..., 0])
        self._uncertain = terms[..., 1:].reshape(len(terms), -1)
        self._constants = (system.constants[1:] @ design.tube.normals.T).T.ravel()
        self._limits = (system.limits / system.scale).T.copy()

    def _terms(self, points: Array, knowledge: Knowledge) -> tuple[Array, Array]:
        """Each facet's value at the next state, as a constant (with the disturbance) and slopes in θ."""
        slopes = (points.dot(self._uncertain) + self._constants).reshape(len(points) * self._facets, self._parameters)
        return points.dot(self._nominal) + knowledge.noise, slopes

    def _reach(self, points: Array, knowledge: Knowledge) -> Array:
        """(points, facets): the largest H x⁺ from each (x, u), over the parameter box and the disturbance."""
        constant, slopes = self._terms(points, knowledge)
        return constant + (slopes.dot(knowledge.center) + np.abs(slopes).dot(knowledge.radius)).reshape(constant.shape)

    def flaw(self, plan: Plan, state: Array, knowledge: Knowledge, limits: Array) -> str | None:
        if foreign_feedback(plan, self._design):
            return "it has another gain or tube than the design"
        try:
            points = np.concatenate([plan.centers, plan.inputs], axis=1)
            sizes = np.array([plan.sizes, plan.room])[:, :, None]
            faces = plan.centers.dot(self._normals.T) + sizes  # (sizes or room, section, facet)
            targets = np.concatenate([faces[:, 1:], faces[:, -1:]], axis=1)
            # All of these must be at most zero. The tests are written so that a NaN fails them.
            use = points.dot(self._limits) + sizes[1] * self._design.reach - limits
            disorder = np.maximum(sizes[0] - sizes[1], -sizes[0])
            outside = self._normals.dot(state) - faces[0, 0]
            excess = self._reach(points, knowledge) + sizes * knowledge.rates - targets
        except (ValueError, IndexError):
            return "its arrays do not fit together"
        if not plan.invariant:
            excess[:, -1] = 0.0
        if np.concatenate([use, disorder, outside, excess], axis=None).max() <= ROUNDING:
            return None
        if not disorder.max() <= ROUNDING:
            return "a size is negative, not a number, or larger than its room"
        if not use.max() <= ROUNDING:
            return f"section {np.argmin((use <= ROUNDING).all(axis=1))} breaks a limit, or is not a number"
        if not outside.max() <= ROUNDING:
            return "its first section does not contain the state"
        # The bound on the next state treats the centre and the spread apart, and Θ as a box. Decide the rest exactly.
        for kind, section in np.argwhere(~(excess <= ROUNDING).all(axis=2)):
            if not self._includes(points[section], sizes[kind, section, 0], targets[kind, section], knowledge):
                last = section == len(points) - 1
                return "its last section is not invariant" if last else f"section {section} can leave the next one"
        return None

    def _includes(self, point: Array, size: float, target: Array, knowledge: Knowledge) -> bool:
        """Whether every vertex of a section lands within `target`, for every θ of the whole set."""
        design = self._design
        if design.system.states > MAX_VERTEX_STATES:
            return False
        vertices = point + size * design.tube.vertices @ design.feedback.T * design.system.scale
        constant, slopes = self._terms(vertices, knowledge)
        room = (target - constant).ravel() - slopes @ knowledge.center + ROUNDING
        slopes = slopes * knowledge.radius
        worst = np.abs(slopes).sum(axis=1)
        doubtful = ~(worst <= room)
        polytope, faces = knowledge.polytope, 2 * self._parameters
        if not doubtful.any() or len(polytope.offsets) == faces or not (room[doubtful] > -worst[doubtful]).all():
            return not doubtful.any()
        normals, offsets = polytope.normals[faces:], polytope.offsets[faces:]
        directions = slopes[doubtful] / worst[doubtful, None]
        found = maximize(directions, normals * knowledge.radius, offsets - normals @ knowledge.center)
        return bool((found.bounds * worst[doubtful] <= room[doubtful]).all())

    def safe_share(
        self, plan: Plan, section: int, state: Array, inputs: Array, knowledge: Knowledge, limits: Array
    ) -> float:
        """The limits and the worst next state are convex in the input, so the straight line bounds them."""
        following = plan.section(section + 1)
        if following is None:
            return 0.0
        points = np.empty((2, len(self._limits)))
        points[:, : len(state)], points[:, len(state) :] = state, inputs
        target = self._normals.dot(plan.centers[following]) + plan.room[following]
        excess = np.concatenate([self._reach(points, knowledge) - target, points.dot(self._limits) - limits], axis=1)
        share = 1.0
        for own, wanted in excess.T.tolist():
            if own > ROUNDING:  # the plan rests on more than this bound can show, so leave it as it is
                return 0.0
            if wanted > max(own, -INTERIOR):
                share = min(share, (own + INTERIOR) / (own - wanted))
        return max(share, 0.0)
