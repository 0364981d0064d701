"""One stage of the real-time program, in CasADi: the part that does not depend on the tube. All units are scaled.

There are horizon + 1 stages of one shape, and the last is the online terminal set.
docs/method/real-time.md gives their equations.
"""

import abc
from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.plan.realtime.layout import Layout, Shapes
from dampc_ros.plan.realtime.structure import Structure
from dampc_ros.plan.symbolic import AffineModel, largest

Bounds = dict[str, tuple[float, float]]  # the lowest and the highest value, by a variable's name

UNBOUNDED = 1e3  # rows are two-sided; masking one side makes the bundled HPIPM stall
_PULL = 1e-3  # of the state and the input towards the linearisation point
_SLIGHT_PULL = 1e-5  # of everything else
_EXCESS_PRICE, _MOST_EXCESS = 20.0, 10.0  # of each stage's excess over its soft limits


def common_layout(structure: Structure, **for_the_tube: int | tuple[int, int]) -> Layout:
    """What all stages of one solve share."""
    facts = structure.facts
    n, m, p = facts.states, facts.inputs, facts.parameters
    return Layout(
        state=n,  # physical
        held=m,  # physical: the first input, if `hold`
        last_input=m,  # physical: the command before
        bias=n,  # the disturbance that the prediction expects
        resting_bias=n,  # the same for the setpoints, whose model is linear: with what the true equations add to it
        hold=1,
        has_previous=1,
        steps_left=1,
        cost_to_go=1,
        is_soft=1,
        filters=1,  # this and the next three are the safety filter's
        proposal_price=1,
        proposal_samples=1,
        proposal=m,  # physical
        terminal_share=1,  # the share of β by which the last stage's errors count
        center=p,  # of the parameter box
        radius=p,
        estimate=p,
        limits=facts.limits,
        horizon=1,
        lookahead=1,
        caution=1,
        shrink=1,
        output_weight=(facts.outputs, facts.outputs),
        input_weight=(m, m),
        change_weight=(m, m),
        precision=1,  # of the QP
        keep=(n, n),
        **for_the_tube,
    )


class Stage(abc.ABC):
    """The prediction x̂ and û, its cost, and its predicted information. A subclass adds the tubes.

    Only a stage that `prices_changes` remembers the input before its own.
    """

    def __init__(self, structure: Structure) -> None:
        """`data` gets a symbol for each of the design's matrices."""
        self.structure, self.facts, self.data = structure, structure.facts, structure.symbols()
        facts, data = self.facts, self.data
        n, m, p, prices_changes = facts.states, facts.inputs, facts.parameters, facts.prices_changes
        self.model = AffineModel(ca.vertsplit(data.terms, n), data.constants)
        self.feedback = ca.vertcat(ca.SX.eye(n), data.gain)
        self.common_layout = self.common_layout_of(structure)
        states, controls = self.tube_variables()
        self.state_layout = Layout(nominal=n, shrinkage=p, last_input=m if prices_changes else 0, **states)
        self.control_layout = Layout(
            input=m,
            output_cost=1,
            input_cost=1,
            change_cost=int(prices_changes),
            excess=int(facts.can_be_soft),
            **controls,
        )
        self.schedule_layout = Layout(
            setpoint=n + m,
            reference=facts.outputs,
            weight=1,
            error_weight=1,
            price=1,
            learn=1,
            last=1,
            hold=1,
            first=1,
            live=1,
            margin=1,
            pull=1,
            shadow_price=p,
        )
        self.x, self.u = self.state_layout.symbols(), self.control_layout.symbols()
        self.common, self.schedule = self.common_layout.symbols(), self.schedule_layout.symbols()
        self.own = self.own_layout_of(structure).symbols()
        self.parameters = ca.vertcat(self.common.all, self.schedule.all, self.own.all)
        hold = self.schedule.hold
        command = (1 - hold) * self.u.input + hold * self.common.held / data.scale[n:]
        self.nominal_point = ca.vertcat(self.x.nominal, command)
        self._from_proposal = command - self.common.proposal / data.scale[n:]
        self.next_nominal = self.predicted(self.nominal_point)

    def predicted(self, point: ca.SX) -> ca.SX:
        """The next state from `point`, (x, u), at the estimate."""
        return self.model.step(self.common.estimate, point) + self.common.bias

    # What each tube supplies.

    @staticmethod
    @abc.abstractmethod
    def common_layout_of(structure: Structure) -> Layout:
        """`common_layout`, with the tube's own entries."""

    @staticmethod
    @abc.abstractmethod
    def own_layout_of(structure: Structure) -> Layout:
        """What the tube tells each stage."""

    @abc.abstractmethod
    def tube_variables(self) -> tuple[Shapes, Shapes]:
        """Its states and its controls."""

    @abc.abstractmethod
    def tube_start(self, state: ca.SX) -> dict[str, Any]:
        """Its states at the first stage."""

    @abc.abstractmethod
    def tube_dynamics(self) -> dict[str, Any]:
        """Its states at the next stage."""

    @abc.abstractmethod
    def tube_guess(self) -> dict[str, Any]:
        """Its controls in a rollout."""

    @abc.abstractmethod
    def tube_rows(self) -> ca.SX:
        """What must be at most zero. The rows that `shadow_price` prices come first."""

    @abc.abstractmethod
    def control_bounds(self) -> Bounds:
        """Of the controls that have any."""

    @abc.abstractmethod
    def uncertainty_cost(self) -> ca.SX:
        """What the disturbance, and the parameters that will still be unknown, add to the cost."""

    @abc.abstractmethod
    def uncertainty_gradient(self) -> ca.SX:
        """(p,): how that cost, from here on, depends on each entry of ρ."""

    def price(self, later: Any) -> Any:
        """The schedule's `price`, from the schedule of the stage after."""
        return 0

    # The rest of the program.

    @property
    def excess_price(self) -> ca.SX | float:
        """Of each stage's excess over its soft limits."""
        return _EXCESS_PRICE

    def next_shrinkage(self) -> ca.SX:
        """ρ⁺: the predicted parameter set's half-widths, as shares of the present ones.

        With S the largest of the parameter's rows in the design's `information`, 1/ρ⁺² = 1/ρ² + S².
        """
        point = ca.vertcat(self.nominal_point, 1)
        shown, p = self.data.information @ point, self.facts.parameters
        squares = ca.vcat([largest(rows**2) for rows in (ca.vertsplit(shown, shown.numel() // p) if p else ())])
        return self.x.shrinkage / ca.sqrt(
            1 + self.schedule.learn * (self.x.shrinkage * self.common.radius) ** 2 * squares
        )

    def errors(self) -> dict[str, ca.SX]:
        """Q (C x̂ − r), R (û − ū) and any priced change of û, each under the name of the variable that bounds it.

        In the safety filter, the first input pays for its distance from the proposal, and for nothing else.
        """
        n, outputs = self.facts.states, self.data.outputs @ self.x.nominal
        is_proposed = self.common.filters * self.schedule.first
        effort = self.common.input_weight @ (self.nominal_point[n:] - self.schedule.setpoint[n:])
        errors = {
            "output_cost": self.common.output_weight @ (outputs - self.schedule.reference),
            "input_cost": ca.if_else(is_proposed, self.common.proposal_price * self._from_proposal, effort),
        }
        if self.facts.prices_changes:
            change = self.nominal_point[n:] - self.x.last_input
            errors["change_cost"] = (1 - is_proposed) * self.common.change_weight @ change
        return errors

    def dynamics(self) -> ca.SX:
        return self.state_layout.join(
            nominal=self.next_nominal,
            shrinkage=self.next_shrinkage(),
            last_input=self.nominal_point[self.facts.states :],
            **self.tube_dynamics(),
        )

    def rows(self) -> ca.SX:
        """Everything that must be at most zero."""
        costs = (sign * error - getattr(self.u, name) for name, error in self.errors().items() for sign in (1, -1))
        return ca.vertcat(self.tube_rows(), *costs)

    def boxes(self) -> list[tuple[int, float, float]]:
        """The place of each control that has bounds, and those."""
        places, bounds = self.control_layout.slices, self.control_bounds() | {"excess": (0.0, _MOST_EXCESS)}
        return [(place, *bounds[name]) for name in bounds for place in range(places[name].start, places[name].stop)]

    def cost(self) -> ca.SX:
        errors = sum(getattr(self.u, name) for name in self.errors())
        shadow_price = ca.dot(self.schedule.shadow_price, self.x.shrinkage)
        penalties = self.schedule.pull * ca.sumsqr(self._from_proposal) + self.excess_price * ca.sum1(self.u.excess)
        return self.schedule.error_weight * errors + self.uncertainty_cost() + shadow_price + penalties

    def curvature(self) -> ca.SX:
        """The diagonal Hessian, controls first: a slight pull towards the linearisation point.

        ρ falls as 1 / excitation, and that curvature is what keeps a probe from growing without end.
        """
        controls = dict.fromkeys(self.control_layout.slices, _SLIGHT_PULL) | {"input": _PULL + 2 * self.schedule.pull}
        states = dict.fromkeys(self.state_layout.slices, _SLIGHT_PULL) | {
            "nominal": _PULL,
            "shrinkage": _SLIGHT_PULL
            + 2 * (self.uncertainty_gradient() + self.schedule.shadow_price) / self.x.shrinkage,
        }
        return ca.diag(ca.vertcat(self.control_layout.join(**controls), self.state_layout.join(**states)))


class RobustStage(Stage):
    """A stage with a robust tube, whose solutions are plans."""

    point: ca.SX  # (z, v): the robust tube's centre, and the input there

    @staticmethod
    @abc.abstractmethod
    def columns_of(structure: Structure) -> int:
        """How many the tube adds to each row of a plan."""

    @abc.abstractmethod
    def shadow_price(self, multipliers: ca.SX) -> ca.SX:
        """(p,): what knowing each parameter would save through the robust tube, by the `multipliers` of its rows."""

    @abc.abstractmethod
    def section(self, following: Any) -> list[ca.SX]:
        """The two further results that `driver.c` needs to write a solved stage into the plan."""

    @property
    def softness(self) -> ca.SX:
        """1 if the limits on the states may be passed, and else 0."""
        return self.common.is_soft

    def limit_use(self) -> tuple[ca.SX, ca.SX]:
        """Each limit's excess at the centre, and whether it applies: what is fixed already cannot be chosen."""
        facts, schedule = self.facts, self.schedule
        applies = schedule.live * (1 - schedule.first * (1 - np.array(facts.on_inputs, float) * (1 - schedule.hold)))
        limits = self.common.limits + self.softness * ca.sum1(self.u.excess) * np.array(facts.on_states, float)
        return self.data.limits @ self.point + schedule.margin - limits, applies


def where(applies: ca.SX, rows: ca.SX) -> ca.SX:
    """`rows` where `applies` is 1. Where it is 0, rows that always hold."""
    return applies * rows - (1 - applies)
