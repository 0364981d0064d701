"""State and input setpoints for a reference, as CasADi functions that both Python and generated code run.

Steady: [A − I, B; C, 0] (x̄, ū) = (−c, r). Dynamic: backwards from a steady last stage,
[A, B; C, 0] (x̄_l, ū_l) = (x̄_{l+1} − c, r_l). With more inputs than outputs, the smallest solution is taken.
Here c is the model's constant and the estimated disturbance.
"""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.system import System, setpoint_terms

_LARGEST = 20.0  # setpoints are clipped here, in scaled units, where the model is close to singular
_GROWTH = 30.0  # a mode that the backward recursion would amplify more than this is left at its equilibrium


def map_numbers(system: System) -> dict[str, Array]:
    """The matrices that `setpoint_maps` takes. Each pencil is whitened at the nominal θ, so that it is well posed."""
    found = {"setpoint_constants": system.constants[1:].T}
    for name in ("steady", "moving"):
        terms = setpoint_terms(system, steady=name == "steady")
        left, values, _ = np.linalg.svd(terms[0], full_matrices=False)
        found[f"{name}_terms"] = terms.transpose(0, 2, 1).reshape(len(terms), -1).T
        found[f"{name}_whitening"] = left.T / np.maximum(values, 1e-6)[:, None]
    return found


def _solve(terms: ca.MX, whiten: ca.MX, theta: ca.MX, wanted: ca.MX) -> ca.MX:
    """The damped pseudo-inverse of a pencil at `theta`, times `wanted`."""
    matrix = whiten @ ca.reshape(terms @ ca.vertcat(1, theta), whiten.size2(), -1)
    normal = ca.densify(matrix @ matrix.T) + 1e-10 * ca.DM.eye(whiten.size1())
    return ca.densify(matrix.T @ ca.solve(normal, ca.densify(whiten @ wanted), "ldl"))


def setpoint_maps(numbers: Mapping[str, Any], theta: ca.MX, bias: ca.MX) -> list[ca.MX]:
    """S and G, from the `map_numbers` or from symbols for them.

    Under the constant (n,) disturbance `bias`, an equilibrium is S (r, 1). G corrects it for another next state.
    """
    n, rows = bias.numel(), numbers["steady_whitening"].size2()
    pushed = ca.vertcat(bias + numbers["setpoint_constants"] @ theta, ca.DM(rows - n, 1))
    wanted = {"steady": ca.horzcat(ca.DM(np.eye(rows)[:, n:]), -pushed), "moving": ca.DM(np.eye(rows, n))}
    return [
        _solve(numbers[f"{name}_terms"], numbers[f"{name}_whitening"], theta, each) for name, each in wanted.items()
    ]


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
        numbers = {name: ca.sparsify(ca.DM(each)) for name, each in map_numbers(system).items()}
        maps = setpoint_maps(numbers, theta, ca.MX.zeros(n))
        backwards = reference[::-1, :].T
        points = back(maps[0] @ ca.vertcat(backwards[:, 0], 1), backwards, *maps)
        self._function = ca.Function("setpoints", [theta, reference], [points.T[::-1, :]])

    def __call__(self, theta: Array, reference: Array) -> Array:
        """(horizon + 1, n + m): the setpoints (x̄, ū) for the (horizon + 1, outputs) `reference`."""
        return self._function(theta, reference).full()
