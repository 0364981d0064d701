"""State and input setpoints for a reference, as CasADi functions that both Python and generated code run.

Steady: [A − I, B; C, 0] (x̄, ū) = (−c, r). Dynamic: backwards from a steady last stage,
[A, B; C, 0] (x̄_l, ū_l) = (x̄_{l+1} − c, r_l). With more inputs than outputs, the smallest solution is taken.
Here c is the model's constant and the estimated disturbance.
"""

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design.assumptions import setpoint_terms
from dampc_ros.model.system import System

_LARGEST = 20.0  # setpoints are clipped here, in scaled units, where the model is close to singular
_GROWTH = 30.0  # a mode that the backward recursion would amplify more than this is left at its equilibrium


def _solve(terms: Array, theta: ca.MX, wanted: ca.MX) -> ca.MX:
    """The damped pseudo-inverse times `wanted`. Whitened at the nominal θ, the normal equations are well posed."""
    left, values, _ = np.linalg.svd(terms[0], full_matrices=False)
    whiten = left.T / np.maximum(values, 1e-6)[:, None]
    flat = ca.sparsify(ca.DM(terms.transpose(0, 2, 1).reshape(len(terms), -1).T))
    matrix = ca.DM(whiten) @ ca.reshape(flat @ ca.vertcat(1, theta), *terms.shape[1:])
    normal = ca.densify(matrix @ matrix.T) + 1e-10 * ca.DM.eye(len(whiten))
    return ca.densify(matrix.T @ ca.solve(normal, ca.densify(ca.DM(whiten) @ wanted), "ldl"))


def maps_function(system: System) -> ca.Function:
    """(θ, d) -> (S, G). Under a constant disturbance d, an equilibrium is S (r, 1).

    G corrects it for a next state that is elsewhere.
    """
    n = system.states
    theta, bias = ca.MX.sym("theta", system.parameters), ca.MX.sym("bias", n)
    pushed = ca.vertcat(bias + ca.sparsify(ca.DM(system.constants[1:].T)) @ theta, ca.DM(system.outputs, 1))
    wanted = ca.horzcat(ca.DM(np.eye(n + system.outputs)[:, n:]), -pushed)
    steady = _solve(setpoint_terms(system, steady=True), theta, wanted)
    moving = _solve(setpoint_terms(system, steady=False), theta, ca.DM(np.eye(n + system.outputs, n)))
    return ca.Function("setpoint_maps", [theta, bias], [steady, moving])


def setpoint(steady: ca.SX, moving: ca.SX, keep: ca.SX, reference: ca.SX, later: ca.SX) -> ca.SX:
    """One step of the backward recursion: (x̄, ū) from the next one, `later`."""
    n = keep.shape[0]
    rest = steady @ ca.vertcat(reference, 1)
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
        symbols = [
            ca.SX.sym("s", *shape) for shape in ((size,), (system.outputs,), (size, system.outputs + 1), (size, n))
        ]
        later, value, steady, moving = symbols
        keep = ca.SX(kept_modes(system, mode, horizon))
        back = ca.Function("back", symbols, [setpoint(steady, moving, keep, value, later)]).mapaccum(horizon + 1)
        theta, reference = ca.MX.sym("theta", system.parameters), ca.MX.sym("r", horizon + 1, system.outputs)
        maps = maps_function(system)(theta, np.zeros(n))
        backwards = reference[::-1, :].T
        points = back(maps[0] @ ca.vertcat(backwards[:, 0], 1), backwards, *maps)
        self._function = ca.Function("setpoints", [theta, reference], [points.T[::-1, :]])

    def __call__(self, theta: Array, reference: Array) -> Array:
        """(horizon + 1, n + m) for `reference` (horizon + 1, outputs)."""
        return self._function(theta, reference).full()
