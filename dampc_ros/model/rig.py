"""A rig: everything its file says, checked, in physical units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dampc_ros.arrays import Array, finite_array, finite_vector
from dampc_ros.errors import InputError, SettingError, suggestion
from dampc_ros.model import zoh
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.fields import as_matrix, as_vector, as_weight
from dampc_ros.model.reference import Reference
from dampc_ros.model.sets import Polytope
from dampc_ros.model.settings import ControllerSettings, IdentifierSettings, SimulationSettings, overridden
from dampc_ros.model.system import System
from dampc_ros.storage.cache import digest

MAX_STATES = 32
MAX_INPUTS = 16
MAX_PARAMETERS = 32
MAX_STATES_TIMES_HORIZON = 6000
VIOLATION = 1e-9  # a limit counts as broken beyond this share of it


@dataclass(frozen=True, eq=False)
class Rig:
    """Made by `load_rig`."""

    name: str
    sample_time: float
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    parameter_names: tuple[str, ...]
    masses: dict[str, float]  # by joint; empty for a state-space rig
    continuous: bool  # whether `terms` are rates, to be held for a sample, or already discrete
    terms: Array  # (1 + p, n, n + m): [A B] = terms[0] + Σ θ_p terms[1 + p]
    output: Array  # C
    prior: Estimate  # the ranges and the guess
    disturbance: Polytope  # as stated, without the error of linearising
    lower: Array  # (n + m,): limits on the state, then the input
    upper: Array
    mixed: Polytope  # further limits on (x, u)
    controller: ControllerSettings
    identifier: IdentifierSettings
    simulation: SimulationSettings
    reference: Reference
    document: dict[str, Any]  # the file's data

    @property
    def states(self) -> int:
        return len(self.state_names)

    @property
    def inputs(self) -> int:
        return len(self.input_names)

    @property
    def outputs(self) -> int:
        return len(self.output_names)

    @cached_property
    def middle(self) -> Array:
        """The physical parameters at a scaled θ of 0."""
        return (self.prior.upper + self.prior.lower) / 2

    @cached_property
    def spread(self) -> Array:
        """Half of each range. A range of no width still gets a unit, far below rounding in its effect."""
        return np.maximum((self.prior.upper - self.prior.lower) / 2, 1e-12 * np.abs(self.middle) + 1e-100)

    @cached_property
    def limits(self) -> Array:
        """(rows, n + m): every limit as a row of limits (x, u) <= 1."""
        box = Polytope.box(self.lower, self.upper)
        return np.vstack([part.normals / part.offsets[:, None] for part in (box, self.mixed)])

    @cached_property
    def system(self) -> System:
        """The scaled, discrete plant, affine in its parameters."""
        n = self.states
        scale = np.maximum(self.upper, -self.lower)
        nominal = self.terms[0] + np.tensordot(self.middle, self.terms[1:], 1)
        dynamics = np.concatenate([[nominal], self.spread[:, None, None] * self.terms[1:]])
        dynamics = dynamics * scale / scale[:n, None]
        disturbance = self.disturbance.scaled(scale[:n])
        if self.continuous:
            lower, upper = disturbance.bounds
            dynamics, error = zoh.linearize(dynamics, self.sample_time, np.maximum(upper, -lower))
            disturbance = disturbance.widened(error)
        return System(dynamics, self.output * scale[:n], disturbance, self.limits * scale, scale)

    @cached_property
    def fingerprint(self) -> str:
        """Names what a learned parameter set depends on: the model, the ranges and the disturbance."""
        arrays = (self.terms, self.prior.lower, self.prior.upper, self.disturbance.normals, self.disturbance.offsets)
        rounded = [[f"{value:.10g}" for value in array.ravel() + 0.0] for array in arrays]
        return digest(self.name, self.parameter_names, self.continuous, f"{self.sample_time:.10g}", rounded)

    def shrunk(self, disturbance: float = 1.0, ranges: float = 1.0) -> "Rig":
        """The same rig with its disturbance, and its ranges about their middles, multiplied."""
        prior = Estimate.box(self.middle - ranges * self.spread, self.middle + ranges * self.spread, self.middle)
        smaller = Polytope(self.disturbance.normals, disturbance * self.disturbance.offsets)
        return replace(self, prior=prior, disturbance=smaller)

    def matrices(self, parameters: Array) -> Array:
        """[A B] as the file states it: rates for a zoh chain, otherwise discrete."""
        return self.terms[0] + np.tensordot(parameters, self.terms[1:], 1)

    def discrete(self, parameters: Array) -> Array:
        """The exact discrete [A B]."""
        matrices = self.matrices(parameters)
        return zoh.discretize(matrices, self.sample_time) if self.continuous else matrices

    def load(self, points: Array) -> Array:
        """The largest share of any limit that each (x, u) takes; above 1, a limit is broken."""
        return (points @ self.limits.T).max(axis=-1)

    def width(self, lower: Array, upper: Array) -> float:
        """The mean width of a parameter box, as a share of the initial ranges."""
        return float(((upper - lower) / (2 * self.spread)).sum() / max(len(lower), 1))

    def weights(self, settings: ControllerSettings) -> tuple[Array, Array]:
        """Q and R."""
        return (
            as_weight(settings.output_weight, self.outputs, ("output_weight",)),
            as_weight(settings.input_weight, self.inputs, ("input_weight",)),
        )

    def given_design(self, settings: ControllerSettings) -> tuple[Array | None, Array | None]:
        """The gain and the tube's rows, where the settings give them."""
        n = self.states + settings.input_delay * self.inputs
        return (
            None if settings.gain is None else as_matrix(settings.gain, self.inputs, n, ("gain",)),
            None if settings.tube is None else as_matrix(settings.tube, None, n, ("tube",)),
        )

    def controller_settings(
        self, changes: dict[str, Any], base: ControllerSettings | None = None
    ) -> ControllerSettings:
        """`base`, by default the file's settings, with `changes`, checked against this rig."""
        settings = overridden(base or self.controller, changes)
        n = self.states + settings.input_delay * self.inputs
        if n > MAX_STATES:
            raise SettingError(("input_delay",), f"the waiting inputs take the state past {MAX_STATES} entries")
        if n * settings.horizon > MAX_STATES_TIMES_HORIZON:
            raise SettingError(("horizon",), f"the limit for {n} states is {MAX_STATES_TIMES_HORIZON // n}")
        if settings.terminal_set == "offline" and settings.solver != "ipopt":
            raise SettingError(("terminal_set",), "offline terminal sets need solver: ipopt")
        self.weights(settings)
        self.given_design(settings)
        return settings

    def identifier_settings(
        self, changes: dict[str, Any], base: IdentifierSettings | None = None
    ) -> IdentifierSettings:
        """The same for the identifier."""
        settings = overridden(base or self.identifier, changes)
        faces = 2 * len(self.parameter_names)
        if settings.facets is not None and settings.facets < faces:
            raise SettingError(("facets",), f"a box of these parameters already has {faces}, got {settings.facets}")
        return settings

    def simulation_settings(
        self, changes: dict[str, Any], base: SimulationSettings | None = None
    ) -> SimulationSettings:
        """The same for the simulator; `true_parameters` comes back in file order."""
        settings = overridden(base or self.simulation, changes)
        as_vector(settings.initial_state, self.states, ("initial_state",))
        for key in ("friction", "position_resolution", "velocity_noise"):
            as_vector(getattr(settings, key), len(self.masses), (key,), minimum=0.0)
        truth, names = settings.true_parameters, self.parameter_names
        if isinstance(truth, dict):
            for name in truth.keys() - set(names):
                raise SettingError(("true_parameters", name), f"not a parameter; {suggestion(name, names)}")
            if missing := [name for name in names if name not in truth]:
                raise SettingError(("true_parameters",), f"lacks {', '.join(missing)}")
            truth = [truth[name] for name in names]
        if truth is not None:
            truth = tuple(as_vector(truth, len(names), ("true_parameters",)).tolist())
        return settings.model_copy(update={"true_parameters": truth})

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
        slack = 1e-9 * self.spread + 1e-15 * np.abs(self.middle)
        for cause, wrong in (
            ("reaches outside the initial range", estimate.lower < self.prior.lower - slack),
            ("reaches outside the initial range", estimate.upper > self.prior.upper + slack),
            ("is empty", estimate.lower > estimate.upper),
            ("does not hold its own center", estimate.center < estimate.lower - slack),
            ("does not hold its own center", estimate.center > estimate.upper + slack),
        ):
            if wrong.any():
                raise InputError(f"the set {cause} in '{self.parameter_names[int(wrong.argmax())]}'")
        if (estimate.normals @ estimate.center > offsets + 1e3 * np.abs(estimate.normals) @ slack).any():
            raise InputError("the set's facets exclude its own center")
        return estimate
