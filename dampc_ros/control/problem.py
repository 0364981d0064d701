"""What a solver is told at each sample."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.anchors import Anchor
from dampc_ros.control.plan import Plan
from dampc_ros.design.base import Design
from dampc_ros.design.polytope import PolytopeDesign
from dampc_ros.design.reachable import ReachableDesign
from dampc_ros.design.reachable_set import ReachableSet
from dampc_ros.errors import InputError
from dampc_ros.estimate.start_error import StartError
from dampc_ros.model.local import rounded_box
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import System
from dampc_ros.rigfile.fields import as_weight
from dampc_ros.rigfile.rig import Rig
from dampc_ros.rigfile.settings import ControllerSettings

FARTHEST = 5.0  # a reference is scaled back to this many times the outputs' range, which keeps the numbers sound
_PROPOSAL_PRICE, _PRICE_IF_PERSISTS, _SAMPLES_IF_PERSISTS = 2.0, 0.5, 5
_BOX = np.array([[0.5, 0.5, 0], [-0.5, 0.5, 0], [0, 0, 1]])  # (lower, upper, point) to (center, radius, point)


class ParameterBox:
    """An `Estimate` in scaled units, and what the design's tube makes of its box."""

    def __init__(self, rig: Rig, design: Design, estimate: Estimate) -> None:
        self.rig, self.source = rig, estimate
        try:
            scaled = rig.coordinates.scaled(np.array([estimate.lower, estimate.upper, estimate.center]))
            # Plain floats are quicker than NumPy at this size.
            sound = all(-1.001 < low <= point <= high < 1.001 for low, high, point in scaled.T.tolist())
        except (AttributeError, TypeError, ValueError):
            raise InputError(f"estimate must be an Estimate of {len(rig.middle)} parameters") from None
        if not sound or len(estimate.lower) != len(rig.middle):
            rig.accept(**estimate.arrays())  # says what is wrong
        self._system = system = design.system
        if design.coverage:  # its system has narrower ranges, about the same middles
            scaled = (scaled / design.coverage.shares.ranges).clip(-1.0, 1.0)
        center, radius, point = _BOX.dot(scaled)
        self.center, self.point = system.with_hidden(center), system.with_hidden(point)
        self.radius = system.with_hidden(radius, 1.0)
        self._design = design

    def holds(self, other: "ParameterBox") -> bool:
        """Whether all of `other` is within it."""
        return bool((np.abs(other.center - self.center) + other.radius <= self.radius + 1e-12).all())

    @cached_property
    def rates(self) -> Array:
        """λ_i of a polytopic tube."""
        assert isinstance(self._design, PolytopeDesign)
        return self._design.contraction(self.center, self.radius)

    @cached_property
    def noise(self) -> Array:
        """w̄_i of a polytopic tube."""
        design = self._design
        assert isinstance(design, PolytopeDesign)
        return design.noise_within(rounded_box(self.center, self.radius)) if self._system.remainder else design.noise

    @cached_property
    def reachable(self) -> ReachableSet:
        """The tube of a design that has no polytope."""
        assert isinstance(self._design, ReachableDesign)
        return self._design.reachable_set(rounded_box(self.center, self.radius))

    @property
    def polytope(self) -> Polytope:
        """The whole set, box faces first, with rows of unit 1-norm."""
        box = Polytope.box(self.center - self.radius, self.center + self.radius)
        slanted = np.count_nonzero(self.source.normals, axis=1) > 1
        slanted &= ~self.source.normals[:, self.rig.physics.is_mass].any(axis=1)  # those are curved in θ
        normals = self.source.normals[slanted]
        extra = Polytope(normals, self.source.offsets[slanted] - normals @ self.rig.middle).scaled(self.rig.spread)
        return Polytope(
            np.vstack([box.normals, self._system.with_hidden(extra.normals)]),
            np.concatenate([box.offsets, extra.offsets]),
        )


class Tuning:
    """The settings that shape the cost, in scaled units, with the cost divided by `unit`."""

    def __init__(self, rig: Rig, design: Design, settings: ControllerSettings) -> None:
        system = design.system
        self.settings = settings
        output, command = rig.weights(settings)
        output, command = output * system.output_scale, command * system.scale[system.states :]
        self.unit = max(np.abs(output).sum(axis=1).max(), np.abs(command).sum(axis=1).max()) or 1.0
        self.output_weight, self.input_weight = output / self.unit, command / self.unit
        change = as_weight(settings.input_change_weight, system.inputs, ())
        self.change_weight = change * system.scale[system.states :] / self.unit
        self.rate = design.rate if settings.cost_to_go_rate is None else settings.cost_to_go_rate
        tracked = self.output_weight @ (system.output / system.output_scale[:, None])
        by_output, by_input = np.vstack([tracked, -tracked]), self.input_weight @ design.gain
        # (2 outputs, 2 m, n): the cost is the largest of these rows times the state, plus terms at the centre.
        self.pairs = by_output[:, None] + np.vstack([by_input, -by_input])
        self.spread = design.tube.support(self.pairs)

    def cost_to_go(self, steps_left: float) -> float:
        """β: the weight of the last stage, which counts once even where the task ends with it."""
        return max(1.0, (1 - self.rate ** max(steps_left - self.settings.horizon, 0)) / (1 - self.rate))


@dataclass(frozen=True, slots=True)
class CheckedPlan:
    """A checked plan, the sample that it starts at, and the parameters and the limits that it was checked against."""

    plan: Plan
    index: int
    parameter_box: ParameterBox
    limits: Array
    anchor: Anchor | None = None  # with an observer: the one from which it last passed
    anchored: int = 0  # the sample of that anchor
    is_soft: bool = False  # in best effort: it passes `limits`, as little as it can


@dataclass(frozen=True, slots=True)
class Proposal:
    """Somebody else's command, for the safety filter."""

    given: Array  # in the user's coordinates
    command: Array  # the same, within the input limits
    centered: Array  # that, measured from the system's `center`
    persists: bool  # the last one was changed, and this one pushes the same way

    @property
    def price(self) -> float:
        """Of the first input's distance from it, in the ∞-norm. It is an exact penalty."""
        return _PRICE_IF_PERSISTS if self.persists else _PROPOSAL_PRICE

    @property
    def samples(self) -> int:
        """For how long it is taken to stay. With just one, the command would chatter along a limit."""
        return _SAMPLES_IF_PERSISTS if self.persists else 1


@dataclass(slots=True)
class Request:
    """One sample's problem. Like its plan, it is in physical units, measured from the system's `center`."""

    state: Array
    reference: Array  # (rows, outputs) from this sample on; the last row holds
    parameter_box: ParameterBox
    steps_left: float  # infinite if the task has no end
    limits: Array  # the right-hand side of each limit: 1, or less once tightened
    previous: Plan | None = None
    age: int = 0  # of `previous`, in samples
    held: Array | None = None  # the first input, if it has been sent already
    index: int = 0  # of the sample
    last_input: Array | float = 0.0  # the command before
    preferred_input: Array | None = None  # an input to move towards from the plan's, as far as that is safe
    proposal: Proposal | None = None  # the cost is then the safety filter's
    is_soft: bool = False  # in best effort: the limits of the states may be passed, at a high price
    bias: Array | float = 0.0  # the disturbance that is expected at every step, in scaled units
    may_probe: bool = True
    deviation: Array | None = None  # of the state from `previous`'s path, if the solver is to go on along that
    # With an observer:
    past_signals: Array | None = None  # their envelope, from `SignalHistory`
    start_error: StartError | None = None  # what is left of its start
    covered_by: CheckedPlan | None = None  # `previous`, with its anchor at this sample

    def with_excess(self, excess: float, system: System) -> "Request":
        """The same, with its soft limits that much wider."""
        return replace(self, limits=self.limits + excess * system.on_states) if excess else self

    def fresh_anchor(self, reachable: ReachableSet) -> Anchor:
        """At the estimate, for this tube."""
        assert self.past_signals is not None
        estimate = self.state / reachable.system.scale[: len(self.state)]
        return Anchor.fresh(reachable, estimate, self.past_signals, self.start_error)

    def anchors(self) -> tuple[Anchor, Anchor] | None:
        """The fresh anchor, and the carried one. If none is carried for this parameter box, both are fresh."""
        if self.past_signals is None:
            return None
        reachable, carried = self.parameter_box.reachable, self.covered_by and self.covered_by.anchor
        fresh = self.fresh_anchor(reachable)
        return fresh, carried if carried and carried.reachable is reachable else fresh

    def anchor_at(self, carry: float) -> Anchor | None:
        """That share of the way from the one to the other."""
        both = self.anchors()
        return both[0].blended(both[1], carry) if both else None


class Solver(Protocol):
    """Proposes plans."""

    seconds: float  # what the last solve spent inside acados or IPOPT
    failure: str  # why the last solve gave nothing
    excess: float  # by how much the last plan passes the soft limits

    def solve(self, request: Request, tuning: Tuning) -> Plan | None: ...


class Certifier(Protocol):
    """Proves plans safe, for one design."""

    def flaw(self, plan: Plan, request: Request) -> str | None:
        """Why `plan` does not keep the plant within the request's limits from its state, or None if it does."""

    def safe_share(self, checked: CheckedPlan, section: int, request: Request, inputs: Array) -> float:
        """How far one may go from `inputs[0]`, the plan's own, towards `inputs[1]`, and still rejoin the plan.

        If the request has a proposal, `inputs[1]` is known to be within the input limits, and may be at them.
        """

    def spare(self, checked: CheckedPlan, request: Request) -> Array:
        """(limits,): the least of each that the plan's tube leaves, from the request's sample on."""


def reference_rows(reference: Array, rows: int, output_scale: Array) -> Array:
    """`rows` rows of `reference`, scaled, and no farther out than `FARTHEST`."""
    whole = reference[:rows] if len(reference) >= rows else reference.take(np.arange(rows), axis=0, mode="clip")
    scaled = whole / output_scale
    if np.vdot(scaled, scaled) <= FARTHEST**2:
        return scaled
    return scaled / np.maximum(np.abs(scaled).max(axis=1, keepdims=True) / FARTHEST, 1.0)
