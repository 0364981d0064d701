"""A stage of the real-time program with the paper's tube: each section is z ⊕ α X0. The last is its own successor."""

from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.control.realtime.factors import factorize
from dampc_ros.control.realtime.layout import Layout
from dampc_ros.control.realtime.stage import Stage, common_layout, where
from dampc_ros.control.symbolic import TUBE_MARGIN, constant, largest, step_at
from dampc_ros.design.polytope import PolytopeDesign

_PAD = 1e-10  # on each recomputed size, against rounding


def polytope_layout(design: PolytopeDesign) -> Layout:
    facets = len(design.tube.normals)
    return common_layout(
        design,
        noise=facets,  # w̄
        rates=facets,  # λ_i over the box
        estimate_rates=facets,  # λ_i at the estimate
        spread_price=1,  # the cost's largest value over the tube of size 1
    )


class PolytopeStage(Stage):
    """The robust tube's centre is z = x̂ + E o.

    With `free` centres E is the identity. Otherwise E is the one direction from x̂ to the last plan's centre, so that
    o = 1 still gives the last plan back.
    """

    design: PolytopeDesign

    def __init__(self, design: PolytopeDesign, free: bool, prices_changes: bool) -> None:
        system, n = design.system, design.system.states
        self.free, self.factors = free, factorize(design.tube.normals, system.terms[1:])
        swing = design.tube.normals @ system.closed_loop(design.gain)[1:]
        self._sensitivity = np.maximum(design.tube.support(swing), design.tube.support(-swing)).T  # κ, per unit of θ
        slacks, tube = len(self.factors.directions), {"offset": n if free else 1, "size": 1, "spread": 1}
        super().__init__(
            design,
            prices_changes,
            polytope_layout(design),
            states=tube,
            controls=tube | {"slack": slacks, "robust_slack": slacks if free else 0},
            own={"carried": n, "next_carried": n},
        )
        offset = self.x.offset if free else self.own.carried * self.x.offset
        self.point = self.nominal_point + constant(design.feedback) @ offset

    def _unless_last(self, ordinary: ca.SX, last: ca.SX) -> ca.SX:
        return (1 - self.schedule.last) * ordinary + self.schedule.last * last

    def _excitation(self, point: ca.SX) -> ca.SX:
        """The factors of D(x, u), whose sizes the slacks bound."""
        return constant(self.factors.directions) @ ca.vertcat(point, 1)

    def _parameter_effect(self, radius: ca.SX, slack: ca.SX) -> ca.SX:
        """For each facet, a bound on Σ_p radius_p |H_i D_p|."""
        parts = (constant(np.abs(loading)) @ slack * radius[p] for p, loading in enumerate(self.factors.loadings))
        return sum(parts, ca.SX.zeros(len(self.design.noise)))

    def _drift(self, next_nominal: ca.SX, next_offset: ca.SX) -> ca.SX:
        """H (A z + B u − z⁺) + w̄ at the centre of the parameter box."""
        system = self.design.system
        next_center = next_nominal + (next_offset if self.free else self.own.next_carried * next_offset)
        target = self._unless_last(next_center, self.point[: system.states])
        moved = step_at(system, self.common.center, self.point) - target
        return constant(self.design.tube.normals) @ moved + self.common.noise

    def _next_spread(self, slack: ca.SX) -> ca.SX:
        """Lower bounds on α̂⁺, the predicted tube's size: bilinear in ρ. Opposite facets share one."""
        common = self.common
        radius = common.caution * common.radius * self.x.shrinkage
        rates = common.estimate_rates + constant(self._sensitivity) @ radius
        return (self.x.spread * rates + self._parameter_effect(radius, slack) + common.noise)[self.design.tube.pairs]

    @property
    def _robust_slack(self) -> ca.SX:
        return self.u.robust_slack if self.free else self.u.slack

    def tube_start(self, state: ca.SX) -> dict[str, Any]:
        return {"offset": 0, "size": 0, "spread": 0}

    def tube_dynamics(self) -> dict[str, Any]:
        return {"offset": self.u.offset, "size": self.u.size, "spread": self.u.spread}

    def tube_guess(self) -> dict[str, Any]:
        slack = ca.fabs(self._excitation(self.nominal_point))
        spread = largest(self._next_spread(slack))
        return {"offset": 0, "size": spread, "spread": spread, "slack": slack, "robust_slack": slack}

    def tube_rows(self) -> ca.SX:
        x, u, common = self.x, self.u, self.common
        bounded = [(self._excitation(self.point), self._robust_slack)]
        if self.free:
            bounded.append((self._excitation(self.nominal_point), u.slack))
        tube = (
            self._drift(self.next_nominal, u.offset)
            + self._parameter_effect(common.radius, self._robust_slack)
            + common.rates * x.size
            + TUBE_MARGIN
        )
        excess, applies = self.limit_use()
        return ca.vertcat(
            where(self.schedule.live, tube - self._unless_last(u.size, x.size)),
            where(applies, excess + self.design.reach * x.size),
            self._next_spread(u.slack) - u.spread,
            *(sign * value - bound for value, bound in bounded for sign in (1, -1)),
        )

    def control_bounds(self) -> tuple[list[int], list[float], list[float]]:
        return ([], [], []) if self.free else ([self.control_layout.slices["offset"].start], [-0.01], [1.01])

    def uncertainty_cost(self) -> ca.SX:
        """With the errors, a bound on the worst case over the predicted section, exact where they vanish."""
        return self.schedule.weight * self.common.spread_price * self.x.spread

    def price(self, later: Any) -> Any:
        """What a unit of α̂⁺ costs from here on."""
        return later.weight * self.common.spread_price + later.price * largest(self.common.estimate_rates)

    def stake(self) -> ca.SX:
        slack = ca.fabs(self._excitation(self.nominal_point))
        effects = ca.vcat([largest(constant(np.abs(loading)) @ slack) for loading in self.factors.loadings])
        return self.common.caution * self.common.radius * effects * self.schedule.price

    def relief(self, multipliers: ca.SX) -> ca.SX:
        widths = [
            constant(np.abs(loading)) @ self._robust_slack + self._sensitivity[:, p] * self.x.size
            for p, loading in enumerate(self.factors.loadings)
        ]
        return self.common.radius * ca.vcat([ca.dot(multipliers[: width.numel()], width) for width in widths])

    def section(self, following: Any) -> list[ca.SX]:
        """`rest`, for α⁺ >= rest + λ α; and the largest α within the limits."""
        excitation, rest = self._excitation(self.point), self._drift(following.nominal, following.offset) + _PAD
        for p, loading in enumerate(self.factors.loadings):
            rest += self.common.radius[p] * ca.fabs(constant(loading) @ excitation)
        return [rest, -largest(self.limit_use()[0] / np.maximum(self.design.reach, 1e-9))]
