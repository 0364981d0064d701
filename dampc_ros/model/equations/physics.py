"""The `Physics` of a plant that is given by its equations."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.exact import Equations
from dampc_ros.model.equations.expansion import TangentExpansion
from dampc_ros.model.equations.rests import nearest_rest
from dampc_ros.model.expansion import Expansion, Scaling
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.physics import Physics
from dampc_ros.model.sets import Polytope
from dampc_ros.model.signals import Signals


@dataclass(frozen=True, eq=False, kw_only=True)
class EquationPhysics(Physics):
    """`matrices` are the equations' tangent at `point`, and `terms` are those to first order about the guess."""

    equations: Equations
    point: Array  # (n + m,): a rest near the middle of the limits, if the guess has one, and else that middle
    prior: Estimate
    periodic: Array  # (forced,): a bound on the terms in a free state, which count among the unknown forces

    is_linear = False
    holds_friction = True

    @classmethod
    def of(
        cls, equations: Equations, lower: Array, upper: Array, prior: Estimate, lag: Array, periodic: Array
    ) -> "EquationPhysics":
        """For (x, u) between `lower` and `upper`."""
        guess, n = prior.center, len(equations.signals.states)
        rest = nearest_rest(equations, guess, lower, upper, Polytope(np.zeros((0, len(lower))), np.zeros(0)))
        point = (lower + upper) / 2 if rest is None else rest
        terms = equations.tangent_terms(point, guess)
        terms[0] -= np.tensordot(guess, terms[1:], 1)
        return cls(
            terms=terms[..., :-1],
            constants=terms[..., -1],
            divides=np.zeros((len(guess), n), dtype=bool),
            continuous=True,
            lag=lag,
            known_inertias=np.ones(n),
            equations=equations,
            point=point,
            prior=prior,
            periodic=periodic,
        )

    @cached_property
    def is_inertia(self) -> np.ndarray:
        """(p,) of bool: the parameters that multiply a highest derivative, and whose ranges are positive."""
        symbols = self.equations.symbols()
        inertias = ca.jacobian(self.equations.residual(*symbols), symbols.highest)
        multiplies = [ca.depends_on(inertias, each) for each in symbols.parameters.elements()]
        return np.array(multiplies, dtype=bool) & (self.prior.lower > 0)

    @cached_property
    def nonlinear_in(self) -> list[int]:
        symbols = self.equations.symbols()
        slopes = ca.jacobian(self.equations.residual(*symbols), symbols.signals)
        point = ca.vertcat(symbols.state, symbols.force).elements()
        return [place for place, each in enumerate(point) if ca.depends_on(slopes, each)]

    @property
    def text(self) -> tuple[str, ...]:
        return self.equations.text

    def as_equations(self, signals: Signals, friction: Array) -> Equations:
        return self.equations

    def matrices(self, parameters: Array) -> Array:
        return self.equations.tangent(self.point, parameters)[0]

    def right_hand_side(self, point: Array, parameters: Array) -> Array:
        n, no_force = len(self.known_inertias), np.zeros(len(self.equations.signals.forced))
        return np.asarray(self.equations.rates(point[:n], point[n:], parameters, no_force).full().ravel())

    def rest(self, parameters: Array, lower: Array, upper: Array, mixed: Polytope) -> Array | None:
        return nearest_rest(self.equations, parameters, lower, upper, mixed)

    def force_response(self, parameters: Array) -> Array:
        response = np.eye(len(self.known_inertias))
        response[:, self.equations.signals.forced] = self.equations.tangent(self.point, parameters)[1]
        return response

    @property
    def periodic_forces(self) -> Array:
        return self.periodic

    def force_with_friction(self, force: Array, friction: Array, prior: Estimate) -> Array:
        """Friction is in the equations, so it comes on top of what they lack, at the most that its range allows."""
        doubt = self.equations.largest_friction(prior.lower, prior.upper) - self.equations.friction_at(prior.center)
        return force + self.periodic + self.equations.signals.on_equations(friction + doubt)

    def expansion(self, scaling: Scaling, force_rates: Array) -> Expansion:
        return TangentExpansion(self, scaling, force_rates, self.equations)
