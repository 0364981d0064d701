"""A stage of the real-time program whose tube is the reachable set.

The tube's centre z follows the model at the middle of the parameter box. How far the plant can be from it depends on
the plan only through two *levels*, which hold for the whole horizon: how far out it goes, and how hard it moves. So
each row is tightened by a sum of table entries times (1, levels, drift), and the program stays linear. If the
plant has curves, two further levels say how far the plan is from its schedule, and how fast it glides. With an
observer, the last level blends the two anchors that the centre may start from.
"""

from typing import Any

import casadi as ca

from dampc_ros.control.realtime.layout import Layout
from dampc_ros.control.realtime.stage import Bounds, RobustStage, common_layout, where
from dampc_ros.control.symbolic import constant, largest
from dampc_ros.design.reachable import ReachableDesign, WholeLoopDesign

_HIGHEST_LEVEL = 20.0


def level_count(design: ReachableDesign) -> int:
    return 2 + 2 * design.is_scheduled + isinstance(design, WholeLoopDesign)


def own_shapes(design: ReachableDesign) -> dict[str, tuple[int, int]]:
    """What each stage is told: its table, and what its schedule adds to the next centre and to the signals."""
    system, channels, scheduled = design.system, len(design.signals), int(design.is_scheduled)
    return {
        "table": (len(system.limits) + channels, level_count(design) + 2),
        "on_center": (system.states * scheduled, 1),
        "on_signals": (channels * scheduled, 1),
    }


def reachable_layout(design: ReachableDesign) -> Layout:
    system = design.system
    return common_layout(
        design,
        model=system.terms.shape[1:],  # [A B c] at the middle of the box
        noise_cost=1,  # what the disturbance costs in a sample
        parameter_costs=(system.parameters, 2),  # the same for each parameter: at the origin, and by the distance
        parameter_shares=system.parameters,  # of the tube, far out
        to_carried=system.states if isinstance(design, WholeLoopDesign) else 0,  # from the fresh anchor
    )


class ReachableStage(RobustStage):
    """At the last stage the centre may still move, by up to `drift` in a sample. The table prices where that leads."""

    def __init__(self, design: ReachableDesign, prices_changes: bool) -> None:
        system, n = design.system, design.system.states
        self._signals, self._limits = design.signals, len(system.limits)
        levels, self._carries = level_count(design), isinstance(design, WholeLoopDesign)
        super().__init__(
            design,
            prices_changes,
            reachable_layout(design),
            states={"center": n, "levels": levels},
            controls={"levels": levels, "drift": 1},
            own=own_shapes(design),
        )
        x, u = self.x, self.u
        self._levels = x.levels + self.schedule.first * u.levels  # the first stage chooses them
        center = x.center + self.schedule.first * u.levels[-1] * self.common.to_carried if self._carries else x.center
        self.point = self.nominal_point + constant(design.feedback) @ (center - x.nominal)
        self._next_center = self.common.model @ ca.vertcat(self.point, 1)
        self._planned_signals = constant(self._signals) @ ca.vertcat(self.point, 1)
        if design.is_scheduled:
            self._next_center += self.own.on_center
            self._planned_signals += self.own.on_signals
        self._tightening = self.own.table @ ca.vertcat(1, self._levels, u.drift)

    def tube_start(self, state: ca.SX) -> dict[str, Any]:
        return {"center": state, "levels": 0}

    def tube_dynamics(self) -> dict[str, Any]:
        return {"center": self._next_center, "levels": self._levels}

    def tube_guess(self) -> dict[str, Any]:
        return {"levels": 0, "drift": 0}

    def tube_rows(self) -> ca.SX:
        excess, applies = self.limit_use()
        if self._carries:  # the first stage's centre is chosen too
            applies = self.schedule.live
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

    def boxes(self) -> list[tuple[int, float, float]]:
        carry = self.control_layout.slices["levels"].stop - 1 if self._carries else None
        return [(place, lowest, 1.0 if place == carry else highest) for place, lowest, highest in super().boxes()]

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
