"""The differential equations of a continuous rig, in physical units."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.batched import Batched
from dampc_ros.model.equations.intervals import bounds
from dampc_ros.model.equations.terms import Term, multiplied_out
from dampc_ros.model.signals import Signals


class Symbols(NamedTuple):
    highest: ca.SX  # the rate of each `forced` state
    state: ca.SX
    force: ca.SX  # each input as it acts, after any lag
    parameters: ca.SX

    @property
    def signals(self) -> ca.SX:
        return ca.vertcat(self.highest, self.state, self.force)


@dataclass(frozen=True, eq=False)
class Equations:
    """`residual`(highest, x, f, θ) + `friction`(θ) sign(velocity) = the force that the model lacks.

    There is one equation for each `forced` state, signed so that a force in it speeds that state up.
    """

    text: tuple[str, ...]
    signals: Signals
    residual: ca.Function
    friction: ca.Function  # (joints,): the dry friction that depends on nothing but the parameters
    terms: ca.Function | None = None  # (x, θ) -> the named terms that have an entry in the state
    with_periodic_terms: "Equations | None" = None  # the true ones, if any terms in a free state are left out here

    @classmethod
    def of(
        cls, text: list[str], signals: Signals, symbols: Symbols, residual: ca.SX, guess: Array, terms: ca.SX
    ) -> "Equations":
        """With the dry friction taken out of `residual`."""
        friction, smooth = ca.SX.zeros(len(signals.joints)), ca.SX(residual)
        joint_of = {place: joint for joint, place in enumerate(signals.velocities.tolist())}
        for row, place in enumerate(signals.own_forced.tolist()):
            smooth[row] = 0
            for term in multiplied_out(residual[row], symbols.signals):
                if place in joint_of and _is_friction(term, symbols.state[place], symbols.parameters, guess):
                    friction[joint_of[place]] += term.coefficient
                else:
                    smooth[row] += term.value
        return cls(
            tuple(text),
            signals,
            ca.Function("residual", list(symbols), [smooth]),
            ca.Function("friction", [symbols.parameters], [friction]),
            ca.Function("terms", [symbols.state, symbols.parameters], [ca.densify(terms)]) if terms.numel() else None,
        )

    @classmethod
    def linear(
        cls, signals: Signals, inertias: Array, divides: np.ndarray, forces: Array, friction: Array, kept: Array
    ) -> "Equations":
        """M(θ) (highest − `kept` (x, f, 1)) = (`forces`[0] + Σ θ_p `forces`[1 + p]) (x, f, 1).

        `forces` are (1 + p, forced, n + m + 1).
        M is diagonal: the (forced,) `inertias`, times each parameter that (p, forced) `divides` marks.
        """
        sizes = len(inertias), len(signals.states), len(signals.inputs), len(divides)
        symbols = Symbols(*map(ca.SX.sym, Symbols._fields, sizes))
        point = ca.vertcat(symbols.state, symbols.force, 1)
        residual = (symbols.highest - ca.sparsify(ca.DM(kept)) @ point) * inertias
        for parameter, row in np.argwhere(divides).tolist():
            residual[row] *= symbols.parameters[parameter]
        for factor, term in zip([1, *symbols.parameters.elements()], forces, strict=True):
            residual -= factor * (ca.sparsify(ca.DM(term)) @ point)
        steady = ca.Function("friction", [symbols.parameters], [ca.SX(ca.DM(friction))])
        return cls((), signals, ca.Function("residual", list(symbols), [residual]), steady)

    @property
    def true(self) -> "Equations":
        """For a simulation or a fit, which know where every state is."""
        return self.with_periodic_terms or self

    def symbols(self) -> Symbols:
        """New ones, for the arguments of `residual`."""
        return Symbols(*(ca.SX.sym(name, self.residual.size1_in(index)) for index, name in enumerate(Symbols._fields)))

    @cached_property
    def rates(self) -> ca.Function:
        """(x, f, θ, the force in each equation) -> ẋ. Friction is part of that force."""
        symbols, signals = self.symbols(), self.signals
        residual, lacking = self.residual(*symbols), ca.SX.sym("lacking", len(signals.forced))
        at_no_rate = ca.substitute(residual, symbols.highest, ca.SX.zeros(len(signals.forced)))
        rates = ca.SX.zeros(len(signals.states))
        rates[signals.forced.tolist()] = ca.solve(ca.jacobian(residual, symbols.highest), lacking - at_no_rate)
        for position, velocity in zip(signals.positions.tolist(), signals.velocities.tolist(), strict=True):
            rates[position] = symbols.state[velocity]
        return ca.Function("rates", [*symbols[1:], lacking], [ca.densify(rates)], {"cse": True})

    @cached_property
    def _tangent(self) -> tuple[ca.Function, ca.Function]:
        """((x, f), θ) -> [A B c] and the response to the forces; and -> [A B c] and its slope in each parameter."""
        _, state, force, theta = self.symbols()
        point, lacking = ca.vertcat(state, force), ca.SX.sym("lacking", len(self.signals.forced))
        response = ca.jacobian(self.rates(state, force, theta, lacking), lacking)
        rates = self.rates(state, force, theta, 0)
        slopes = ca.jacobian(rates, point)
        matrices = ca.horzcat(slopes, rates - slopes @ point)
        terms = [matrices, *(ca.reshape(ca.jacobian(matrices, each), matrices.shape) for each in theta.elements())]
        return ca.Function("tangent", [point, theta], [matrices, response]), ca.Function("terms", [point, theta], terms)

    def tangent(self, point: Array, parameters: Array) -> tuple[Array, Array]:
        """At `point`, (x, f): the (n, n + m + 1) matrices [A B c] of ẋ, and its (n, forced) response to the forces."""
        matrices, response = self._tangent[0](point, parameters)
        return matrices.full(), response.full()

    def tangent_terms(self, point: Array, parameters: Array) -> Array:
        """(1 + p, n, n + m + 1): [A B c] at `point`, and its slope in each parameter."""
        return np.array([each.full() for each in self._tangent[1].call([point, parameters])])

    def inertias_at(self, points: Array, parameters: Array) -> Array:
        """(rows, forced, forced): the factors of the highest derivatives, for rows of (x, f) and of θ."""
        symbols, forced = self.symbols(), len(self.signals.forced)
        factors = ca.vec(ca.jacobian(self.residual(*symbols), symbols.highest).T)
        return Batched(ca.vertcat(*symbols[1:]), factors)(points, parameters).reshape(-1, forced, forced)

    def with_terms(self, states: Array, parameters: Array) -> Array:
        """A copy of the (..., n) `states`, in which each named term has the value that the own states give it."""
        found = states.copy()
        if self.terms is not None:
            values = self.terms(np.atleast_2d(states).T, parameters).full().T
            found[..., self.signals.terms] = values.reshape(*states.shape[:-1], -1)
        return found

    def friction_at(self, parameters: Array) -> Array:
        return np.asarray(self.friction(parameters).full().ravel())

    def largest_friction(self, lower: Array, upper: Array) -> Array:
        """(joints,): for any parameters between `lower` and `upper`."""
        parameters = self.symbols().parameters
        return np.array([bounds(each, parameters, lower, upper).size for each in self.friction(parameters).elements()])


def _is_friction(term: Term, velocity: ca.SX, parameters: ca.SX, guess: Array) -> bool:
    if term.linear or len(term.nonlinear) != 1 or not ca.is_equal(term.nonlinear[0], ca.sign(velocity), 1):
        return False
    return float(ca.Function("size", [parameters], [term.coefficient]).call([guess])[0]) >= 0
