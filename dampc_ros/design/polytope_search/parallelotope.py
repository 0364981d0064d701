"""Gain and parallelotope, optimised together by smooth descent on closed-form row sums."""

import numpy as np
from scipy.optimize import minimize

from dampc_ros.arrays import Array
from dampc_ros.design.effort import Effort
from dampc_ros.design.polytope_search.starts import Start
from dampc_ros.model.system import System

_ITERATIONS = 120


def _soft_abs(values: Array, blur: float) -> tuple[Array, Array]:
    size = np.sqrt(values * values + blur * blur)
    return size, values / size


def _soft_max(values: Array, blur: float) -> tuple[float, Array]:
    top = values.max()
    weights = np.exp((values - top) / blur)
    return float(top + blur * np.log(weights.sum())), weights / weights.sum()


def _parts(system: System, gain: Array, rows: Array) -> tuple[Array, Array, Array]:
    """How facets push on facets, how the disturbance pushes on each, and what each takes of each limit."""
    image = np.vstack([np.eye(len(rows)), gain]) @ np.linalg.inv(rows)
    return (
        np.abs(rows @ system.dynamics @ image).sum(axis=0),
        np.abs(rows) @ system.noise,
        np.abs(system.limits @ image),
    )


def assess(system: System, gain: Array, rows: Array) -> tuple[float, float]:
    """The share of the limits that the invariant tube takes, and how much the largest tube grows in a step."""
    coupling, push, use = _parts(system, gain, rows)
    rates, push = coupling.sum(axis=1), push * use.sum(axis=1).max()
    return float((push / (1 - rates)).max()) if rates.max() < 1 else np.inf, float((rates + push).max())


def balanced(system: System, gain: Array, rows: Array) -> Array:
    """`rows` with the best lengths for their directions, and the tube touching a limit."""
    coupling, push, use = _parts(system, gain, rows)
    radius = np.abs(np.linalg.eigvals(coupling)).max()
    sizes = np.linalg.solve(max(1.0, 1.01 * radius) * np.eye(len(rows)) - coupling, push)
    return rows * (use @ sizes).max() / sizes[:, None]


def _descend(system: System, start: Start, free: tuple[bool, bool], share: float, blur: float) -> Start:
    """Minimise max_i (λ_i + w̄_i f̄ / share), in the coordinates where the present tube is the unit box."""
    gain, rows = start
    n, m = system.states, system.inputs
    basis = np.eye(n + m)
    basis[:n, :n] = np.linalg.inv(rows)
    dynamics, limits, noise = rows @ system.dynamics @ basis, system.limits @ basis, rows * system.noise

    def growth(variables: Array) -> tuple[float, Array]:
        h, k = variables[: n * n].reshape(n, n), variables[n * n :].reshape(m, n)
        t = np.linalg.pinv(h) if np.linalg.det(h) == 0 else np.linalg.inv(h)
        image = np.vstack([t, k @ t])
        moved = dynamics @ image
        coupling, coupling_sign = _soft_abs(h @ moved, blur / n)
        push, push_sign = _soft_abs(h @ noise, blur * float(system.noise.max()))
        use, use_sign = _soft_abs(limits @ image, blur)
        reach, limit_weights = _soft_max(use.sum(axis=1), 3 * blur)
        value, weights = _soft_max(coupling.sum(axis=(0, 2)) + push.sum(axis=1) * reach / share, blur)
        # The same steps backwards give the gradient.
        d_coupling = weights[:, None] * coupling_sign
        d_image = (dynamics.transpose(0, 2, 1) @ (h.T @ d_coupling)).sum(axis=0)
        d_image += limits.T @ (limit_weights[:, None] * use_sign) * (weights @ push.sum(axis=1) / share)
        d_h = (d_coupling @ moved.transpose(0, 2, 1)).sum(axis=0) - t.T @ (d_image[:n] + k.T @ d_image[n:]) @ t.T
        d_h += (weights[:, None] * push_sign) @ noise.T * (reach / share)
        return value, np.concatenate([free[1] * d_h.ravel(), free[0] * (d_image[n:] @ t.T).ravel()])

    first = np.concatenate([np.eye(n).ravel(), (gain @ basis[:n, :n]).ravel()])
    best = minimize(growth, first, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS, "maxcor": 20}).x
    return best[n * n :].reshape(m, n) @ rows if free[0] else gain, best[: n * n].reshape(n, n) @ rows


def improve(system: System, start: Start, free: tuple[bool, bool], blurs: tuple[float, ...], effort: Effort) -> Start:
    """One descent for each of `blurs`; `free` says whether the gain, and the tube, may move."""
    best = current = start
    for blur in blurs:
        if effort.is_spent:
            break
        effort.spend(0.02 + 1e-5 * system.dynamics.size)
        share = min(assess(system, *current)[0], 1.0)
        with np.errstate(all="ignore"):
            gain, rows = _descend(system, current, free, share, blur)
        if not np.isfinite(rows).all() or not np.isfinite(gain).all() or np.linalg.cond(rows) > 1e7:
            break
        current = gain, balanced(system, gain, rows) if free[1] else rows
        best = min(best, current, key=lambda candidate: merit(*assess(system, *candidate)))
    return best


def merit(share: float, growth: float) -> float:
    """Lower is better: the share of a safe design, else its growth, which is then above 1."""
    return share if share < 1 else growth
