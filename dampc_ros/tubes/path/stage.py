"""A stage of the real-time program whose tube is worked out along the plan.

The program is a nominal one. Each stage is given its own linear model, which is the plant's along the last iterate, and
the back-off from each limit that the tube needed there. A parameter with a wide range makes those depend much on the
plan itself. So each such channel has a *load*, a running mean of its signal's size, and the back-offs change with that.
"""

from typing import Any

import casadi as ca

from dampc_ros.plan.realtime.layout import Layout, Shapes
from dampc_ros.plan.realtime.stage import Bounds, RobustStage, common_layout, where
from dampc_ros.plan.realtime.structure import Structure

_EXACT_PRICE = 500.0  # of an excess: more than any proposal can gain by it


class PathStage(RobustStage):
    """At the last stage the state may still move, by up to `drift` in a step. The back-offs allow for that."""

    @staticmethod
    def columns_of(structure: Structure) -> int:
        return 0

    @staticmethod
    def common_layout_of(structure: Structure) -> Layout:
        facts = structure.facts
        return common_layout(
            structure,
            noise_cost=1,  # what the disturbance costs in a step
            memory=1,  # the share of a stage's tube that is owed to the stages before the one before it
            by_load=(facts.limits, facts.channels),  # the back-offs for a unit of each
        )

    @staticmethod
    def own_layout_of(structure: Structure) -> Layout:
        facts = structure.facts
        return Layout(
            model=(facts.states, facts.states + facts.inputs + 1),  # [A B c]
            back_offs=facts.limits,
            by_drift=facts.limits,  # the same, for a unit of drift
            most_drift=1,
            by_parameter=(facts.limits, facts.parameters),  # the part of each back-off that knowing one would save
            parameter_costs=facts.parameters,  # what not knowing each costs in this step
        )

    def tube_variables(self) -> tuple[Shapes, Shapes]:
        return {"loads": self.facts.channels}, {
            "drift": 1,
            "signals": self.facts.channels,
            "lasting": self.facts.channels,
        }

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self.point, fading = self.nominal_point, self.data.fading
        self._signals = self.data.signals @ ca.vertcat(self.point, 1)
        self._next_loads = fading * self.x.loads + (1 - fading) * self.u.signals

    @property
    def softness(self) -> ca.SX:
        """The back-offs are only a forecast. A plan that cannot keep to them may still pass its check."""
        return ca.SX(1)

    @property
    def excess_price(self) -> ca.SX:
        """An input has little hold on the next few states. The exact price would buy a hair there with full force."""
        return ca.if_else(self.common.filters, _EXACT_PRICE, super().excess_price)

    def predicted(self, point: ca.SX) -> ca.SX:
        return self.own.model @ ca.vertcat(point, 1)

    def tube_start(self, state: ca.SX) -> dict[str, Any]:
        return {"loads": 0}

    def tube_dynamics(self) -> dict[str, Any]:
        return {"loads": self._next_loads}

    def tube_guess(self) -> dict[str, Any]:
        return {"drift": 0, "signals": ca.fabs(self._signals), "lasting": 0}

    def tube_rows(self) -> ca.SX:
        (excess, applies), step = self.limit_use(), self.next_nominal - self.x.nominal
        return ca.vertcat(
            where(
                applies,
                excess
                + self.own.back_offs
                + self.own.by_drift * self.u.drift
                + self.common.by_load @ (self.x.loads + self.u.lasting),
            ),
            *(sign * self._signals - self.u.signals for sign in (1, -1)),
            where(self.schedule.last, self.u.signals - self.x.loads - self.u.lasting),
            *(where(self.schedule.last, sign * step - self.u.drift) for sign in (1, -1)),
            self.u.drift - self.own.most_drift - self.u.excess,
        )

    def control_bounds(self) -> Bounds:
        return {"drift": (0.0, 2.0), "lasting": (0.0, 2.0)}

    def uncertainty_gradient(self) -> ca.SX:
        return self.schedule.weight * self.common.caution * self.own.parameter_costs

    def uncertainty_cost(self) -> ca.SX:
        return self.schedule.weight * self.common.noise_cost + ca.dot(self.uncertainty_gradient(), self.x.shrinkage)

    def shadow_price(self, multipliers: ca.SX) -> ca.SX:
        return self.own.by_parameter.T @ multipliers[: self.facts.limits]

    def section(self, following: Any) -> list[ca.SX]:
        """Nothing of its own, and the most by which the stage misses one of its rows or equations."""
        return [ca.SX(0, 1), ca.mmax(ca.vertcat(self.tube_rows(), ca.fabs(self.next_nominal - following.nominal)))]
