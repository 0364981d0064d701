"""A gain and a polytopic tube, their constants, and the exact check that alone accepts them."""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import DesignError
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.feedback.plan import Plan
from dampc_ros.feedback.policy import Anchor, Tube
from dampc_ros.model.description import Description
from dampc_ros.model.local import Box, local_model
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import System
from dampc_ros.plan.request import Request
from dampc_ros.settings.sections import ControllerSettings
from dampc_ros.tubes.design import Design
from dampc_ros.tubes.polytope.check import FacetRows, StepBounds, checked_tube
from dampc_ros.tubes.polytope.holding import invariant_setpoints
from dampc_ros.tubes.shape import Shape

if TYPE_CHECKING:
    from dampc_ros.plan.planner import Solver
    from dampc_ros.plan.realtime.program import Program

_EXACT_STATES = 6  # up to here a parallelotope's vertices are few enough to use


@dataclass(frozen=True, eq=False)
class PolytopeDesign(Design):
    """Every cross-section of the tube is the shape X0, scaled. This is the paper's tube."""

    tube: Shape

    shape = "polytope"

    def noise_within(self, box: Box) -> Array:
        """`noise` once the parameters are known to be in `box`, where the affine model leaves less out."""
        system = self.system
        model = local_model(system, box)
        left = model.noise + (np.abs(model.correction) + model.spread).sum(axis=1)
        return self.noise - np.abs(self.tube.normals) @ np.maximum(system.noise - left, 0.0)

    @cached_property
    def _pieces(self) -> tuple[Array, Array, Array, bool]:
        """H_i (A_p + B_p K) at each vertex, or else along each generator: at p = 0, at the others, and their sizes."""
        exact = self.tube.generators is None or self.system.states <= _EXACT_STATES
        points = self.tube.vertices.T if exact else self.tube.generators
        assert points is not None
        values = (self.tube.normals @ self.system.closed_loop(self.gain) @ points).transpose(0, 2, 1)
        values = values.reshape(len(values), -1)
        return values[0], values[1:], np.abs(values[1:]), exact

    def contraction(self, center: Array, radius: Array | None = None) -> Array:
        """λ_i: the largest H_i (A(θ) + B(θ) K) x over the tube and the box θ = `center` ± `radius`.

        Exact over vertices; a bound by row sums for a large parallelotope. Neither grows as the box shrinks.
        """
        nominal, terms, sizes, exact = self._pieces
        values = nominal + center.dot(terms)
        values = values if exact else np.abs(values)
        if radius is not None:
            values += radius.dot(sizes)
        return (np.maximum if exact else np.add).reduce(values.reshape(-1, len(self.tube.normals)))

    @cached_property
    def rates(self) -> Array:
        """λ_i over the initial parameter set."""
        return self.contraction(np.zeros(self.system.parameters), np.ones(self.system.parameters))

    @property
    def rate(self) -> float:
        """The paper's λ_c."""
        return float(self.rates.max())

    @cached_property
    def resting_size(self) -> float:
        """The size of the smallest invariant cross-section at the origin."""
        offsets = np.abs(self.system.constants @ self.tube.normals.T).sum(axis=0)
        return float(((self.noise + offsets) / (1 - self.rates)).max()) if self.rate < 1 else np.inf

    def resting_extent(self, directions: Array) -> Array:
        return self.resting_size * self.tube.support(directions)

    @property
    def share(self) -> float:
        return self.resting_size * float(self.limit_use.max())

    def _within(self, radius: Array) -> tuple[Array, Array]:
        """Each facet's contraction and disturbance, for parameters within `radius` of their middles."""
        center = np.zeros(len(radius))
        return self.contraction(center, radius), self.noise_within((tuple(center), tuple(radius.tolist())))

    def use_at_rest(self, radius: Array) -> Array:
        rates, noise = self._within(radius)
        if not rates.max() < 1:
            return np.full(len(self.limit_use), np.inf)
        offsets = radius @ np.abs(self.system.constants[1:] @ self.tube.normals.T)
        return ((noise + offsets) / (1 - rates)).max() * self.limit_use

    def setpoint_ranges(self, radius: Array) -> Array:
        return invariant_setpoints(self, radius, *self._within(radius))

    def moved_to(self, rig: Description, delay: int) -> "PolytopeDesign":
        return PolytopeDesign(estimation_of(rig).controlled(delay), self.gain, self.tube).normalized()

    def normalized(self) -> "PolytopeDesign":
        """The same design with the tube just touching a limit at size 1."""
        return PolytopeDesign(self.system, self.gain, Shape(self.tube.normals * self.limit_use.max()))

    def objection(self) -> DesignError:
        if not self.rate < 1:
            return DesignError(
                "contraction",
                f"the tube does not contract for every parameter: its rate is {self.rate:.4g}, not below 1",
            )
        return self._no_room()

    @property
    def largest_size(self) -> float:
        return 1 / max(self.share, 1e-300)

    @cached_property
    def facet_rows(self) -> FacetRows:
        system = self.system
        return FacetRows(
            normals=self.physical_tube,
            terms=(self.tube.normals @ system.terms / np.append(system.scale, 1.0)).transpose(1, 0, 2).copy(),
            limits=np.column_stack([system.limits / system.scale, np.zeros(len(system.limits))]),
            limit_use=self.limit_use,
        )

    def step_bounds(self, parameters: ParameterBox) -> StepBounds:
        return _step_bounds(self, parameters)

    def program(self, settings: ControllerSettings) -> "Program":
        from dampc_ros.tubes.polytope.program import PolytopeProgram  # CasADi is slow to import

        return PolytopeProgram(self, settings)

    def unserved(self, settings: ControllerSettings) -> str:
        return ""

    def reference_solver(self, settings: ControllerSettings) -> "Solver":
        from dampc_ros.tubes.polytope.paper.solver import IpoptSolver

        return IpoptSolver(self, settings)

    def check(self, plan: Plan, request: Request) -> tuple[Tube, Anchor] | str:
        return checked_tube(self, plan, request)


@functools.lru_cache(maxsize=8)
def _step_bounds(design: PolytopeDesign, parameters: ParameterBox) -> StepBounds:
    center, radius = parameters.center, parameters.radius
    noise = design.noise_within(parameters.rounded) if design.system.remainder else design.noise
    return StepBounds(center, radius, noise, design.contraction(center, radius))


def bounded_tube(normals: Array) -> Shape:
    """A tube from rows that someone else wrote."""
    tube = Shape(normals)
    if tube.generators is None and not (
        normals.any(axis=1).all() and np.isfinite(Polytope(normals, np.ones(len(normals))).bounds).all()
    ):
        raise DesignError("bounded tube", "the rows of the tube do not enclose a bounded set")
    tube.support(normals[:1])  # refuses a tube that is too large to work with
    return tube


def certify(system: System, gain: Array, normals: Array) -> PolytopeDesign:
    """The design, if its tube is bounded, contracts for every parameter and has room within the limits.

    These are the paper's Assumptions 3 and 4, with the room asked of each facet rather than of the worst.
    """
    design = PolytopeDesign(system, gain, bounded_tube(normals)).normalized()
    if not design.safe:
        raise design.objection()
    return design
