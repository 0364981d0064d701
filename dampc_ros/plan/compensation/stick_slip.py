"""A simulation of a chain with dry friction, for many states at once. Scaled units."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.description import Description
from dampc_ros.model.system import System

_LARGEST_TURN = 0.35  # radians of the fastest swing in one substep
# One gain for friction and for steady forces: what is learned while a mass slides one way then leaves the other alone.
LEARNING_GAIN = 0.1
# Of the model's. Too much makes a mass hunt and too little is only slow, so more is believed only once that is clear.
_LEAST_FRICTION, _CLEARLY_MORE, _MOST_FRICTION = 0.2, 1.3, 3.0


class StickSlip:
    """In each substep, friction takes away as much of each mass's velocity as it can. Forces are accelerations."""

    def __init__(self, rig: Description, system: System, input_delay: int) -> None:
        parts = rig.discretization
        self._rates, self._plant_states = parts.rates, parts.rates.shape[1]
        self._states, self._positions, self._velocities = rig.states, rig.signals.positions, rig.signals.velocities
        self._modelled_friction = self._friction = self._learned = parts.friction_rates[self._velocities, None]
        # From (x, u) to the mean input in a sample.
        shares = rig.timing.outstanding(rig.timing.mean_latency) / rig.sample_time
        self._acting = np.eye(len(system.scale))[system.states - input_delay]
        self._acting += shares @ system.outstanding_changes(len(shares))[:, :-1]
        self._commands = system.dynamics[0, self._plant_states :]  # how the past commands move up
        # The rates of the slowest and of the fastest mode that swings, in rad/s.
        swings = np.linalg.eigvals(parts.rates[0, :, : self._plant_states]).imag
        self.swings = np.sort(swings[swings > 1e-6])
        self._substeps = max(int(np.ceil(self.swings.max(initial=0.0) * rig.sample_time / _LARGEST_TURN)), 2)
        self._seconds, self._sample_time = rig.sample_time / self._substeps, rig.sample_time
        self._theta: Array | None = None

    def assume(self, theta: Array) -> None:
        """Simulate with these parameters from now on."""
        if theta is self._theta:
            return
        n, self._theta = self._plant_states, theta
        self._model = self._rates[0] + np.tensordot(theta[: len(self._rates) - 1], self._rates[1:], 1)
        step = zoh.discretize(np.hstack([self._model, np.eye(n)[:, self._velocities]]), self._seconds)
        self._transition, self._input, self._constant, self._by_force = np.hsplit(step, [n, n + 1, n + 2])
        self._stopping = 1 / self._by_force[self._velocities].diagonal()[:, None]

    def learn_friction(self, forces: Array, before: Array, after: Array) -> None:
        """Take in a step from `before` to `after`, in which the simulation lacked these (masses,) `forces`."""
        ways = np.sign(before[self._velocities])
        ways *= ways == np.sign(after[self._velocities])
        modelled, shown = self._modelled_friction, self._friction - (ways * forces)[:, None]
        learned = self._learned + LEARNING_GAIN * np.abs(ways)[:, None] * (shown - self._learned)
        self._learned = learned.clip(_LEAST_FRICTION * modelled, _MOST_FRICTION * modelled)
        is_more = self._learned > _CLEARLY_MORE * modelled
        self._friction = np.where(is_more, self._learned, np.minimum(self._learned, modelled))

    def step(self, states: Array, commands: Array, forces: Array) -> Array:
        """(n, cases) `states` a sample on, under (1, cases) `commands` and (masses,) steady `forces`."""
        points = np.concatenate([states, commands])
        drive = self._input * self._acting.dot(points) + self._constant + self._by_force.dot(forces)[:, None]
        moving, lower, upper = states[: self._plant_states], -self._friction, self._friction
        for _ in range(self._substeps):
            moving = self._transition.dot(moving) + drive
            holding = np.minimum(np.maximum(moving[self._velocities] * self._stopping, lower), upper)
            moving -= self._by_force.dot(holding)
        return np.concatenate([moving, self._commands.dot(points)])

    def balancing(self, state: Array, forces: Array) -> float:
        """The steady command under which the driven mass, at rest in `state`, would need no friction to stay there."""
        own, rates = self._states, self._model[self._velocities]
        by_command = rates[:, own:-1].sum(axis=1)  # a lagging motor's force ends up equal to its command
        driven = np.abs(by_command).argmax()
        return float(
            -(rates[driven, self._positions] @ state[self._positions] + rates[driven, -1] + forces[driven])
            / by_command[driven]
        )

    def forces_behind(self, miss: Array) -> Array:
        """(masses,): those that would explain a state that is `miss` away from where `step` put it."""
        return miss[self._velocities] / self._sample_time
