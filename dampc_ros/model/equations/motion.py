"""The true motion of the equations, for simulation. Physical units."""

import functools

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.exact import Equations

_LARGEST_TURN = 0.5  # radians of the fastest mode in one step


def longest_step(matrices: Array) -> float:
    """Seconds, for a plant whose linear model is the continuous [A B c]."""
    return _LARGEST_TURN / max(float(np.abs(np.linalg.eigvals(matrices[:, : len(matrices)])).max()), 1e-300)


@functools.lru_cache(maxsize=8)
def stepper(equations: Equations) -> ca.Function:
    """(x, motors, command, θ, lag, friction, forces, seconds) -> (x, motors) so much later, by Runge and Kutta's rule.

    `motors` has the force of every input, and `forces` are steady ones in each equation. Over the step, each joint's
    friction is the value within its bound that comes closest to stopping it.
    """
    signals = equations.signals
    _, state, motors, parameters = equations.symbols()
    command, lag = (ca.SX.sym(name, len(signals.inputs)) for name in ("command", "lag"))
    friction, forces = ca.SX.sym("friction", len(signals.joints)), ca.SX.sym("forces", len(signals.forced))
    seconds = ca.SX.sym("seconds")
    acting = [
        command + (lag > 0) * (motors - command) * ca.exp(-share * seconds / ca.fmax(lag, 1e-300))
        for share in (0, 0.5, 1)
    ]

    def moved(lacking: ca.SX) -> ca.SX:
        slopes = [equations.rates(state, acting[0], parameters, lacking)]
        for share, force in ((0.5, acting[1]), (0.5, acting[1]), (1.0, acting[2])):
            slopes.append(equations.rates(state + share * seconds * slopes[-1], force, parameters, lacking))
        return state + seconds / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])

    free, total = moved(forces), ca.SX(forces)
    responses = ca.jacobian(equations.rates(state, acting[1], parameters, forces), forces)
    for joint, (velocity, row) in enumerate(
        zip(signals.velocities.tolist(), signals.joint_equations.tolist(), strict=True)
    ):
        stopping = -free[velocity] / (seconds * responses[velocity, row])
        total[row] += ca.fmin(ca.fmax(stopping, -friction[joint]), friction[joint])
    arguments = [state, motors, command, parameters, lag, friction, forces, seconds]
    return ca.Function("step", arguments, [moved(total), acting[2]], {"cse": True})


def resting_state(equations: Equations, parameters: Array, command: Array, near: Array, scale: Array) -> Array | None:
    """A state in which the plant rests under `command`, by Newton's method from `near`; None if it finds none."""
    from scipy.optimize import least_squares

    no_force = np.zeros(len(equations.signals.forced))

    def rates(change: Array) -> Array:
        return equations.rates(near + scale * change, command, parameters, no_force).full().ravel() / scale

    if not (size := np.abs(rates(0 * near)).max()):
        return near.copy()
    if not np.isfinite(size):
        return None
    found = least_squares(
        lambda change: np.append(rates(change) / size, 1e-6 * change), 0 * near, xtol=1e-14, gtol=1e-14
    )
    return near + scale * found.x if np.abs(rates(found.x)).max() < 1e-6 * size else None
