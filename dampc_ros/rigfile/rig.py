"""A rig: everything its file says, checked, in physical units."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from dampc_ros.arrays import Array, finite_array, finite_vector
from dampc_ros.errors import DesignError, InputError, SettingError
from dampc_ros.estimate.estimated_plant import EstimatedPlant
from dampc_ros.model.description import Description
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.reference import Reference
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import System
from dampc_ros.rigfile import checks
from dampc_ros.rigfile.settings import ControllerSettings, IdentifierSettings, SimulationSettings, overridden
from dampc_ros.rigfile.units import Units, read_units
from dampc_ros.storage.digests import digest


@dataclass(frozen=True, eq=False)
class Rig(Description):
    """A plant with its parameter ranges, disturbance, limits and settings, as its file gives them. Made by `load_rig`.

    Values are in the units of the file, and `sample_time` is in seconds. In the shapes, n counts the states, m the
    inputs and p the parameters. A chain's state is the position and then the velocity of each mass.
    """

    controller: ControllerSettings
    identifier: IdentifierSettings
    simulation: SimulationSettings
    reference: Reference
    safe_command: Array | None  # (m,), if the file states one
    setpoint_range: Array  # (2, outputs): references are held within it, as the model is untried beyond
    open_doubts: tuple[str, ...]  # of its calibration, which the user has not accepted
    document: dict[str, Any]  # the file's data
    observer_noise: Array | None = None  # set only by `observed_by`

    @cached_property
    def discretization(self) -> EstimatedPlant:
        """The discrete model with its error bounds, and the observer."""
        return EstimatedPlant(self, self.observer_noise)

    @property
    def system(self) -> System:
        """The scaled, discrete plant, affine in its parameters."""
        self.require_complete()
        return self.discretization.system

    def require_complete(self) -> None:
        """Refuse a rough file, a doubtful one, and a rig that cannot rest anywhere within its limits."""
        if self.rough:
            raise SettingError(("disturbance",), "is required: `dampc calibrate` finds it from a recording", self.name)
        if self.open_doubts:
            cause = f"{'; and '.join(self.open_doubts)}. Calibrate again, or else set calibration.accepted to true"
            raise SettingError(("calibration", "doubts"), cause, self.name)
        if self.equilibrium is None:
            raise DesignError(
                "equilibrium", "no input within its limits holds the rig at rest within its own: check origin and load"
            )

    def controlled(self, delay: int) -> System:
        """`system`, with the past commands that a `delay` of the input and the limit on its change need as states."""
        return self.with_commands(self.system, delay)

    def with_commands(self, system: System, delay: int) -> System:
        """The same for another `system` of this rig's plant."""
        timing = self.timing
        own, system = system.states, system.delayed(delay, timing.changes)
        # An input that idles on its limit, as a heater's does, would leave no room for a tube about its past commands.
        idles_on_a_limit = (self.idle_input == (self.lower[self.states :], self.upper[self.states :])).any(axis=0)
        if len(past := own + np.flatnonzero(np.tile(idles_on_a_limit, delay + timing.changes))):
            system = system.with_internal(past)
        if timing.changes:
            shares = timing.outstanding(timing.mean_latency) / self.sample_time
            system = system.with_outstanding(timing.mean_effects(self.discretization.rates[0], self.inputs), shares)
        if self.input_change is None:
            return system
        return system.with_change_limit(self.input_change, remembers_command=delay + timing.changes > 0)

    def observed_by(self, noise: Array) -> "Rig":
        """The same rig, with the observer of a whole-loop design. `noise` is that observer's `noise_model`."""
        return _observed_by(self, tuple(map(tuple, noise.tolist())))

    def controlled_states(self, settings: ControllerSettings) -> int:
        """The number of states of `controlled`."""
        return self.states_with_commands(settings.input_delay)

    @cached_property
    def fingerprint(self) -> str:
        """Names what a learned parameter set depends on: the model, the ranges and the disturbance."""
        physics = self.physics
        arrays = [self.terms, self.prior.lower, self.prior.upper, self.disturbance.normals, self.disturbance.offsets]
        # Left out where all are zero, so that the sets which were saved before these existed still load.
        optional = [physics.constants, physics.divides, physics.lag, self.friction, self.varies]
        optional += [] if self.force_bound is None else [self.force_bound]
        optional += [] if self.sliding_bound is None else [self.sliding_bound]
        optional += [self.sensor.resolution] if self.sensor else []
        optional += (
            [self.sensor.error] if self.sensor and (self.sensor.error > self.sensor.resolution / 2).any() else []
        )
        optional += [] if np.array_equal(self.signals.measured, self.signals.primary) else [1.0 + self.signals.measured]
        arrays += optional if any(array.any() for array in optional) else []
        if physics.equations:  # the matrices follow from its text, and from the limits, which a set does not rest on
            arrays = [array for array in arrays if array is not self.terms and array is not physics.constants]
        rounded = [[f"{value:.10g}" for value in array.ravel() + 0.0] for array in arrays]
        rounded += [[*physics.equations.text, *self.state_names]] if physics.equations else []
        return digest(self.name, self.parameter_names, self.continuous, f"{self.sample_time:.10g}", rounded)

    def shrunk(self, disturbance: float = 1.0, ranges: float = 1.0) -> "Rig":
        """The same rig with all its disturbances, and its ranges about their middles, multiplied."""
        ends = (self.coordinates.physical(np.full(len(self.middle), side * ranges)) for side in (-1, 1))
        smaller = Polytope(self.disturbance.normals, disturbance * self.disturbance.offsets)
        prior = Estimate.box(next(ends), next(ends), self.middle)
        force, sliding = (
            None if bound is None else disturbance * bound for bound in (self.force_bound, self.sliding_bound)
        )
        sensor = self.sensor and replace(
            self.sensor, resolution=disturbance * self.sensor.resolution, error=disturbance * self.sensor.error
        )
        friction = disturbance * self.friction
        return replace(
            self,
            prior=prior,
            disturbance=smaller,
            friction=friction,
            force_bound=force,
            sliding_bound=sliding,
            sensor=sensor,
        )

    @cached_property
    def units(self) -> Units:
        """Of each state, input, output and parameter, for reports."""
        return read_units(self.document.get("units") or {}, self)

    @cached_property
    def is_guessed(self) -> np.ndarray:
        """(p,) of bool: the parameters for which the file gives a `guess`."""
        return np.array(
            [self.document["parameters"][name].get("guess") is not None for name in self.parameter_names], dtype=bool
        )

    @cached_property
    def rough_guess(self) -> Array:
        """The file's guesses or, with none, each range's geometric mean, as a range may span a factor of ten."""
        lower, upper = self.prior.lower, self.prior.upper
        return np.where(
            self.is_guessed | (lower * upper <= 0), self.prior.center, np.sign(lower) * np.sqrt(np.abs(lower * upper))
        )

    def weights(self, settings: ControllerSettings) -> tuple[Array, Array]:
        """The weights of `settings` as matrices: Q (outputs, outputs) and R (m, m)."""
        return checks.weights(self, settings)

    def given_design(self, settings: ControllerSettings) -> tuple[Array | None, Array | None]:
        """The gain and the tube's rows, where the settings give them."""
        return checks.given_design(self, settings)

    def controller_settings(
        self, changes: dict[str, Any], base: ControllerSettings | None = None
    ) -> ControllerSettings:
        """`base`, by default the file's settings, with `changes`, checked against this rig."""
        return checks.checked_controller(self, overridden(base or self.controller, changes))

    def identifier_settings(
        self, changes: dict[str, Any], base: IdentifierSettings | None = None
    ) -> IdentifierSettings:
        """`base`, by default the file's identifier settings, with `changes`, checked against this rig."""
        return checks.checked_identifier(self, overridden(base or self.identifier, changes))

    def simulation_settings(
        self, changes: dict[str, Any], base: SimulationSettings | None = None
    ) -> SimulationSettings:
        """The same for the simulator's settings. `true_parameters` comes back as a list in file order."""
        return checks.checked_simulation(self, overridden(base or self.simulation, changes))

    def accept(self, normals: Any, offsets: Any, center: Any, lower: Any, upper: Any) -> Estimate:
        """A parameter set from a file or a message, if it is well formed and inside the initial set."""
        size = len(self.parameter_names)
        offsets, normals = finite_array(offsets, "offsets").ravel(), finite_array(normals, "normals")
        if normals.size != len(offsets) * size:
            raise InputError(f"normals must hold {len(offsets)} rows of {size}, got {normals.size} numbers")
        estimate = Estimate(
            normals.reshape(len(offsets), size),
            offsets,
            finite_vector(center, size, "center"),
            finite_vector(lower, size, "lower"),
            finite_vector(upper, size, "upper"),
        )
        checks.require_inside_prior(self, estimate)
        return estimate


def require_rig(rig: object) -> Rig:
    """For the first argument of a public class."""
    if not isinstance(rig, Rig):
        raise InputError(f"expected a Rig from load_rig, got {rig!r:.60}")
    return rig


@lru_cache(maxsize=16)
def _observed_by(rig: Rig, noise: tuple[tuple[float, ...], ...]) -> Rig:
    return replace(rig, observer_noise=np.array(noise))
