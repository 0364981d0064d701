"""One stage of the real-time program, in CasADi. docs/method.md derives it; all units are scaled.

There are horizon + 1 stages of one shape. The last is the online terminal set: its successor is itself.
"""

from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.control.realtime.factors import factorize
from dampc_ros.control.realtime.layout import Layout
from dampc_ros.control.symbolic import TUBE_MARGIN, constant, largest, step_at
from dampc_ros.design.certified import Design

_PULL = 1e-3  # of the state and the input towards the linearisation point
_SLIGHT_PULL = 1e-5  # of everything else


def common_layout(design: Design) -> Layout:
    """What all stages of one solve share."""
    system = design.system
    n, m, p = system.states, system.inputs, system.parameters
    return Layout(
        state=n,  # physical
        held=m,  # physical: the first input, if `hold`
        last_input=m,  # physical: the command before
        bias=n,  # the disturbance that the prediction expects
        hold=1,
        has_previous=1,
        steps_left=1,
        cost_to_go=1,
        resting=1,  # the reference has stopped moving at the end of the horizon
        center=p,  # of the parameter box
        radius=p,
        estimate=p,
        rates=len(design.tube.normals),  # λ_i over the box
        estimate_rates=len(design.tube.normals),  # λ_i at the estimate
        limits=len(system.limits),
        horizon=1,
        lookahead=1,
        caution=1,
        shrink=1,
        output_weight=(system.outputs, system.outputs),
        input_weight=(m, m),
        change_weight=(m, m),
        precision=1,  # of the QP
        spread_price=1,  # the cost's largest value over the tube of size 1
        keep=(n, n),
    )


class Stage:
    """The variables, dynamics, rows and cost of a stage.

    The robust tube's centre is z = x̂ + E o. With `free` centres E is the identity. Otherwise E is the one
    direction from x̂ to the last plan's centre, so that o = 1 still gives the last plan back.
    Only a stage that `prices_changes` remembers the input before its own.
    """

    def __init__(self, design: Design, free: bool, prices_changes: bool) -> None:
        system = design.system
        n, m, p = system.states, system.inputs, system.parameters
        self.design, self.free, self.prices_changes = design, free, prices_changes
        self.factors = factorize(design.tube.normals, system.terms[1:])
        swing = design.tube.normals @ system.closed_loop(design.gain)[1:]
        self._sensitivity = np.maximum(design.tube.support(swing), design.tube.support(-swing)).T  # κ, per unit of θ
        slacks, offsets = len(self.factors.directions), n if free else 1
        self.state_layout = Layout(
            nominal=n, offset=offsets, size=1, spread=1, shrinkage=p, last_input=m if prices_changes else 0
        )
        self.control_layout = Layout(
            input=m,
            offset=offsets,
            size=1,
            spread=1,
            output_cost=1,
            input_cost=1,
            change_cost=1 if prices_changes else 0,
            slack=slacks,
            robust_slack=slacks * free,
        )
        self.schedule_layout = Layout(
            setpoint=n + m,
            reference=system.outputs,
            weight=1,
            error_weight=1,
            price=1,
            learn=1,
            last=1,
            hold=1,
            first=1,
            live=1,
            margin=1,
            relief=p,
        )
        self.x, self.u = self.state_layout.symbols(), self.control_layout.symbols()
        self.common, self.schedule = common_layout(design).symbols(), self.schedule_layout.symbols()
        self.carried, self.next_carried = ca.SX.sym("e", n), ca.SX.sym("e_next", n)
        self.parameters = ca.vertcat(self.common.all, self.schedule.all, self.carried, self.next_carried)

        x, u, common, hold = self.x, self.u, self.common, self.schedule.hold
        self.nominal_point = ca.vertcat(x.nominal, (1 - hold) * u.input + hold * common.held / system.scale[n:])
        self.next_nominal = step_at(system, common.estimate, self.nominal_point) + common.bias
        self.point = self.nominal_point + constant(design.feedback) @ (x.offset if free else self.carried * x.offset)

    def _unless_last(self, ordinary: ca.SX, last: ca.SX) -> ca.SX:
        return (1 - self.schedule.last) * ordinary + self.schedule.last * last

    def excitation(self, point: ca.SX) -> ca.SX:
        """The factors of D(x, u), whose sizes the slacks bound."""
        return constant(self.factors.directions) @ ca.vertcat(point, 1)

    def _parameter_effect(self, radius: ca.SX, slack: ca.SX) -> ca.SX:
        """For each facet, a bound on Σ_p radius_p |H_i D_p|."""
        parts = (constant(np.abs(loading)) @ slack * radius[p] for p, loading in enumerate(self.factors.loadings))
        return sum(parts, ca.SX.zeros(len(self.design.noise)))

    def drift(self, next_nominal: ca.SX, next_offset: ca.SX) -> ca.SX:
        """H (A z + B u − z⁺) + w̄ at the centre of the parameter box."""
        system = self.design.system
        next_center = next_nominal + (next_offset if self.free else self.next_carried * next_offset)
        moved = step_at(system, self.common.center, self.point) - self._unless_last(
            next_center, self.point[: system.states]
        )
        return constant(self.design.tube.normals) @ moved + self.design.noise

    def limit_use(self) -> tuple[ca.SX, ca.SX]:
        """Each limit's excess at the centre, and whether it applies: what is fixed already cannot be chosen."""
        system, schedule = self.design.system, self.schedule
        has_input = system.limits[:, system.states :].any(axis=1).astype(float)
        applies = schedule.live * (1 - schedule.first * (1 - has_input * (1 - schedule.hold)))
        return constant(system.limits) @ self.point + schedule.margin - self.common.limits, applies

    def next_shrinkage(self) -> ca.SX:
        """ρ⁺: the predicted parameter set's half-widths, as shares of the present ones.

        With S the parameter's largest effect on a state over that state's noise, 1/ρ⁺² = 1/ρ² + S².
        """
        system = self.design.system
        noise = np.maximum(system.noise, 1e-3 * system.noise.max() + 1e-6)[:, None]
        point, teaching = ca.vertcat(self.nominal_point, 1), system.terms[1:] * ~system.varies[:, None, None]
        squares = ca.vcat([largest((constant(term / noise) @ point) ** 2) for term in teaching])
        return self.x.shrinkage / ca.sqrt(
            1 + self.schedule.learn * (self.x.shrinkage * self.common.radius) ** 2 * squares
        )

    def next_spread(self, slack: ca.SX) -> ca.SX:
        """Lower bounds on α̂⁺, the predicted tube's size: bilinear in ρ. Opposite facets share one."""
        design, common = self.design, self.common
        radius = common.caution * common.radius * self.x.shrinkage
        rows = self.x.spread * (common.estimate_rates + constant(self._sensitivity) @ radius) + self._parameter_effect(
            radius, slack
        )
        return (rows + design.noise)[design.tube.pairs]

    def errors(self) -> dict[str, ca.SX]:
        """Q (C x̂ − r), R (û − ū) and any priced change of û, each under the name of the variable that bounds it."""
        system, n = self.design.system, self.design.system.states
        outputs = constant(system.output / system.output_scale[:, None]) @ self.x.nominal
        errors = {
            "output_cost": self.common.output_weight @ (outputs - self.schedule.reference),
            "input_cost": self.common.input_weight @ (self.nominal_point[n:] - self.schedule.setpoint[n:]),
        }
        if self.prices_changes:
            errors["change_cost"] = self.common.change_weight @ (self.nominal_point[n:] - self.x.last_input)
        return errors

    def dynamics(self) -> ca.SX:
        u = self.u
        return self.state_layout.join(
            nominal=self.next_nominal,
            offset=u.offset,
            size=u.size,
            spread=u.spread,
            shrinkage=self.next_shrinkage(),
            last_input=self.nominal_point[self.design.system.states :],
        )

    def rows(self) -> ca.SX:
        """Everything that must be at most zero."""
        x, u, common, live = self.x, self.u, self.common, self.schedule.live
        bounded: list[tuple[Any, Any]] = [(self.excitation(self.nominal_point if self.free else self.point), u.slack)]
        if self.free:
            bounded.append((self.excitation(self.point), u.robust_slack))
        tube = (
            self.drift(self.next_nominal, u.offset)
            + self._parameter_effect(common.radius, bounded[-1][1])
            + common.rates * x.size
            + TUBE_MARGIN
        )
        bounded += [(error, getattr(u, name)) for name, error in self.errors().items()]
        excess, applies = self.limit_use()
        return ca.vertcat(
            live * (tube - self._unless_last(u.size, x.size)) - (1 - live),
            applies * (excess + self.design.reach * x.size) - (1 - applies),
            self.next_spread(u.slack) - u.spread,
            *(sign * value - bound for value, bound in bounded for sign in (1, -1)),
        )

    def cost(self) -> ca.SX:
        """A bound on the worst case over the predicted cross-section, exact where the errors vanish."""
        schedule, errors = self.schedule, sum(getattr(self.u, name) for name in self.errors())
        uncertainty = schedule.weight * self.common.spread_price * self.x.spread + ca.dot(
            schedule.relief, self.x.shrinkage
        )
        return schedule.error_weight * errors + uncertainty

    def relief(self, multipliers: ca.SX) -> ca.SX:
        """What knowing each parameter would save through the robust tube, by the `multipliers` of its rows."""
        slack = self.u.robust_slack if self.free else self.u.slack
        widths = [
            constant(np.abs(loading)) @ slack + self._sensitivity[:, p] * self.x.size
            for p, loading in enumerate(self.factors.loadings)
        ]
        return self.common.radius * ca.vcat([ca.dot(multipliers, width) for width in widths])

    def curvature(self) -> ca.SX:
        """The diagonal Hessian, controls first: a slight pull towards the linearisation point.

        ρ falls as 1 / excitation, and that curvature is what keeps a probe from growing without end.
        """
        x, common = self.x, self.common
        slack = ca.fabs(self.excitation(self.nominal_point))
        stake = [largest(constant(np.abs(loading)) @ slack) for loading in self.factors.loadings]
        stake = common.caution * common.radius * ca.vertcat(*stake) * self.schedule.price + self.schedule.relief
        controls = dict.fromkeys(self.control_layout.slices, _SLIGHT_PULL) | {"input": _PULL}
        states = dict.fromkeys(self.state_layout.slices, _SLIGHT_PULL) | {
            "nominal": _PULL,
            "shrinkage": _SLIGHT_PULL + 2 * stake / x.shrinkage,
        }
        return ca.diag(ca.vertcat(self.control_layout.join(**controls), self.state_layout.join(**states)))
