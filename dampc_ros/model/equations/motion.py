"""The one integrator of a continuous rig's equations, with dry friction that sticks. Physical units."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.exact import Equations

_LARGEST_TURN = 0.5  # radians of the fastest mode in one step


def longest_step(matrices: Array) -> float:
    """Seconds, for a plant whose linear model is the continuous [A B c]."""
    return _LARGEST_TURN / max(float(np.abs(np.linalg.eigvals(matrices[:, : len(matrices)])).max()), 1e-300)


def runge_kutta(rates: Callable[[ca.SX, ca.SX], ca.SX], state: ca.SX, acting: list[ca.SX], seconds: ca.SX) -> ca.SX:
    """One classical step of ẋ = `rates`(x, f), with f `acting` at its start, its middle and its end."""
    slopes = [rates(state, acting[0])]
    for share, force in ((0.5, acting[1]), (0.5, acting[1]), (1.0, acting[2])):
        slopes.append(rates(state + share * seconds * slopes[-1], force))
    return state + seconds / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])


@functools.lru_cache(maxsize=8)
def _step(equations: Equations) -> ca.Function:
    """(x, motors), (command, forces, θ, lag, friction, seconds) -> (x, motors) so much later, by classical Runge-Kutta.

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
        return runge_kutta(lambda at, force: equations.rates(at, force, parameters, lacking), state, acting, seconds)

    free, total = moved(forces), ca.SX(forces)
    for joint, (velocity, row) in enumerate(
        zip(signals.velocities.tolist(), signals.joint_equations.tolist(), strict=True)
    ):
        stopping = -free[velocity] / ca.jacobian(free[velocity], forces[row])
        total[row] += ca.fmin(ca.fmax(stopping, -friction[joint]), friction[joint])
    arguments = [ca.vertcat(state, motors), ca.vertcat(command, forces, parameters, lag, friction, seconds)]
    return ca.Function("step", arguments, [ca.vertcat(moved(total), acting[2])], {"cse": True})


@functools.lru_cache(maxsize=64)
def _steps(equations: Equations, count: int, _thread: int) -> tuple[Any, Callable[[], None]]:
    """The buffer of so many steps in a row, and the call that fills it. A plain call would spend its time on copies."""
    step = _step(equations)
    start, steady = (ca.MX.sym(name, step.size1_in(index)) for index, name in enumerate(("start", "steady")))
    return ca.Function("steps", [start, steady], [step.mapaccum(count)(start, steady)]).buffer()


@functools.lru_cache(maxsize=16)
def _rows(equations: Equations, count: int, rows: int) -> ca.Function:
    """As `_step`, so many times in each of the `rows`, whose second argument is a column of its own."""
    step = _step(equations)
    start, steady = (ca.MX.sym(name, step.size1_in(index)) for index, name in enumerate(("start", "steady")))
    return ca.Function("row", [start, steady], [step.fold(count)(start, steady)]).mapaccum(rows)


class Motion:
    """Of `equations` at the (p,) `parameters`, with each input's (m,) `lag` and each joint's (joints,) `friction`."""

    def __init__(self, equations: Equations, parameters: Array, lag: Array, friction: Array, longest: float) -> None:
        """No step is longer than `longest` seconds."""
        self._constants, self._longest = np.concatenate([parameters, lag, friction]), longest
        self._equations = equations

    def path(self, start: Array, command: Array, forces: Array, seconds: float, parts: int = 1) -> Array:
        """(steps, n + m): x and each motor's force after every step, from the same at `start`.

        The (m,) `command` and the (forced,) `forces` hold for `parts` times `seconds`, each in as many equal steps.
        """
        count = max(math.ceil(seconds / self._longest - 1e-9), 1)
        steady = np.concatenate([command, forces, self._constants, (max(seconds / count, 1e-100),)])
        start, path = np.ascontiguousarray(start, dtype=float), np.empty((parts * count, len(start)))
        buffer, evaluate = _steps(self._equations, parts * count, threading.get_ident())
        buffer.set_arg(0, start.data)
        buffer.set_arg(1, steady.data)
        buffer.set_res(0, path.ravel().data)
        evaluate()
        return path

    def along(self, start: Array, commands: Array, seconds: float, forces: Array | float = 0.0) -> Array:
        """(rows, n + m): the same as each of the (rows, m) `commands` begins, which hold for `seconds` each."""
        count, forced = max(math.ceil(seconds / self._longest - 1e-9), 1), len(self._equations.signals.forced)
        steady = np.concatenate([forces + np.zeros(forced), self._constants, (seconds / count,)])
        given = np.hstack([commands, np.tile(steady, (len(commands), 1))])
        return np.vstack([start, _rows(self._equations, count, len(commands))(start, given.T).full().T[:-1]])


def resting_state(
    equations: Equations, parameters: Array, command: Array, forces: Array, near: Array, scale: Array
) -> Array | None:
    """A state in which the plant rests under `command` and `forces`, by Newton's method from `near`, if any."""
    from scipy.optimize import least_squares

    def rates(change: Array) -> Array:
        return equations.rates(near + scale * change, command, parameters, forces).full().ravel() / scale

    if not (size := np.abs(rates(0 * near)).max()):
        return near.copy()
    if not np.isfinite(size):
        return None
    found = least_squares(
        lambda change: np.append(rates(change) / size, 1e-6 * change), 0 * near, xtol=1e-14, gtol=1e-14
    )
    return near + scale * found.x if np.abs(rates(found.x)).max() < 1e-6 * size else None
