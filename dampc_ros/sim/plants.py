"""Simulated plants: the rig's own discrete model, and the continuous physics of a chain."""

import logging
import math
from typing import Protocol

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.fields import as_vector
from dampc_ros.model.rig import Rig
from dampc_ros.model.settings import SimulationSettings

_log = logging.getLogger(__name__)


class Plant(Protocol):
    state: Array  # the true state
    parameters: Array

    def retune(self, parameters: Array) -> None:
        """Change the true parameters."""

    def measure(self) -> Array: ...

    def advance(self, command: Array, seconds: float) -> None: ...


class DiscretePlant:
    """x⁺ = A(θ) x + B(θ) u + w, one sample at a time, with w drawn as `settings.disturbance` says."""

    def __init__(self, rig: Rig, settings: SimulationSettings, parameters: Array, random: np.random.Generator) -> None:
        self._rig, self._random, self._kind = rig, random, settings.disturbance
        self.state = as_vector(settings.initial_state, rig.states, ("initial_state",))
        self.retune(parameters)

    def retune(self, parameters: Array) -> None:
        self.parameters, self._dynamics = parameters, self._rig.discrete(parameters)

    def measure(self) -> Array:
        return self.state.copy()

    def _disturbance(self) -> Array:
        region = self._rig.disturbance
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

    def advance(self, command: Array, seconds: float) -> None:
        self.state = self._dynamics.dot(np.concatenate([self.state, command])) + self._disturbance()


class PhysicalPlant:
    """A chain in continuous time, with Coulomb friction that sticks, quantised positions and noisy velocities."""

    _SUBSTEPS = 20  # a sample

    def __init__(self, rig: Rig, settings: SimulationSettings, parameters: Array, random: np.random.Generator) -> None:
        self._rig, self._random = rig, random
        joints = len(rig.masses)
        self._resolution = as_vector(settings.position_resolution, joints, ())
        self._noise = as_vector(settings.velocity_noise, joints, ())
        self._drag = as_vector(settings.friction, joints, ()) / np.array(list(rig.masses.values()))  # as m/s²
        self.state = as_vector(settings.initial_state, rig.states, ("initial_state",))
        self._substep = rig.sample_time / self._SUBSTEPS
        self.retune(parameters)

    def retune(self, parameters: Array) -> None:
        """Friction enters as one more input for each mass: an acceleration."""
        self.parameters = parameters
        self._rates = np.hstack([self._rig.matrices(parameters), np.eye(self._rig.states)[:, 1::2]])
        self._whole = zoh.discretize(self._rates, self._substep)

    def measure(self) -> Array:
        seen = self.state.copy()
        coarse = self._resolution > 0
        seen[0::2][coarse] = np.round(seen[0::2][coarse] / self._resolution[coarse]) * self._resolution[coarse]
        seen[1::2] += self._random.uniform(-self._noise, self._noise)
        return seen

    def advance(self, command: Array, seconds: float) -> None:
        """Exact between substeps; over each, friction is the value within its bound that comes closest to rest."""
        whole = math.floor(seconds / self._substep + 1e-9)
        steps = [self._whole] * whole
        if (rest := seconds - whole * self._substep) > 1e-9 * self._substep:
            steps.append(zoh.discretize(self._rates, rest))
        size = len(self.state) + len(command)
        for matrix in steps:
            free, response = matrix[:, :size].dot(np.concatenate([self.state, command])), matrix[:, size:]
            friction = np.minimum(np.maximum(-free[1::2] / response[1::2].diagonal(), -self._drag), self._drag)
            self.state = free + response.dot(friction)


def make_plant(rig: Rig, settings: SimulationSettings, physical: bool | None = None) -> Plant:
    """The plant for `settings`: by default physical where they give friction or sensor errors.

    The seed draws the parameters first, whether or not they are given, and then the disturbances.
    """
    random = np.random.default_rng(settings.seed)
    parameters = random.uniform(rig.prior.lower, rig.prior.upper)
    if settings.true_parameters is not None:
        parameters = np.array(settings.true_parameters)
    if physical is None:
        physical = any(map(np.any, (settings.friction, settings.position_resolution, settings.velocity_noise)))
        if physical and not rig.continuous:
            physical = False
            _log.warning("friction and sensor errors are left out: only a zoh chain is simulated physically")
    return (PhysicalPlant if physical else DiscretePlant)(rig, settings, parameters, random)
