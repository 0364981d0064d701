"""The `Physics` of a plant that is given by its equations."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.enclosure import Enclosure
from dampc_ros.model.equations.exact import Equations
from dampc_ros.model.equations.expansion import EnclosedExpansion
from dampc_ros.model.equations.intervals import Interval
from dampc_ros.model.expansion import Expansion, Scaling
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.physics import Physics

_NUDGE = 1e-6  # of a parameter, for the slopes in `terms`


@dataclass(frozen=True, eq=False, kw_only=True)
class EquationPhysics(Physics):
    """`matrices` are those of the linear model that encloses the equations, and `terms` their tangent at the guess."""

    equations: Equations
    enclosure: Enclosure
    limits: Interval  # of (x, u), for which the enclosure holds
    prior: Estimate  # the same for the parameters

    @classmethod
    def of(cls, equations: Equations, limits: Interval, prior: Estimate, lag: Array) -> "EquationPhysics":
        enclosure = Enclosure.of(equations, limits, Interval(prior.lower, prior.upper))
        guess, n = prior.center, len(equations.signals.states)
        nudges = _NUDGE * np.maximum(np.abs(guess), prior.upper - prior.lower).clip(1e-3)
        at_guess, *nudged = (_matrices(equations, enclosure, each) for each in (guess, *(guess + np.diag(nudges))))
        changes = np.reshape(nudged, (len(guess), *at_guess.shape)) - at_guess
        slopes = np.where(np.abs(changes) > 1e-14 * np.abs(at_guess), changes, 0.0) / nudges[:, None, None]
        terms = np.array([at_guess - np.tensordot(guess, slopes, 1), *slopes])
        return cls(
            terms=terms[..., :-1],
            constants=terms[..., -1],
            divides=np.zeros((len(guess), n), dtype=bool),
            continuous=True,
            lag=lag,
            known_inertias=np.ones(n),
            equations=equations,
            enclosure=enclosure,
            limits=limits,
            prior=prior,
        )

    @cached_property
    def is_inertia(self) -> np.ndarray:
        """Those that multiply a highest derivative, and whose ranges are positive."""
        symbols = self.equations.symbols()
        inertias = ca.jacobian(self.equations.residual(*symbols), symbols.highest)
        multiplies = [ca.depends_on(inertias, each) for each in symbols.parameters.elements()]
        return np.array(multiplies, dtype=bool) & (self.prior.lower > 0)

    @property
    def nonlinear_in(self) -> list[int]:
        symbols = self.equations.symbols()
        slopes = ca.jacobian(self.equations.residual(*symbols), symbols.signals)
        point = ca.vertcat(symbols.state, symbols.force).elements()
        return [place for place, each in enumerate(point) if ca.depends_on(slopes, each)]

    def matrices(self, parameters: Array) -> Array:
        return _matrices(self.equations, self.enclosure, parameters)

    def right_hand_side(self, point: Array, parameters: Array) -> Array:
        n, no_force = len(self.known_inertias), np.zeros(len(self.equations.signals.forced))
        return np.asarray(self.equations.rates(point[:n], point[n:], parameters, no_force).full().ravel())

    def force_response(self, parameters: Array) -> Array:
        forced, response = self.equations.signals.forced, np.eye(len(self.known_inertias))
        response[np.ix_(forced, forced)] = np.linalg.inv(_implicit(self.enclosure, parameters)[:, : len(forced)])
        return response

    def force_with_friction(self, force: Array, friction: Array, prior: Estimate) -> Array:
        """Friction is in the equations, so it comes on top of what they lack, at the most that its range allows."""
        doubt = self.equations.largest_friction(prior.lower, prior.upper) - self.equations.friction_at(prior.center)
        return force + self.equations.signals.on_equations(friction + doubt)

    def within(self, lower: Array, upper: Array) -> "Physics":
        return EquationPhysics.of(self.equations, Interval(lower, upper), self.prior, self.lag)

    def expansion(self, scaling: Scaling, pushes: Array) -> Expansion:
        return EnclosedExpansion(self, scaling, pushes, self.equations, self.enclosure, self.limits)


def _implicit(enclosure: Enclosure, parameters: Array) -> Array:
    """(forced, z): the residuals of the linear model, from (highest, x, f, 1)."""
    return np.asarray(enclosure.coefficients(parameters).full() @ enclosure.by_lines.rows)


def _matrices(equations: Equations, enclosure: Enclosure, parameters: Array) -> Array:
    signals = equations.signals
    inertias, others = np.hsplit(_implicit(enclosure, parameters), [len(signals.forced)])
    matrices = np.zeros((len(signals.states), others.shape[1]))
    matrices[signals.forced] = -np.linalg.solve(inertias, others)
    matrices[signals.positions, signals.velocities] = 1.0
    return matrices
