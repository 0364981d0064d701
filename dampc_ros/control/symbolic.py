"""Small CasADi expressions that both solvers use."""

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


def model_at(system: System, theta: ca.SX) -> ca.SX:
    """[A(θ) B(θ)]."""
    terms = system.dynamics
    return sum((theta[index] * constant(term) for index, term in enumerate(terms[1:])), constant(terms[0]))


def constant_at(system: System, theta: ca.SX) -> ca.SX:
    """c(θ)."""
    return constant(system.constants[1:].T) @ theta


def step_at(system: System, theta: ca.SX, point: ca.SX) -> ca.SX:
    """The next state from `point`, (x, u), with no disturbance."""
    return model_at(system, theta) @ point + constant_at(system, theta)


def true_step_at(system: System, theta: ca.SX, point: ca.SX) -> ca.SX:
    """The same by the plant's own equations, if they are not linear."""
    step = step_at(system, theta, point)
    if system.correction is None:
        return step
    own = system.correction(point[system.places[:-1].tolist()], theta[: system.correction.size1_in(1), 0])
    return step + ca.vertcat(own, ca.SX(system.states - own.numel(), 1))
