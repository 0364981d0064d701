"""Small CasADi expressions that both solvers use."""

from typing import NamedTuple

import casadi as ca

from dampc_ros.arrays import Array
from dampc_ros.model.system import System

TUBE_MARGIN = 1e-6  # a solver's rows are this much tighter than the check's
LIMIT_MARGIN = 2e-5  # at the first stage; it doubles along the horizon, so a shifted plan is strictly feasible
PROPOSAL_PULL = 2.0  # in the safety filter: the weight of an input's squared distance from the proposal
BRAKING_SHARE = 0.02  # and that of the tracking cost, by which the rest of its plan comes to rest


def constant(matrix: Array) -> ca.SX:
    """A constant whose zeros generate no code."""
    return ca.SX(ca.sparsify(ca.DM(matrix))) if matrix.size else ca.SX(*(*matrix.shape, 1)[:2])


def largest(values: ca.SX) -> ca.SX:
    return ca.mmax(ca.densify(values)) if values.numel() else ca.SX(0)


class AffineModel(NamedTuple):
    """x⁺ = [A(θ) B(θ)] (x, u) + c(θ), with entries that may be numbers or symbols."""

    terms: list[ca.SX]  # 1 + p of (n, n + m): [A B] at θ = 0, and its slope in each parameter
    constants: ca.SX  # (n, p): the slopes of c

    @classmethod
    def of(cls, system: System) -> "AffineModel":
        return cls(list(map(constant, system.dynamics)), constant(system.constants[1:].T))

    def at(self, theta: ca.SX) -> ca.SX:
        """[A(θ) B(θ)]."""
        return sum((theta[index] * term for index, term in enumerate(self.terms[1:])), self.terms[0])

    def step(self, theta: ca.SX, point: ca.SX) -> ca.SX:
        """The next state from `point`, (x, u), with no disturbance."""
        return self.at(theta) @ point + self.constants @ theta
