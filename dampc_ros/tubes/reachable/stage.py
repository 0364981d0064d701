"""A stage of the real-time program whose tube is the reachable set.

The tube's centre z follows the model at the middle of the parameter box. How far the plant can be from it depends on
the plan only through two *levels*, which hold for the whole horizon: how far out it goes, and how hard it moves. So
each row is tightened by a sum of table entries times (1, levels, drift), and the program stays linear.
"""

from typing import Any

import casadi as ca

from dampc_ros.plan.realtime.layout import Layout, Shapes
from dampc_ros.plan.realtime.stage import Bounds, RobustStage, common_layout, where
from dampc_ros.plan.realtime.structure import Structure
from dampc_ros.plan.symbolic import largest

_HIGHEST_LEVEL = 20.0


class ReachableStage(RobustStage):
    """At the last stage the centre may still move, by up to `drift` in a sample. The table prices where that leads."""

    @staticmethod
    def columns_of(structure: Structure) -> int:
        """The levels."""
        return 2

    @staticmethod
    def common_layout_of(structure: Structure) -> Layout:
        facts = structure.facts
        return common_layout(
            structure,
            model=(facts.states, facts.states + facts.inputs + 1),  # [A B c] at the middle of the box
            noise_cost=1,  # what the disturbance costs in a sample
            parameter_costs=(facts.parameters, 2),  # the same for each parameter: at the origin, and by the distance
            parameter_shares=facts.parameters,  # of the tube, far out
        )

    @staticmethod
    def own_layout_of(structure: Structure) -> Layout:
        """The stage's table."""
        facts = structure.facts
        return Layout(
            table=(facts.limits + facts.channels, ReachableStage.columns_of(structure) + 2),
        )

    def tube_variables(self) -> tuple[Shapes, Shapes]:
        levels = self.columns_of(self.structure)
        return {"center": self.facts.states, "levels": levels}, {"levels": levels, "drift": 1}

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        self._limits = self.facts.limits
        x, u = self.x, self.u
        self._levels = x.levels + self.schedule.first * u.levels  # the first stage chooses them
        self.point = self.nominal_point + self.feedback @ (x.center - x.nominal)
        self._next_center = self.common.model @ ca.vertcat(self.point, 1)
        self._planned_signals = self.data.signals @ ca.vertcat(self.point, 1)
        self._tightening = self.own.table @ ca.vertcat(1, self._levels, u.drift)

    def tube_start(self, state: ca.SX) -> dict[str, Any]:
        return {"center": state, "levels": 0}

    def tube_dynamics(self) -> dict[str, Any]:
        return {"center": self._next_center, "levels": self._levels}

    def tube_guess(self) -> dict[str, Any]:
        return {"levels": 0, "drift": 0}

    def tube_rows(self) -> ca.SX:
        excess, applies = self.limit_use()
        # For a signal, the table has the tightening less the envelope.
        beyond = self._tightening[self._limits :, 0] + self.schedule.margin
        step = self._next_center - self.x.center
        return ca.vertcat(
            where(applies, excess + self._tightening[: self._limits, 0]),
            *(beyond + sign * self._planned_signals for sign in (1, -1)),
            *(where(self.schedule.last, sign * step - self.u.drift) for sign in (1, -1)),
        )

    def control_bounds(self) -> Bounds:
        return {"levels": (0.0, _HIGHEST_LEVEL), "drift": (0.0, _HIGHEST_LEVEL)}

    def uncertainty_gradient(self) -> ca.SX:
        distance = ca.fmin(largest(ca.fabs(self.schedule.reference)), 1)
        return self.schedule.weight * self.common.caution * (self.common.parameter_costs @ ca.vertcat(1, distance))

    def uncertainty_cost(self) -> ca.SX:
        return self.schedule.weight * self.common.noise_cost + ca.dot(self.uncertainty_gradient(), self.x.shrinkage)

    def shadow_price(self, multipliers: ca.SX) -> ca.SX:
        taken = ca.dot(multipliers[: self._limits], self._tightening[: self._limits, 0])
        return self.common.parameter_shares * taken

    def section(self, following: Any) -> list[ca.SX]:
        """The levels, and the most by which the stage misses one of the tube's rows or equations."""
        defects = ca.vertcat(self._next_center - following.center, self._levels - following.levels)
        return [self._levels, largest(ca.vertcat(self.tube_rows(), ca.fabs(defects)))]
