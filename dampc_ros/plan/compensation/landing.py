"""The offset c with which u = K x + c brings a chain with dry friction to rest on a goal. Scaled units.

It is found by trying many in a simulation, again at every sample.
"""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.model.regulator import lqr
from dampc_ros.model.system import System, setpoint_terms
from dampc_ros.plan.compensation.stick_slip import LEARNING_GAIN, StickSlip
from dampc_ros.plan.compensation.stiction import dead_band

_NARROWEST_BAND = 0.002  # of the output's range: to correct less, every spring would have to be stretched the other way
_GOOD_ENOUGH = 0.8  # of the band
_SAMPLES = 4, 64  # the fewest and the most that are simulated
_INPUT_PRICE = 0.5  # of the force that would hold a swing, against the swing itself
_HASTY_SWINGS = 1.3  # after these, what is left is small, and is mended quietly
_GENTLE = 0.016  # of the input's range: the largest change of c in a sample from then on
_SIZES = np.geomspace(2e-4, 0.3, 32)
_CHANGES = np.concatenate([-_SIZES[::-1], [0.0], _SIZES])  # of c, in shares of the force that holds a whole swing
_CHANGE_PRICE = 0.025  # of such a change, against an error at rest
_CHANGE_PRICE_STUCK = 0.004  # the same once everything has stopped, when waiting cannot help


class Landing:
    """`begin` with a goal; then `aim` after each sample, and take the next sample's `command`."""

    def __init__(self, rig: Description, system: System, input_delay: int) -> None:
        self._system, self._simulation = system, StickSlip(rig, system, input_delay)
        self.output = system.output[0] / system.output_scale
        self._exact, leaves = (float(band[0] / system.output_scale[0]) for band in dead_band(rig, system))
        self.band = max(leaves, _NARROWEST_BAND)  # an error within it is left alone
        travels, speeds = rig.scale[rig.signals.positions], rig.scale[rig.signals.velocities]
        swings, masses = self._simulation.swings, rig.masses_at(rig.middle)
        rate = swings[0] if len(swings) else (speeds / travels).min()
        self.samples = int(np.clip(2 * np.pi / rate / rig.sample_time, *_SAMPLES))  # of the slowest swing
        velocities = np.eye(system.states)[rig.signals.velocities]
        self._swings = velocities * (np.sqrt(masses / masses.sum()) * speeds / travels / rate)[:, None]
        by_command = (masses @ np.abs(rig.matrices(rig.middle)[rig.signals.velocities, rig.states])) * rig.scale[
            rig.states
        ]
        self._holding = float(masses @ travels * rate**2 / by_command)
        weight = np.outer(self.output, self.output) + self._swings.T @ self._swings + 1e-9 * np.eye(system.states)
        self._gain = lqr(system.dynamics[0], weight, np.eye(1) * (_INPUT_PRICE / self._holding) ** 2)
        self._goal, self._offset, self._forces = 0.0, 0.0, np.zeros(len(masses))
        self._expected: Array | None = None  # the state at the next sample
        self._before = np.zeros(0)  # the point that it is expected from
        self._age = 0  # samples since `begin`
        self._stuck_at, self._stuck_for = np.inf, 0  # the output, and the samples for which it has stayed there

    def swing(self, state: Array) -> float:
        """About how far the velocities in `state` would swing the rig, as a share of its travel."""
        return float(np.linalg.norm(self._swings.dot(state)))

    def begin(self, goal: float, theta: Array) -> None:
        """Start from the offset that would be right with no friction."""
        self._simulation.assume(theta)
        terms, wanted = setpoint_terms(self._system, steady=True), np.append(-theta @ self._system.constants[1:], goal)
        rest = np.linalg.lstsq(terms[0] + np.tensordot(theta, terms[1:], 1), wanted, rcond=1e-9)[0]
        self._goal, self._offset, self._forces = goal, rest[-1] - self._gain[0] @ rest[:-1], 0 * self._forces
        self._expected, self._age, self._stuck_at = None, 0, np.inf

    def command(self, state: Array) -> float:
        """The input for `state`, from which the forces that the simulation lacks are learned too."""
        if self._expected is not None:
            lacking = self._simulation.forces_behind(state - self._expected)
            self._forces = self._forces + LEARNING_GAIN * lacking
            self._simulation.learn_friction(lacking, self._before, self._expected)
            self._expected = None
        return float(self._gain[0].dot(state) + self._offset)

    def pause(self) -> None:
        """The next `command` does not follow the last `aim`."""
        self._expected, self._stuck_at = None, np.inf

    def balancing(self, state: Array) -> float:
        """The input under which the driven mass needs no friction to stay where it is."""
        return self._simulation.balancing(state, self._forces)

    def coasting_error(self, state: Array, command: float) -> float:
        """The largest error within a swing from `state`, if `command` is held."""
        states, commands, largest = state[:, None], np.full((1, 1), command), 0.0
        for _ in range(self.samples):
            states = self._simulation.step(states, commands, self._forces)
            largest = max(largest, abs(self.output.dot(states)[0] - self._goal))
        return largest

    def aim(self, point: Array, theta: Array, is_stuck: bool) -> None:
        """Choose the offset for the sample after `point`, which is (x, u)."""
        self._simulation.assume(theta)
        self._before, self._age = point, self._age + 1
        self._expected = start = self._simulation.step(point[:-1, None], point[-1:, None], self._forces)[:, 0]
        changes, price = _CHANGES, _CHANGE_PRICE_STUCK if is_stuck else _CHANGE_PRICE
        goal = self._goal + self._further(float(self.output.dot(point[:-1])))
        errors, costs = self._outcomes(start, changes, price, goal)
        if abs(errors[len(_SIZES)]) < _GOOD_ENOUGH * self.band:
            return
        # A large change, as when the way reverses, can jump from not moving the output to overshooting.
        crossings = np.flatnonzero(errors[:-1] * errors[1:] < 0)
        if len(crossings) and abs(errors[costs.argmin()]) > self._exact:
            nearest = crossings[np.abs(changes[crossings]).argmin()]
            finer = np.linspace(changes[nearest], changes[nearest + 1], len(_SIZES))
            changes, costs = np.append(changes, finer), np.append(costs, self._outcomes(start, finer, price, goal)[1])
        change = self._holding * changes[costs.argmin()]
        self._offset += np.clip(change, -_GENTLE, _GENTLE) if self._age > _HASTY_SWINGS * self.samples else change

    def _further(self, output: float) -> float:
        """How far beyond the goal to aim.

        An output that stays put for a whole swing has more friction than the simulation, and does not show how much.
        """
        if abs(output - self._stuck_at) > self._exact:
            self._stuck_at, self._stuck_for = output, 0
        self._stuck_for += 1
        return float(np.clip(2 * (self._stuck_for / self.samples - 1), 0, 2)) * (self._goal - output)

    def _outcomes(self, start: Array, changes: Array, price: float, goal: float) -> tuple[Array, Array]:
        """The error that each change leaves after one swing; and its cost, which counts half of that swing too."""
        offsets = self._offset + self._holding * changes
        states, errors = np.tile(start[:, None], len(changes)), np.empty((self.samples, len(changes)))
        for row in errors:
            states = self._simulation.step(states, self._gain.dot(states) + offsets, self._forces)
            row[:] = self.output.dot(states) - goal
        outside = np.maximum(np.abs(errors[self.samples // 2 :]) - self._exact, 0.0)
        return errors[-1], outside.mean(axis=0) + outside[-1] + price * np.abs(changes)
