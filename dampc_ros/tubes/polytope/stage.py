"""A stage of the real-time program with the paper's tube: each section is z ⊕ α X0. The last is its own successor."""

from typing import Any

import casadi as ca

from dampc_ros.plan.realtime.layout import Shapes
from dampc_ros.plan.realtime.stage import UNBOUNDED, Bounds, RobustStage, where
from dampc_ros.plan.realtime.structure import Structure
from dampc_ros.plan.symbolic import TUBE_MARGIN, largest
from dampc_ros.tubes.polytope.relaxed_stage import RelaxedStage, size_of

_PAD = 1e-10  # on each recomputed size, against rounding


class PolytopeStage(RelaxedStage, RobustStage):
    """The robust tube's centre is z = x̂ + E o.

    With `free` centres E is the identity. Otherwise E is the one direction from x̂ to the last plan's centre, so that
    o = 1 still gives the last plan back.
    """

    def __init__(self, structure: Structure) -> None:
        self.free = free = structure.facts.free_centers
        super().__init__(structure)
        offset = self.x.offset if free else self.own.carried * self.x.offset
        self.point = self.nominal_point + self.feedback @ offset
        # Carried centres are near the prediction, so both tubes then go by the excitation at the centre.
        self._robust_positive = self.u.robust_positive if free else self.u.positive
        self._robust_slack = size_of(self._excitation(self.point), self._robust_positive)

    @staticmethod
    def columns_of(structure: Structure) -> int:
        """The size, and the room."""
        return 2

    def tube_variables(self) -> tuple[Shapes, Shapes]:
        (states, controls), tube = (
            super().tube_variables(),
            {"offset": self.facts.states if self.free else 1, "size": 1},
        )
        return {**states, **tube}, {**controls, **tube, "robust_positive": controls["positive"] if self.free else 0}

    def _unless_last(self, ordinary: ca.SX, last: ca.SX) -> ca.SX:
        return (1 - self.schedule.last) * ordinary + self.schedule.last * last

    def _drift(self, next_nominal: ca.SX, next_offset: ca.SX) -> ca.SX:
        """H (A z + B u − z⁺) + w̄ at the centre of the parameter box."""
        next_center = next_nominal + (next_offset if self.free else self.own.next_carried * next_offset)
        target = self._unless_last(next_center, self.point[: self.facts.states])
        moved = self.model.step(self.common.center, self.point) - target
        return self.data.normals @ moved + self.common.noise

    def tube_start(self, state: ca.SX) -> dict[str, Any]:
        return super().tube_start(state) | {"offset": 0, "size": 0}

    def tube_dynamics(self) -> dict[str, Any]:
        return super().tube_dynamics() | {"offset": self.u.offset, "size": self.u.size}

    def tube_guess(self) -> dict[str, Any]:
        guess = super().tube_guess()
        return guess | {"offset": 0, "size": guess["spread"], "robust_positive": guess["positive"]}

    def tube_rows(self) -> ca.SX:
        x, u, common = self.x, self.u, self.common
        tube = (
            self._drift(self.next_nominal, u.offset)
            + self._parameter_effect(common.radius, self._robust_slack)
            + common.rates * x.size
            + TUBE_MARGIN
        )
        excess, applies = self.limit_use()
        return ca.vertcat(
            where(self.schedule.live, tube - self._unless_last(u.size, x.size)),
            where(applies, excess + self.data.limit_use * x.size),
            self._predicted_rows(self._excitation(self.nominal_point if self.free else self.point)),
            *([self._excitation(self.point) - self._robust_positive] if self.free else []),
        )

    def control_bounds(self) -> Bounds:
        own = {"robust_positive": (0.0, UNBOUNDED)} if self.free else {"offset": (-0.01, 1.01)}
        return super().control_bounds() | own

    def shadow_price(self, multipliers: ca.SX) -> ca.SX:
        effects = self._effects(self._robust_slack)
        widths = [effect + self.data.sensitivity[:, p] * self.x.size for p, effect in enumerate(effects)]
        return self.common.radius * ca.vcat([ca.dot(multipliers[: width.numel()], width) for width in widths])

    def section(self, following: Any) -> list[ca.SX]:
        """`rest`, for α⁺ >= rest + λ α; and the largest α within the limits."""
        excitation, rest = self._excitation(self.point), self._drift(following.nominal, following.offset) + _PAD
        for p, loading in enumerate(self._by_parameter(self.data.loadings)):
            rest += self.common.radius[p] * ca.fabs(loading @ excitation)
        excess, applies = self.limit_use()
        return [rest, -largest(where(applies, excess) / ca.fmax(self.data.limit_use, 1e-9))]
