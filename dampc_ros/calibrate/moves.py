"""Moves of a calibrated model, as a controller with no tube would make them. Scaled units.

Each plan is a linear program with the controller's own cost, so this needs no design and no compiler.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from dampc_ros.arrays import Array
from dampc_ros.model.system import System

INPUT_PRICE = 0.02  # of a whole input, against an error of a whole output range in a sample
ROOM = 0.7  # of each limit: the tube takes the rest
_MOVE = 0.7  # of the farthest that the rig can rest within that room
_PLANS = 8  # of a simulated move


def _outputs(system: System) -> Array:
    """From (x, u) to the scaled outputs."""
    return np.pad(system.output / system.output_scale[:, None], ((0, 0), (0, system.inputs)))


def usual_target(system: System) -> Array:
    """(n + m,): a point of rest, well on the way to the limits in every output."""
    n, outputs = system.states, _outputs(system)
    resting = np.vstack([system.dynamics[0] - np.eye(n, len(system.scale)), outputs])
    point = np.linalg.lstsq(resting, np.append(np.zeros(n), np.ones(len(outputs))), rcond=1e-9)[0]
    point = min(point, -point, key=lambda each: (system.limits @ each).max())
    return _MOVE * ROOM * point / max((system.limits @ point).max(), 1e-9)


class Planner:
    """Makes plans that end at rest, on the way to the (n + m,) `target`."""

    def __init__(self, system: System, target: Array, horizon: int, change_price: float) -> None:
        self._system, self._target, self._horizon = system, target, horizon
        n, size, stages = system.states, len(system.scale), horizon + 1
        each, following = sparse.eye(stages), sparse.eye(stages, k=1).tolil()
        following[-1, -1] = 1  # the last stage follows itself
        steps = sparse.kron(each, system.dynamics[0]) - sparse.kron(following, np.eye(n, size))
        self._equal = sparse.hstack(
            [sparse.vstack([sparse.eye(n, stages * size), steps]), sparse.csr_matrix((n + stages * n, 3 * stages))]
        )
        # The errors of the outputs, of the inputs and of their change are each bounded by a variable in every stage.
        outputs, inputs = _outputs(system), np.eye(size)[n:]
        parts = ((each, outputs), (each, inputs), (each - sparse.eye(stages, k=-1), inputs))
        errors = sparse.vstack([sparse.kron(*part) for part in parts])
        bounding = sparse.block_diag([sparse.kron(each, np.ones((len(rows), 1))) for _, rows in parts])
        self._wanted = np.concatenate([np.tile(outputs @ target, stages), np.tile(target[n:], stages)])
        limits = sparse.kron(sparse.eye(stages), system.limits)
        self._rows = sparse.bmat([[errors, -bounding], [-errors, -bounding], [limits, None]]).tocsr()
        self._room = np.full(limits.shape[0], ROOM)
        self._cost = np.append(np.zeros(stages * size), np.repeat([1.0, INPUT_PRICE, change_price], stages))

    def plan(self, start: Array) -> Array:
        """(horizon + 1, n + m), from the state and the input before in `start`. With no plan, it stays there."""
        n, stages = self._system.states, self._horizon + 1
        wanted = np.concatenate([self._wanted, start[n:], np.zeros(self._horizon * self._system.inputs)])
        ceilings, given = np.concatenate([wanted, -wanted, self._room]), np.pad(start[:n], (0, stages * n))
        found = linprog(self._cost, self._rows, ceilings, self._equal, given, bounds=(None, None))
        return np.tile(start, (stages, 1)) if found.status else found.x[: stages * len(start)].reshape(stages, -1)

    def errors(self, points: Array) -> Array:
        """(samples,): of the outputs at these (samples, n + m) `points`, as shares of the move from the origin."""
        outputs = _outputs(self._system)
        return np.abs((points - self._target) @ outputs.T).max(axis=1) / (np.abs(outputs @ self._target).max() + 1e-300)

    def lateness(self, samples: int) -> float:
        """The sum of the `errors` over so many samples from the origin. Each plan is followed for a while."""
        n, stride = self._system.states, max(min(samples // _PLANS, self._horizon // 3), 1)
        start, points = np.zeros(len(self._target)), list[Array]()
        while len(points) < samples:
            plan = self.plan(start)
            points += list(plan[:stride])
            start = np.append(plan[stride, :n], plan[stride - 1, n:])
        return float(self.errors(np.array(points[:samples])).sum())

    def chatter(self, noise: Array) -> float:
        """The r.m.s. change of the command at the target, if the state is read with the (samples, n) `noise`."""
        point, changes, n = self._target, [], self._system.states
        for error in noise:
            command = self.plan(np.append(point[:n] + error, point[n:]))[0, n:]
            changes.append(np.abs(command - point[n:]).max())
            point = np.append(self._system.dynamics[0] @ np.append(point[:n], command), command)
        return float(np.sqrt(np.mean(np.square(changes))))
