"""A stage of the paper's program without its robust tube and its limits. Most samples need no more than this.

The cost does not depend on the robust tube. So if a tube around this program's solution keeps to the limits, that
solution is the whole program's too. `driver.c` tries that first.
"""

from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.control.realtime.factors import factorize
from dampc_ros.control.realtime.layout import Layout, Shapes
from dampc_ros.control.realtime.stage import UNBOUNDED, Bounds, Stage, common_layout
from dampc_ros.control.symbolic import constant, largest
from dampc_ros.design.polytope import PolytopeDesign


def polytope_layout(design: PolytopeDesign) -> Layout:
    facets = len(design.tube.normals)
    return common_layout(
        design,
        noise=facets,  # w̄
        rates=facets,  # λ_i over the box
        estimate_rates=facets,  # λ_i at the estimate
        spread_price=1,  # the cost's largest value over the tube of size 1
    )


def size_of(value: ca.SX, positive: ca.SX) -> ca.SX:
    """A bound on |value|, if `positive` is at least 0 and at least `value`. That takes one row, and not two."""
    return 2 * positive - value


class RelaxedStage(Stage):
    """The prediction, with the predicted tube of size α̂ (`spread`) around it."""

    design: PolytopeDesign

    def __init__(self, design: PolytopeDesign, prices_changes: bool) -> None:
        system, n = design.system, design.system.states
        self.factors = factorize(design.tube.normals, system.terms[1:])
        swing = design.tube.normals @ system.closed_loop(design.gain)[1:]
        self._sensitivity = np.maximum(design.tube.support(swing), design.tube.support(-swing)).T  # κ, per unit of θ
        states, controls = self._further_variables(n)
        super().__init__(
            design,
            prices_changes,
            polytope_layout(design),
            states={"spread": 1, **states},
            controls={"spread": 1, "positive": len(self.factors.directions), **controls},
            own={"carried": n, "next_carried": n},
        )

    def _further_variables(self, states: int) -> tuple[Shapes, Shapes]:
        """The states and controls of a subclass. They come last, so both programs can work on the same arrays."""
        return {}, {}

    def _excitation(self, point: ca.SX) -> ca.SX:
        """The factors of D(x, u), whose sizes the tubes need."""
        return constant(self.factors.directions) @ ca.vertcat(point, 1)

    def _parameter_effect(self, radius: ca.SX, slack: ca.SX) -> ca.SX:
        """For each facet, a bound on Σ_p radius_p |H_i D_p|."""
        parts = (constant(np.abs(loading)) @ slack * radius[p] for p, loading in enumerate(self.factors.loadings))
        return sum(parts, ca.SX.zeros(len(self.design.noise)))

    def _next_spread(self, slack: ca.SX) -> ca.SX:
        """Lower bounds on α̂⁺, the predicted tube's size: bilinear in ρ. Opposite facets share one."""
        common = self.common
        radius = common.caution * common.radius * self.x.shrinkage
        rates = common.estimate_rates + constant(self._sensitivity) @ radius
        return (self.x.spread * rates + self._parameter_effect(radius, slack) + common.noise)[self.design.tube.pairs]

    def tube_start(self, state: ca.SX) -> dict[str, Any]:
        return {"spread": 0}

    def tube_dynamics(self) -> dict[str, Any]:
        return {"spread": self.u.spread}

    def tube_guess(self) -> dict[str, Any]:
        excitation = self._excitation(self.nominal_point)
        return {"spread": largest(self._next_spread(ca.fabs(excitation))), "positive": ca.fmax(excitation, 0)}

    def tube_rows(self) -> ca.SX:
        return self._predicted_rows(self._excitation(self.nominal_point))

    def _predicted_rows(self, excitation: ca.SX) -> ca.SX:
        u = self.u
        return ca.vertcat(self._next_spread(size_of(excitation, u.positive)) - u.spread, excitation - u.positive)

    def control_bounds(self) -> Bounds:
        return {"positive": (0.0, UNBOUNDED)}

    def uncertainty_cost(self) -> ca.SX:
        """With the errors, a bound on the worst case over the predicted section, exact where they vanish."""
        return self.schedule.weight * self.common.spread_price * self.x.spread

    def price(self, later: Any) -> Any:
        """What a unit of α̂⁺ costs from here on."""
        return later.weight * self.common.spread_price + later.price * largest(self.common.estimate_rates)

    def uncertainty_gradient(self) -> ca.SX:
        slack = ca.fabs(self._excitation(self.nominal_point))
        effects = ca.vcat([largest(constant(np.abs(loading)) @ slack) for loading in self.factors.loadings])
        return self.common.caution * self.common.radius * effects * self.schedule.price
