"""Assumptions on the plant itself, which no gain or tube can mend."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import DesignError
from dampc_ros.model.description import Description
from dampc_ros.model.system import System, setpoint_terms

_RANK = 1e-8


def _probes(system: System) -> Array:
    """The middle of the parameter set, then its corners: all of them, or 256 drawn."""
    p = system.parameters
    bits = (
        np.arange(2**p)[:, None] >> np.arange(p) & 1 if p <= 8 else np.random.default_rng(0).integers(2, size=(256, p))
    )
    return np.vstack([np.zeros(p), 2.0 * bits - 1])


def check_plant(system: System) -> None:
    """Refuse a plant that cannot be stabilised, or whose outputs cannot be set."""
    n = system.states
    for index, theta in enumerate(_probes(system)):
        dynamics = system.at(theta)
        for pole in np.linalg.eigvals(dynamics[:, :n]):
            pencil = dynamics - pole * np.eye(n, n + system.inputs)
            if abs(pole) >= 1 - 1e-10 and np.linalg.svd(pencil, compute_uv=False)[-1] < _RANK:
                where = "at a corner of the parameter ranges, " if index else ""
                raise DesignError(
                    "stabilisability",
                    f"{where}no input reaches a mode that does not decay (eigenvalue of size {abs(pole):.4g}), "
                    "so no gain can stabilise the plant",
                )
    if system.inputs < system.outputs:
        raise DesignError("rank", f"{system.outputs} outputs cannot be tracked with {system.inputs} input(s)")
    if np.linalg.svd(setpoint_terms(system, steady=True)[0], compute_uv=False)[-1] < _RANK:
        raise DesignError("rank", "the outputs cannot be held at any value independently: [A − I, B; C, 0] is singular")


def rank_verdict(system: System, steady: bool) -> str:
    """Whether setpoints exist for every parameter (the paper's Assumption 2). Safety does not need it."""
    terms = setpoint_terms(system, steady)
    right_inverse = np.linalg.pinv(terms[0])
    relative = terms @ right_inverse
    determinants = np.linalg.det(relative[0] + np.tensordot(_probes(system), relative[1:], 1))
    if determinants.min() < _RANK and terms.shape[1] == terms.shape[2]:
        return "fails for some parameters"
    proven = determinants[0] > 0.5 and np.abs(np.linalg.eigvals(np.abs(relative[1:]).sum(axis=0))).max() < 1
    return "holds" if proven else "not proven"


def check_inertia(rig: Description) -> None:
    """Refuse equations whose factors of the highest derivatives are singular at some point of the limits and ranges.

    It tries drawn points, so it proves nothing if it finds none. A tube bounds the accelerations by itself.
    """
    if rig.physics.is_linear:
        return
    random = np.random.default_rng(0)
    lower, upper = np.hstack([[rig.lower, rig.upper], [rig.prior.lower, rig.prior.upper]])
    points = lower + (upper - lower) * random.uniform(-0.2, 1.2, (256, len(lower))).clip(0, 1)
    determinants = np.linalg.det(rig.equations.inertias_at(*np.hsplit(points, [len(rig.lower)])))
    if (determinants <= 0).any() and (determinants >= 0).any():
        raise DesignError(
            "inertia",
            "within these ranges and limits, the factors of the highest derivatives vary so much that the "
            "equations may have no solution. Narrow the ranges of the parameters in them, or the states' limits",
        )
