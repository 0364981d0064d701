"""Where the equations take the plant, with no friction and no unknown force. Scaled units."""

import math
from typing import TYPE_CHECKING, NamedTuple

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.batched import Batched
from dampc_ros.model.equations.motion import longest_step, runge_kutta
from dampc_ros.model.equations.taylor import instructions

if TYPE_CHECKING:
    from dampc_ros.model.description import Description

_FINER = 4  # times than a simulation's steps, as the plant may be faster than at its operating point
_FAR = 10.0  # times a limit: where a state is put that runs away, or leaves the domain of the equations


class Tape(NamedTuple):
    """A program with no branch. Its *places* are those of the inputs, the constants, and each row's result."""

    inputs: int
    constants: Array
    rows: list[list[int]]  # an operation, and the places of its two operands
    results: list[int]  # places


class Flow:
    """A *point* is (x, motors, u)."""

    def __init__(self, rig: "Description") -> None:
        parts, n, lagging = rig.discretization, rig.states, rig.physics.lagging.tolist()
        sizes = len(parts.scale), len(rig.middle), n, 1
        point, theta, drift, seconds = symbols = [ca.SX.sym("given", size) for size in sizes]
        physical = parts.center + parts.scale * point
        acting, motors = [physical[-rig.inputs :] for _ in range(3)], point[n : n + len(lagging), 0]
        for motor, index in enumerate(lagging):
            # However short the lag, this line has the true force's mean and first moment over the step.
            rate, command = ca.fmax(seconds / rig.physics.lag[index], 1e-4), n + len(lagging) + index
            mean = -ca.expm1(-rate) / rate
            slope = 12 * ((mean - ca.exp(-rate)) / rate - mean / 2)
            for force, moment in zip(acting, (-0.5, 0.0, 0.5), strict=True):
                force[index] += (physical[n + motor] - physical[command]) * (mean + moment * slope)
            motors[motor] = point[command] + (point[n + motor] - point[command]) * ca.exp(
                -seconds / rig.physics.lag[index]
            )
        scale = parts.scale[:n]
        moved = runge_kutta(
            lambda at, force: rig.equations.rates(at, force, theta, 0) + scale * drift, physical[:n], acting, seconds
        )
        moved = (moved - parts.center[:n]) / scale
        later, free = ca.fmax(ca.fmin(moved, ca.fmax(point[:n], _FAR)), ca.fmin(point[:n], -_FAR)), rig.signals.free
        later[free.tolist(), 0] = moved[free.tolist(), 0]
        self._step = Batched(ca.vertcat(*symbols), ca.vertcat(later, motors, point[-rig.inputs :]))
        self.longest = longest_step(rig.matrices(rig.middle)) / _FINER  # seconds, of one step
        self._size, self._still = n + len(lagging), np.zeros(n)

    def tape(self, operations: list[str]) -> Tape:
        """One step, in terms of these `operations`. Its inputs are a point, the parameters, a drift and the seconds."""
        function = self._step.function
        codes = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(operations)}
        steps = list(instructions(function))
        constants = [constant for operation, _, _, constant in steps if operation == ca.OP_CONST]
        inputs, places, rows, results = function.nnz_in(0), dict[int, int](), list[list[int]](), dict[int, int]()
        for operation, sources, target, constant in steps:
            if operation == ca.OP_OUTPUT:
                results[target] = places[sources[0]]
            elif operation == ca.OP_INPUT:
                places[target] = sources[1]
            elif operation == ca.OP_CONST:
                places[target] = inputs + constants.index(constant)
            else:
                rows.append([codes[operation], places[sources[0]], places[sources[-1]]])
                places[target] = inputs + len(constants) + len(rows) - 1
        return Tape(inputs, np.array(constants), rows, [results[place] for place in range(self._size)])

    def __call__(self, points: Array, parameters: Array, seconds: float) -> Array:
        """(points, n + motors), so much later. The physical `parameters` may have a row for each of the `points`."""
        count = max(math.ceil(seconds / self.longest - 1e-9), 1)
        rest = np.append(self._still, seconds / count)
        for _ in range(count):
            points = self._step(points, parameters, rest)
        return points[:, : self._size]
