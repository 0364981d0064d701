"""Where the rig can be a little later, for any parameter in its ranges. Scaled units.

This is coarser than `Evidence`, but works over any interval and for many guesses at once.
"""

import functools
import itertools

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.model import zoh
from dampc_ros.model.scaling import to_scaled
from dampc_ros.tolerances import ABSURD

_TICKS = 1000  # a sample: intervals are rounded to these, so that their matrices can be kept
_FREE_RUN = 10  # a rig is left to itself for 2 to this power of samples
_RUNAWAY = 3.0  # times a limit
_ROUNDING = 1e-4  # of a limit


class Predictor:
    """A *point* is (x, motors, u, 1), and its first `size` entries are the whole state."""

    def __init__(self, estimation: Estimation) -> None:
        self.estimation, rig = estimation, estimation.rig
        plant, n = rig.discretization.plant, rig.states
        self.rig, self.states, self.size = rig, n, plant.states
        self.noise = estimation.system.noise[:n]  # the bound on a sample's disturbance
        self.disturbance = self.noise + _ROUNDING
        self.scale, self.center = plant.scale, plant.center
        self.nominal = plant.terms[0]  # from a point to the whole state a sample later
        self.by_parameters, self._flow = plant.terms[1:, :n], rig.discretization.flow
        self._ends = rig.coordinates.physical(
            -np.eye(1 + len(rig.middle), len(rig.middle), -1)
        )  # the middle, then each lower end
        self.by_input = self.nominal[:n, self.size : -1].copy()  # what each command does in a sample, with no lag
        self.by_input[:, rig.physics.lagging] += self.nominal[:n, n : self.size]
        self.authority = np.abs(self.by_input).T
        self._state_units = self.center[:n], self.scale[:n]
        self._input_units = self.center[self.size :], self.scale[self.size :]
        self.no_force = self.scaled_input(np.zeros(rig.inputs))
        self._matrix = functools.lru_cache(maxsize=4096)(self._matrix_for_ticks)
        powers = [np.linalg.matrix_power(self.nominal[:n, :n], k) for k in range(C.FARTHEST + 1)]
        # An error in each of k + 1 samples adds up to k + 1 times `growths[k]` times that error.
        self.growths = np.cumsum(np.abs(powers), axis=0) / np.arange(1, len(powers) + 1)[:, None, None]

    def scaled_state(self, state: Array) -> Array:
        """(states,): the user's physical `state` in scaled units."""
        return to_scaled(state, *self._state_units)

    def scaled_states(self, states: Array) -> Array:
        """(rows, states): physical `states` in scaled units, with absurd values cut down."""
        center, scale = self._state_units
        return (states.clip(-ABSURD, ABSURD) - center) / scale

    def physical_state(self, state: Array) -> Array:
        return state[: self.states] * self.scale[: self.states] + self.center[: self.states]

    def scaled_input(self, command: Array) -> Array:
        return to_scaled(command, *self._input_units)

    def point(self, state: Array, command: Array) -> Array:
        """Of a whole `state`, or of the user's states with the motors at rest under `command`."""
        motors = command[self.rig.physics.lagging] if len(state) < self.size else ()
        return np.concatenate([state, motors, command, (1.0,)])

    def matrix(self, seconds: float) -> Array:
        """From a point to the whole state `seconds` later, for the middle of the ranges."""
        return self._matrix(round(seconds / self.rig.sample_time * _TICKS))

    def _matrix_for_ticks(self, ticks: int) -> Array:
        if self.rig.continuous:
            return zoh.discretize(self.rig.discretization.rates[0], ticks / _TICKS * self.rig.sample_time)
        # A discrete model is joined up by straight lines.
        samples, share = divmod(ticks / _TICKS, 1)
        step = np.eye(self.nominal.shape[1])
        step[: self.size] = self.nominal
        whole = np.linalg.matrix_power(step, int(samples))
        return ((1 - share) * whole + share * step @ whole)[: self.size]

    def later(self, state: Array, command: Array, seconds: float) -> Array:
        """The whole state so many `seconds` after the whole `state`, for the middle of the ranges."""
        if self._flow is None:
            return self.matrix(seconds).dot(np.concatenate([state, command, (1.0,)]))
        return self._flow(np.concatenate([state, command])[None], self.rig.middle, seconds)[0]

    def all_later(self, points: Array, seconds: float) -> Array:
        """(points, size): the whole state so many `seconds` after each of `points`, for the middle of the ranges."""
        return (
            self._flow(points[:, :-1], self.rig.middle, seconds) if self._flow else points.dot(self.matrix(seconds).T)
        )

    def allowance(self, points: Array) -> Array:
        """(..., states): what the disturbance and the parameters can add to a step from each of `points`."""
        if self._flow is None:
            return self.disturbance + np.abs(self.by_parameters.dot(points.T)).sum(axis=0).T
        rows, count = points.reshape(-1, points.shape[-1])[:, :-1], len(self._ends)
        moved = self._flow(rows.repeat(count, axis=0), np.tile(self._ends, (len(rows), 1)), self.rig.sample_time)
        moved = moved.reshape(*points.shape[:-1], count, -1)[..., : self.states]
        return self.disturbance + np.abs(moved[..., 1:, :] - moved[..., :1, :]).sum(axis=-2)

    def effect(self, commands: Array) -> Array:
        """(..., states): the size of what these changes of the input do in a sample, with no lag."""
        return np.abs(commands).dot(self.authority)

    def growth(self, samples: float) -> Array:
        """The entry of `growths` for so many samples, which may be a fraction."""
        return self.growths[min(max(round(samples) - 1, 0), C.FARTHEST)]

    def is_safe_alone(self, command: Array) -> bool:
        """Whether the rig stays near its limits under a constant `command`. A pendulum on its tip does not."""
        size = self.size
        changes = self.rig.discretization.plant.terms[1:, :, :size]
        probes = [self.nominal[:, :size] + side * change for change, side in itertools.product(changes, (-1, 1))]
        # The terms are linear in the parameters, which can move an undamped pole a little way out.
        if max((np.abs(np.linalg.eigvals(probe)).max() for probe in probes), default=0.0) > 1.02:
            return False
        if np.abs(np.linalg.eigvals(self.nominal[:, :size])).max() > 1 + 1e-6:
            return False
        step = np.eye(self.nominal.shape[1])
        step[:size] = self.nominal
        start = self.point(np.zeros(self.states), self.scaled_input(command))
        end = np.linalg.matrix_power(step, 2**_FREE_RUN)[: self.states] @ start
        return bool(np.abs(np.delete(end, self.rig.signals.free)).max() < _RUNAWAY)
