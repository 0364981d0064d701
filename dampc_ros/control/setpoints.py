"""State and input setpoints for a reference, as CasADi functions that both Python and generated code run.

Steady: [A − I, B; C, 0] (x̄, ū) = (0, r). Dynamic: backwards from a steady last stage,
[A, B; C, 0] (x̄_l, ū_l) = (x̄_{l+1}, r_l). With more inputs than outputs, the smallest solution is taken.
"""

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design.assumptions import setpoint_terms
from dampc_ros.model.system import System

_LARGEST = 20.0  # setpoints are clipped here, in scaled units, where the model is close to singular
_GROWTH = 30.0  # a mode that the backward recursion would amplify more than this is left at its equilibrium


def _right_inverse(terms: Array, theta: ca.MX, columns: slice) -> ca.MX:
    """Columns of the damped pseudo-inverse. Whitened at the nominal θ, the normal equations are well posed."""
    left, values, _ = np.linalg.svd(terms[0], full_matrices=False)
    whiten = left.T / np.maximum(values, 1e-6)[:, None]
    flat = ca.sparsify(ca.DM(terms.transpose(0, 2, 1).reshape(len(terms), -1).T))
    matrix = ca.DM(whiten) @ ca.reshape(flat @ ca.vertcat(1, theta), *terms.shape[1:])
    normal = ca.densify(matrix @ matrix.T) + 1e-10 * ca.DM.eye(len(whiten))
    return ca.densify(matrix.T @ ca.solve(normal, ca.DM(whiten[:, columns]), "ldl"))


def maps_function(system: System) -> ca.Function:
    """θ -> (S, G): an equilibrium is S r, and G corrects it for a next state that is elsewhere."""
    theta, n = ca.MX.sym("theta", system.parameters), system.states
    steady = _right_inverse(setpoint_terms(system, steady=True), theta, slice(n, None))
    moving = _right_inverse(setpoint_terms(system, steady=False), theta, slice(n))
    return ca.Function("setpoint_maps", [theta], [steady, moving])


def setpoint(steady: ca.SX, moving: ca.SX, keep: ca.SX, reference: ca.SX, later: ca.SX) -> ca.SX:
    """One step of the backward recursion: (x̄, ū) from the next one, `later`."""
    n = keep.shape[0]
    rest = steady @ reference
    return ca.fmin(ca.fmax(rest + moving @ (keep @ (later[:n] - rest[:n])), -_LARGEST), _LARGEST)


def kept_modes(system: System, mode: str, horizon: int) -> Array:
    """(n, n): the part of the next state that the recursion answers; none of it for steady setpoints.

    Run backwards, a zero of the plant inside the unit circle is a mode that grows, so fast ones are left out.
    """
    n = system.states
    if mode == "steady":
        return np.zeros((n, n))
    recursion = np.linalg.pinv(setpoint_terms(system, steady=False)[0], rcond=1e-6)[:n, :n]
    limit = _GROWTH ** (1 / horizon)
    if np.abs(np.linalg.eigvals(recursion)).max() <= limit:
        return np.eye(n)
    import scipy.linalg

    form, basis, tame = scipy.linalg.schur(recursion, sort=lambda real, imaginary: np.hypot(real, imaginary) <= limit)
    if tame == 0:
        return np.zeros((n, n))
    coupling = scipy.linalg.solve_sylvester(form[:tame, :tame], -form[tame:, tame:], form[:tame, tame:])
    return basis[:, :tame] @ np.hstack([np.eye(tame), coupling]) @ basis.T


class Setpoints:
    """The setpoints over a horizon, in scaled units."""

    def __init__(self, system: System, mode: str, horizon: int) -> None:
        n, size = system.states, system.states + system.inputs
        symbols = [ca.SX.sym("s", *shape) for shape in ((size,), (system.outputs,), (size, system.outputs), (size, n))]
        later, value, steady, moving = symbols
        keep = ca.SX(kept_modes(system, mode, horizon))
        back = ca.Function("back", symbols, [setpoint(steady, moving, keep, value, later)]).mapaccum(horizon + 1)
        theta, reference = ca.MX.sym("theta", system.parameters), ca.MX.sym("r", horizon + 1, system.outputs)
        maps = maps_function(system)(theta)
        backwards = reference[::-1, :].T
        points = back(maps[0] @ backwards[:, 0], backwards, *maps)
        self._function = ca.Function("setpoints", [theta, reference], [points.T[::-1, :]])

    def __call__(self, theta: Array, reference: Array) -> Array:
        """(horizon + 1, n + m) for `reference` (horizon + 1, outputs)."""
        return self._function(theta, reference).full()
