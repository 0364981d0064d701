"""A stage of the paper's program without its robust tube and its limits. Most samples need no more than this.

The cost does not depend on the robust tube. So if a tube around this program's solution keeps to the limits, that
solution is the whole program's too. `driver.c` tries that first.
"""

from typing import Any

import casadi as ca

from dampc_ros.plan.realtime.layout import Layout, Shapes
from dampc_ros.plan.realtime.stage import UNBOUNDED, Bounds, Stage, common_layout
from dampc_ros.plan.realtime.structure import Structure
from dampc_ros.plan.symbolic import largest


def size_of(value: ca.SX, positive: ca.SX) -> ca.SX:
    """A bound on |value|, if `positive` is at least 0 and at least `value`. That takes one row, and not two."""
    return 2 * positive - value


class RelaxedStage(Stage):
    """The prediction, with the predicted tube of size α̂ (`spread`) around it."""

    @staticmethod
    def common_layout_of(structure: Structure) -> Layout:
        facets = structure.facts.facets
        return common_layout(
            structure,
            noise=facets,  # w̄
            rates=facets,  # λ_i over the box
            estimate_rates=facets,  # λ_i at the estimate
            spread_price=1,  # the cost's largest value over the tube of size 1
        )

    @staticmethod
    def own_layout_of(structure: Structure) -> Layout:
        """The way from x̂ to the last plan's centre, here and at the next stage. The driver works it out."""
        return Layout(carried=structure.facts.states, next_carried=structure.facts.states)

    def tube_variables(self) -> tuple[Shapes, Shapes]:
        """The tube's decision variables. A subclass's come last, so that both programs can work on the same arrays."""
        return {"spread": 1}, {"spread": 1, "positive": self.data.directions.size1()}

    def _by_parameter(self, loadings: ca.SX) -> list[ca.SX]:
        """p of (facets, factors), from their stack."""
        return list(ca.vertsplit(loadings, self.facts.facets)) if self.facts.parameters else []

    def _excitation(self, point: ca.SX) -> ca.SX:
        """The factors of D(x, u), whose sizes the tubes need."""
        return self.data.directions @ ca.vertcat(point, 1)

    def _effects(self, slack: ca.SX) -> list[ca.SX]:
        """p of (facets,): bounds on |H_i D_p|, from the bounds `slack` on the factors' sizes."""
        return [sizes @ slack for sizes in self._by_parameter(self.data.loading_sizes)]

    def _parameter_effect(self, radius: ca.SX, slack: ca.SX) -> ca.SX:
        """For each facet, a bound on Σ_p radius_p |H_i D_p|."""
        parts = (effect * radius[p] for p, effect in enumerate(self._effects(slack)))
        return sum(parts, ca.SX.zeros(self.facts.facets))

    def _next_spread(self, slack: ca.SX) -> ca.SX:
        """Lower bounds on α̂⁺, the predicted tube's size: bilinear in ρ. Opposite facets share one."""
        common = self.common
        radius = common.caution * common.radius * self.x.shrinkage
        rates = common.estimate_rates + self.data.sensitivity @ radius
        return (self.x.spread * rates + self._parameter_effect(radius, slack) + common.noise)[self.facts.pairs]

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
        effects = ca.vcat(list(map(largest, self._effects(slack))))
        return self.common.caution * self.common.radius * effects * self.schedule.price
