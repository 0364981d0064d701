"""Simulated plants: the rig's own discrete model, and the continuous physics of its equations."""

import abc
import logging
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.settings.fields import as_vector
from dampc_ros.settings.sections import SimulationSettings

_log = logging.getLogger(__name__)
_READINGS = 10  # a sample, from encoders whose rate the rig file does not give


class Plant(abc.ABC):
    """A rig with its true parameters, load and lag."""

    readings_per_sample = 1
    limit_use: float | None = None  # the largest share of a limit that it has taken, if it moves between samples

    def __init__(
        self, rig: Description, settings: SimulationSettings, parameters: Array, random: np.random.Generator
    ) -> None:
        self.rig, self._random, self._jump_interval = rig, random, settings.jump_interval
        lag = rig.physics.lag if settings.lag is None else as_vector(settings.lag, rig.inputs, ("lag",))
        self._physics = rig.physics.with_lag(lag)
        load = rig.known_load if settings.load is None else as_vector(settings.load, len(rig.signals.joints), ("load",))
        self._extra_load = load - rig.known_load
        self._motors, self._since_jump = np.zeros(rig.inputs), 0.0  # the force of each
        self.encoders_only = rig.observed if settings.encoders_only is None else settings.encoders_only
        self._kind, self._resolution, self._reading_noise = settings.disturbance, np.zeros(rig.states), np.zeros(0)
        self._force_bound = np.zeros(0)  # of the forces that are drawn, each `forced` equation; a chain has friction
        self._periods, self._waits, self._held = np.zeros((3, rig.states))  # of the slow sensors
        if rig.sensor:
            is_no_encoder = ~rig.signals.reads_position
            self._resolution[rig.signals.measured] = rig.sensor.resolution * is_no_encoder
            self._reading_noise = (rig.sensor.stated_error - rig.sensor.resolution / 2) * is_no_encoder
            self._periods[rig.signals.measured] = rig.sensor.periods
        if rig.force_bound is not None and not rig.forces_share_a_unit:
            self._force_bound = rig.force_bound
        self.retune(parameters)
        self.resting_input = rig.idle_input  # under which it waits for the first command
        given = settings.initial_state
        self.state = self._rest() if given == 0 else self._whole(given)  # the true one

    def _whole(self, own: Any) -> Array:
        """The state that has these `own` states."""
        rig, state = self.rig, self.rig.center[: self.rig.states].copy()
        state[: rig.signals.own_states] = as_vector(own, rig.signals.own_states, ("initial_state",))
        return rig.equations.with_terms(state, self.parameters) if len(rig.signals.terms) else state

    def retune(self, parameters: Array) -> None:
        """Change the true parameters."""
        self.parameters = parameters

    @abc.abstractmethod
    def _rest(self) -> Array:
        """Where it rests under the idle input; if that is nowhere within the limits, at the operating point."""

    def measure(self) -> Array:
        """The state as the sensors give it, velocities included. A slow sensor holds its last value."""
        seen, coarse = self.state.copy(), np.flatnonzero(self._resolution)
        seen[self.rig.signals.disturbances] = self.parameters[self.rig.read_parameters]
        if self._reading_noise.any():
            seen[self.rig.signals.measured] += self._drawn(self._reading_noise)
        seen[coarse] = np.round(seen[coarse] / self._resolution[coarse]) * self._resolution[coarse]
        is_due = self._waits <= 1e-6 * self._periods
        self._held = np.where(is_due, seen, self._held)
        self._waits = np.where(is_due, np.maximum(self._waits + self._periods, 0.0), self._waits)
        return self._held.copy()

    def _drawn(self, bound: Array) -> Array:
        """Within ±`bound`, as the setting `disturbance` says."""
        value = self._random.uniform(-bound, bound)
        return {"none": 0 * value, "bounds": np.sign(value) * bound}.get(self._kind, value)

    def reading(self) -> tuple[Array, Array | None]:
        """What the driver publishes, as `Loop.update` takes it."""
        seen, signals = self.measure(), self.rig.signals
        gives_velocities = signals.joints and not self.encoders_only
        return seen[signals.measured], seen[signals.measured_velocities] if gives_velocities else None

    def advance(self, command: Array, seconds: float) -> None:
        """Hold `command` for `seconds`."""
        self._move(command, seconds)
        self._since_jump, self._waits = self._since_jump + seconds, self._waits - seconds
        if self._jump_interval and self._since_jump >= self._jump_interval:
            rig, self._since_jump = self.rig, 0.0
            self.retune(np.where(rig.varies, self._random.uniform(rig.prior.lower, rig.prior.upper), self.parameters))

    @abc.abstractmethod
    def _move(self, command: Array, seconds: float) -> None: ...


class DiscretePlant(Plant):
    """x⁺ = A(θ) x + B(θ) u + c(θ) + w, one sample at a time, with w drawn as `settings.disturbance` says."""

    def retune(self, parameters: Array) -> None:
        super().retune(parameters)
        matrices = self._physics.matrices(parameters)
        if self._extra_load.any():
            matrices[self.rig.signals.velocities, -1] += self._extra_load / self.rig.masses_at(parameters)
        self._matrices = self._physics.with_motors(matrices)
        self._step = self.rig.stepped(self._matrices, self.rig.sample_time)

    def _rest(self) -> Array:
        rig, n = self.rig, self.rig.states
        rates, constant = rig.balance(self._matrices[:n, :n]), self._matrices[:n, -1]
        unbalanced = rates @ rig.origin + constant
        state = (
            rig.origin - np.linalg.lstsq(rates, unbalanced, rcond=1e-9)[0] if unbalanced.any() else rig.origin.copy()
        )
        rests = np.abs(rates @ state + constant).max() <= 1e-6 * np.abs(constant).max()
        if rests and rig.load(np.append(state, rig.center[n:])) < 1:
            return state
        self.resting_input = rig.center[n:]
        return rig.center[:n].copy()

    def _disturbance(self) -> Array:
        region = self.rig.disturbance
        lower, upper = region.bounds
        if self._kind == "none":
            return np.zeros(len(lower))
        point = self._random.uniform(lower, upper)
        if self._kind == "bounds":
            point = np.where(point > (lower + upper) / 2, upper, lower)
        if region.is_box:
            return point
        # Drawn from the box around the set, then pulled straight back towards zero until inside.
        use = region.normals @ point
        outside = use > region.offsets
        return point * (region.offsets[outside] / use[outside]).min(initial=1.0)

    def _move(self, command: Array, seconds: float) -> None:
        n, lagging = len(self.state), self._physics.lagging
        moved = self._step.dot(np.concatenate([self.state, self._motors[lagging], command, (1.0,)]))
        self.state, self._motors[lagging] = moved[:n] + self._disturbance(), moved[n:]
        if self._force_bound.any() and not self.rig.continuous:
            self.state += self._drawn(self._force_bound)


class PhysicalPlant(Plant):
    """Continuous time, with Coulomb friction that sticks, quantised positions and noisy velocities."""

    _SUBSTEPS = 20  # a sample

    def __init__(
        self, rig: Description, settings: SimulationSettings, parameters: Array, random: np.random.Generator
    ) -> None:
        joints = len(rig.signals.joints)
        self._velocities = rig.signals.velocities
        self._friction = as_vector(settings.friction, joints, ()) if np.any(settings.friction) else None
        self._noise = as_vector(settings.velocity_noise, joints, ())
        super().__init__(rig, settings, parameters, random)
        self._resolution[rig.signals.positions] = as_vector(settings.position_resolution, joints, ())
        if rig.sensor and not self._resolution[rig.signals.positions].any():
            self._resolution[rig.signals.measured] = rig.sensor.resolution
        self.limit_use = 0.0
        if self.encoders_only or rig.observed:
            rate = rig.sensor.rate if rig.sensor else None
            self.readings_per_sample = _READINGS if rate is None else max(round(rate * rig.sample_time), 1)

    def retune(self, parameters: Array) -> None:
        from dampc_ros.model.equations.motion import Motion, longest_step  # CasADi is slow to import

        super().retune(parameters)
        equations = self.rig.equations.true
        friction = equations.friction_at(parameters) if self._friction is None else self._friction
        longest = min(self.rig.sample_time / self._SUBSTEPS, longest_step(self._physics.matrices(parameters)))
        self._motion = Motion(equations, parameters, self._physics.lag, friction, longest)
        self._load = self.rig.signals.on_equations(self._extra_load)

    def _rest(self) -> Array:
        from dampc_ros.model.equations.motion import resting_state

        rig, n = self.rig, self.rig.states
        for command, near in ((rig.idle_input, rig.origin), (rig.center[n:], rig.center[:n])):
            self.resting_input, self._motors = command, command.copy()
            state = resting_state(rig.equations.true, self.parameters, command, self._load, near, rig.scale[:n])
            if state is not None and rig.load(np.append(state, rig.center[n:])) < 1:
                return state
        return self._whole(rig.center[: rig.signals.own_states])

    def measure(self) -> Array:
        seen = super().measure()
        seen[self._velocities] += self._random.uniform(-self._noise, self._noise)
        return seen

    def _move(self, command: Array, seconds: float) -> None:
        n, forces = len(self.state), self._load + (self._drawn(self._force_bound) if self._force_bound.any() else 0.0)
        path = self._motion.path(np.concatenate([self.state, self._motors]), command, forces, seconds)
        self.state, self._motors = path[-1, :n].copy(), path[-1, n:].copy()
        path[:, n:] = command
        self.limit_use = float(self.rig.load(path).max(initial=self.limit_use or 0.0))


def make_plant(rig: Description, settings: SimulationSettings, physical: bool | None = None) -> Plant:
    """The plant for `settings`: by default physical where they, or the rig, give friction or sensor errors.

    The seed draws the parameters first, whether or not they are given, and then the disturbances.
    """
    random = np.random.default_rng(settings.seed)
    parameters = random.uniform(rig.prior.lower, rig.prior.upper)
    if settings.true_parameters is not None:
        parameters = np.array(settings.true_parameters)
    if not rig.physics.is_linear:
        physical = True
    elif physical is None:
        effects = (settings.friction, settings.position_resolution, settings.velocity_noise, rig.friction)
        physical = any(map(np.any, effects)) or rig.sensor is not None or bool(settings.encoders_only)
        if not rig.signals.joints and (rig.sensor or rig.force_bound is not None):
            physical = rig.continuous
        elif physical and not rig.obeys_newton:
            physical = False
            _log.warning("friction and sensor errors are left out: only a zoh chain is simulated physically")
    return (PhysicalPlant if physical else DiscretePlant)(rig, settings, parameters, random)
