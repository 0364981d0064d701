"""A rig: everything its file says, checked, in physical units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dampc_ros.arrays import Array, finite_array, finite_vector
from dampc_ros.errors import DesignError, InputError, SettingError
from dampc_ros.model import rig_checks, zoh
from dampc_ros.model.discretization import Discretization
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.fields import as_matrix, as_weight
from dampc_ros.model.operating_point import operating_point
from dampc_ros.model.physics import Coordinates, Physics
from dampc_ros.model.reference import Reference
from dampc_ros.model.sets import Polytope
from dampc_ros.model.settings import ControllerSettings, IdentifierSettings, SimulationSettings, overridden
from dampc_ros.model.system import System
from dampc_ros.storage.cache import digest

VIOLATION = 1e-9  # a limit counts as broken beyond this share of it


@dataclass(frozen=True, eq=False)
class Sensor:
    """The encoders of a chain, in physical units."""

    resolution: Array  # (masses,): a reading is off by at most half of this
    rate: float | None  # readings a second for the observer; None if the driver measures the velocities


@dataclass(frozen=True, eq=False)
class Rig:
    """A plant with its parameter ranges, disturbance, limits and settings, as its file gives them. Made by `load_rig`.

    Values are in the units of the file, and `sample_time` is in seconds. In the shapes, n counts the states, m the
    inputs and p the parameters. A chain's state is the position and then the velocity of each mass.
    """

    name: str
    sample_time: float
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    parameter_names: tuple[str, ...]
    masses: dict[str, float]  # by joint, with the guess for a parameter; empty for a state-space rig
    physics: Physics
    origin: Array  # (n,): the state in which the springs are slack
    friction: Array  # (masses,): dry friction, in N
    known_load: Array  # (masses,): the constant forces that are no parameters, in N
    sensor: Sensor | None
    output: Array  # (outputs, n): C
    prior: Estimate  # the ranges and the guess
    varies: np.ndarray  # (p,) of bool: the parameters that may change at any time
    disturbance: Polytope  # as stated, without the error of linearising
    force_bound: Array | None  # (masses,): on each force that the model lacks, friction included, in N
    sliding_bound: Array | None  # the same while the mass slides, apart from a friction of steady size
    rough: bool  # the file has no disturbance yet, so it can be excited and calibrated, but not controlled
    lower: Array  # (n + m,): limits on the state, then the input
    upper: Array
    mixed: Polytope  # further limits on (x, u)
    input_change: Array | None  # (m,): limit on the change of the command from one sample to the next
    between_samples: bool  # whether the limits also hold between the samples
    controller: ControllerSettings
    identifier: IdentifierSettings
    simulation: SimulationSettings
    reference: Reference
    document: dict[str, Any]  # the file's data

    @property
    def states(self) -> int:
        """n, the number of states."""
        return len(self.state_names)

    @property
    def inputs(self) -> int:
        """m, the number of inputs."""
        return len(self.input_names)

    @property
    def outputs(self) -> int:
        """The number of outputs that track the reference."""
        return len(self.output_names)

    @property
    def continuous(self) -> bool:
        """Whether `terms` are rates, to be held for a sample, or already discrete."""
        return self.physics.continuous

    @property
    def terms(self) -> Array:
        """(1 + p, n, n + m): [A B] = terms[0] + Σ θ_p terms[1 + p], before a mass that is a parameter divides it."""
        return self.physics.terms

    @property
    def observed(self) -> bool:
        """Whether the state comes from the observer."""
        return self.sensor is not None and self.sensor.rate is not None

    @cached_property
    def coordinates(self) -> Coordinates:
        """Converts between physical parameters and scaled ones, whose ranges run from −1 to 1."""
        return Coordinates(self.prior.lower, self.prior.upper, self.physics.is_mass)

    @cached_property
    def middle(self) -> Array:
        """(p,): the middle of each range. For a mass, it is the middle of the range of its inverse."""
        return self.coordinates.physical(np.zeros(len(self.parameter_names)))

    @cached_property
    def spread(self) -> Array:
        """(p,): half the width of each range, or a rounding error for a range of no width."""
        return np.maximum((self.prior.upper - self.prior.lower) / 2, 1e-12 * np.abs(self.middle) + 1e-100)

    @cached_property
    def equilibrium(self) -> Array | None:
        """An (x, u) within the limits at which the plant rests for the `middle` parameters, if there is one."""
        matrices = self.physics.matrices(self.middle)
        balance = matrices if self.continuous else matrices - np.eye(*matrices.shape)
        return operating_point(balance, self.lower, self.upper, self.mixed)

    @cached_property
    def center(self) -> Array:
        """(n + m,): the (x, u) that shares of the limits are measured from. With no origin or load, it is zero."""
        return (self.upper + self.lower) / 2 if self.equilibrium is None else self.equilibrium

    @cached_property
    def scale(self) -> Array:
        """(n + m,): from `center` to the farther limit."""
        return np.maximum(self.upper - self.center, self.center - self.lower)

    @cached_property
    def limits(self) -> Array:
        """(rows, n + m): every limit on a sample as a row of limits ((x, u) − center) <= 1."""
        parts = (Polytope.box(self.lower, self.upper), self.mixed)
        return np.vstack([part.normals / (part.offsets - part.normals @ self.center)[:, None] for part in parts])

    @cached_property
    def discretization(self) -> Discretization:
        """The discrete model with its error bounds, and the observer."""
        return Discretization(self)

    @property
    def system(self) -> System:
        """The scaled, discrete plant, affine in its parameters."""
        self.require_complete()
        return self.discretization.system

    def require_complete(self) -> None:
        """Refuse a rough file, and a rig that cannot rest anywhere within its limits."""
        if self.rough:
            raise SettingError(("disturbance",), "is required: `dampc calibrate` finds it from a recording", self.name)
        if self.equilibrium is None:
            raise DesignError(
                "equilibrium", "no input within its limits holds the rig at rest within its own: check origin and load"
            )

    def controlled(self, delay: int) -> System:
        """`system`, with the past commands that a `delay` of the input and the limit on its change need as states."""
        system = self.system.delayed(delay)
        if self.input_change is None:
            return system
        return system.with_change_limit(self.input_change, remembers_command=delay > 0)

    def controlled_states(self, settings: ControllerSettings) -> int:
        """The number of states of `controlled`."""
        commands = max(settings.input_delay, int(self.input_change is not None))
        return self.states + len(self.physics.lagging) + commands * self.inputs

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
        arrays += optional if any(array.any() for array in optional) else []
        rounded = [[f"{value:.10g}" for value in array.ravel() + 0.0] for array in arrays]
        return digest(self.name, self.parameter_names, self.continuous, f"{self.sample_time:.10g}", rounded)

    def shrunk(self, disturbance: float = 1.0, ranges: float = 1.0) -> "Rig":
        """The same rig with all its disturbances, and its ranges about their middles, multiplied."""
        ends = (self.coordinates.physical(np.full(len(self.middle), side * ranges)) for side in (-1, 1))
        smaller = Polytope(self.disturbance.normals, disturbance * self.disturbance.offsets)
        prior = Estimate.box(next(ends), next(ends), self.middle)
        force, sliding = (
            None if bound is None else disturbance * bound for bound in (self.force_bound, self.sliding_bound)
        )
        sensor = self.sensor and replace(self.sensor, resolution=disturbance * self.sensor.resolution)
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
    def rough_guess(self) -> Array:
        """The file's guesses or, with none, each range's geometric mean, as a range may span a factor of ten."""
        guessed = np.array(
            [self.document["parameters"][name].get("guess") is not None for name in self.parameter_names], dtype=bool
        )
        lower, upper = self.prior.lower, self.prior.upper
        return np.where(
            guessed | (lower * upper <= 0), self.prior.center, np.sign(lower) * np.sqrt(np.abs(lower * upper))
        )

    def masses_at(self, parameters: Array) -> Array:
        """(masses,): each mass of a chain, at the (p,) physical `parameters`."""
        unknown = self.physics.divided[1::2]
        return np.where(unknown, 1 / self.physics.inverse_masses(parameters)[1::2], list(self.masses.values()))

    def matrices(self, parameters: Array) -> Array:
        """(n, n + m): [A B] at the (p,) physical `parameters`, as the file states it. It has no load or lag.

        For a continuous model it gives ẋ, and otherwise the next state.
        """
        return self.physics.matrices(parameters)[:, :-1]

    def discrete(self, parameters: Array) -> Array:
        """(n, n + m): [A B] at the (p,) physical `parameters`, such that the next state is A x + B u, exactly."""
        matrices = self.matrices(parameters)
        return zoh.discretize(matrices, self.sample_time) if self.continuous else matrices

    def load(self, points: Array) -> Array:
        """The largest share of any limit that each of the (..., n + m) `points` (x, u) takes, as (...,).

        Above 1, a limit is broken.
        """
        return ((points - self.center) @ self.limits.T).max(axis=-1)

    def width(self, lower: Array, upper: Array) -> float:
        """The mean width of the parameter box from (p,) `lower` to `upper`, as a share of the initial ranges."""
        return float(((upper - lower) / (2 * self.spread)).sum() / max(len(lower), 1))

    def weights(self, settings: ControllerSettings) -> tuple[Array, Array]:
        """The weights of `settings` as matrices: Q (outputs, outputs) and R (m, m)."""
        return (
            as_weight(settings.output_weight, self.outputs, ("output_weight",)),
            as_weight(settings.input_weight, self.inputs, ("input_weight",)),
        )

    def given_design(self, settings: ControllerSettings) -> tuple[Array | None, Array | None]:
        """The gain and the tube's rows, where the settings give them."""
        n = self.controlled_states(settings)
        return (
            None if settings.gain is None else as_matrix(settings.gain, self.inputs, n, ("gain",)),
            None if settings.tube is None else as_matrix(settings.tube, None, n, ("tube",)),
        )

    def controller_settings(
        self, changes: dict[str, Any], base: ControllerSettings | None = None
    ) -> ControllerSettings:
        """`base`, by default the file's settings, with `changes`, checked against this rig."""
        return rig_checks.checked_controller(self, overridden(base or self.controller, changes))

    def identifier_settings(
        self, changes: dict[str, Any], base: IdentifierSettings | None = None
    ) -> IdentifierSettings:
        """`base`, by default the file's identifier settings, with `changes`, checked against this rig."""
        return rig_checks.checked_identifier(self, overridden(base or self.identifier, changes))

    def simulation_settings(
        self, changes: dict[str, Any], base: SimulationSettings | None = None
    ) -> SimulationSettings:
        """The same for the simulator's settings. `true_parameters` comes back as a list in file order."""
        return rig_checks.checked_simulation(self, overridden(base or self.simulation, changes))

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
        rig_checks.require_inside_prior(self, estimate)
        return estimate
