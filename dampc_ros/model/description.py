"""What is known of a plant, in physical units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dampc_ros.arrays import Array, finite_array, finite_vector
from dampc_ros.errors import DesignError, InputError, SettingError
from dampc_ros.model import zoh
from dampc_ros.model.discretization import Discretization
from dampc_ros.model.no_rest import why_no_rest
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.physics import Coordinates, Physics
from dampc_ros.model.reference import Reference
from dampc_ros.model.sets import Polytope
from dampc_ros.model.signals import Signals
from dampc_ros.model.timing import LONGEST_AGE, Timing, is_multiple
from dampc_ros.settings.sections import ControllerSettings, IdentifierSettings, SimulationSettings

if TYPE_CHECKING:
    from dampc_ros.model.equations.exact import Equations
    from dampc_ros.model.linearization import Linearization

_UNSTATED_AGE = 10  # samples
VIOLATION = 1e-9  # a limit counts as broken beyond this share of it


@dataclass(frozen=True, eq=False)
class Sensor:
    """The sensors, in physical units and in the order of a reading."""

    resolution: Array  # (measured,): the step between two values that each can show
    error: Array  # (measured,): the most by which what the observer is given is off; at least half a step
    rate: float | None  # readings a second for the observer, if the file gives that
    periods: Array  # (measured,): the seconds between the readings of each slow sensor, and zero for the others
    stated_error: Array  # (measured,): that of a new reading


@dataclass(frozen=True, eq=False)
class Description:
    """All that a rig file says, checked: equations, parameter ranges, sensors, disturbance, limits and settings.

    Values are in the units of the file, and times in seconds. In the shapes, n counts the states, m the inputs and p
    the parameters. A chain's state is the position and then the velocity of each mass.
    """

    name: str
    sample_time: float
    signals: Signals
    parameter_names: tuple[str, ...]
    masses: dict[str, float]  # by joint, with the guess for a parameter; empty for a state-space rig
    physics: Physics
    origin: Array  # (n,): the state in which the springs are slack
    friction: Array  # (masses,): dry friction, in N
    known_load: Array  # (masses,): the constant forces that are no parameters, in N
    sensor: Sensor | None
    timing: Timing
    output: Array  # (outputs, n): C
    prior: Estimate  # the ranges and the guess
    varies: np.ndarray  # (p,) of bool: the parameters that may change at any time
    disturbance: Polytope  # as stated, without the error of linearising
    force_bound: Array | None  # on the force that the model lacks in each `forced` equation, friction included
    sliding_bound: Array | None  # the same while the mass slides, apart from a friction of steady size
    rough: bool  # the file has no disturbance yet, so it can be excited and calibrated, but not controlled
    lower: Array  # (n + m,): limits on the state, then the input
    upper: Array
    is_limited: np.ndarray  # (2, n + m) of bool. Where there is no limit, `lower` and `upper` only give a scale
    mixed: Polytope  # further limits on (x, u)
    mixed_names: tuple[str, ...]  # of its first rows
    input_change: Array | None  # (m,): limit on the change of the command from one sample to the next
    between_samples: bool  # whether the limits also hold between the samples
    controller: ControllerSettings
    identifier: IdentifierSettings
    simulation: SimulationSettings
    reference: Reference
    safe_command: Array | None  # (m,), if the file states one
    setpoint_range: Array  # (2, outputs): references are held within it, as the model is untried beyond
    open_doubts: tuple[str, ...]  # of its calibration, which the user has not accepted
    document: dict[str, Any]  # the file's data
    springs: tuple[tuple[str, ...], ...] = ()  # for a picture: the joints at the ends of each; one if it is to a wall
    angles: tuple[int, ...] = ()  # the states of which the model takes a sine or a cosine
    fingerprint: str = ""  # names what a learned parameter set depends on, as the file states it

    @cached_property
    def discretization(self) -> Discretization:
        """The scaled, discrete model of the true state, with its error bounds."""
        return Discretization(self)

    @cached_property
    def equations(self) -> "Equations":
        """Of a continuous rig, however its file states them."""
        return self.physics.as_equations(self.signals, self.friction)

    @cached_property
    def linearization(self) -> "Linearization":
        """The linear model about any point, with a bound on what that leaves out."""
        from dampc_ros.model.linearization import Linearization  # CasADi is slow to import

        return Linearization(self)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "linearization"}  # it is all caches

    def require_complete(self) -> None:
        """Refuse a rough file, a doubtful one, and a rig that cannot rest anywhere within its limits."""
        if self.rough:
            raise SettingError(("disturbance",), "is required: `dampc calibrate` finds it from a recording", self.name)
        if self.open_doubts:
            cause = f"{'; and '.join(self.open_doubts)}. Calibrate again, or else set calibration.accepted to true"
            raise SettingError(("calibration", "doubts"), cause, self.name)
        if self.equilibrium is None:
            raise DesignError("equilibrium", why_no_rest(self))

    @cached_property
    def is_guessed(self) -> np.ndarray:
        """(p,) of bool: the parameters for which the file gives a `guess`."""
        given = self.document.get("parameters", {})
        return np.array([given.get(name, {}).get("guess") is not None for name in self.parameter_names], dtype=bool)

    @property
    def disturbance_names(self) -> list[str]:
        """The last of the parameters, which the file has as `model.disturbances`."""
        return list(map(str, self.document["model"].get("disturbances", ())))

    @cached_property
    def read_parameters(self) -> list[int]:
        """The parameter that each of the signals' `disturbances` is a reading of."""
        return [self.parameter_names.index(self.state_names[place]) for place in self.signals.disturbances]

    def as_read(self, estimate: Estimate, state: Array) -> Estimate:
        """`estimate`, with each disturbance that is measured at its reading in the (n,) `state`."""
        center = estimate.center.copy()
        center[self.read_parameters] = state[self.signals.disturbances]
        return replace(estimate, center=center.clip(estimate.lower, estimate.upper))

    @cached_property
    def rough_guess(self) -> Array:
        """The file's guesses or, with none, each range's geometric mean, as a range may span a factor of ten."""
        lower, upper = self.prior.lower, self.prior.upper
        return np.where(
            self.is_guessed | (lower * upper <= 0) | np.isin(self.parameter_names, self.disturbance_names),
            self.prior.center,
            np.sign(lower) * np.sqrt(np.abs(lower * upper)),
        )

    @property
    def state_names(self) -> tuple[str, ...]:
        """Of each state, in order."""
        return self.signals.states

    @property
    def input_names(self) -> tuple[str, ...]:
        """Of each input, in the order of a command."""
        return self.signals.inputs

    @property
    def output_names(self) -> tuple[str, ...]:
        """Of each output, in the order of a reference."""
        return self.signals.outputs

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
    def output_states(self) -> list[int | None]:
        """The state that each output is, if it is just one."""
        return [int(row.argmax()) if row.max() == 1 == np.abs(row).sum() else None for row in self.output]

    @property
    def output_range(self) -> Array:
        """(2, outputs): the least and the most that the limits on the states leave each output."""
        middle, half = (self.upper + self.lower)[: self.states] / 2, (self.upper - self.lower)[: self.states] / 2
        return self.output @ middle + np.outer([-1, 1], np.abs(self.output) @ half)

    @property
    def output_radius(self) -> Array:
        """(outputs,): half the width of `output_range`."""
        return np.ptp(self.output_range, axis=0) / 2

    @property
    def continuous(self) -> bool:
        """Whether `terms` are rates, to be held for a sample, or already discrete."""
        return self.physics.continuous

    @property
    def step_size(self) -> float:
        """What the right-hand side is multiplied by, to first order, to give the change in a sample."""
        return self.sample_time if self.continuous else 1.0

    def balance(self, matrices: Array) -> Array:
        """[A ...] of the right-hand side, as the matrices whose product with (x, ...) is zero at rest."""
        return matrices if self.continuous else matrices - np.eye(*matrices.shape)

    def stepped(self, matrices: Array, seconds: float) -> Array:
        """[A ...] of the right-hand side, as those of a step of `seconds`. A discrete model has only its own step."""
        return zoh.discretize(matrices, seconds) if self.continuous else matrices

    @property
    def forces_share_a_unit(self) -> bool:
        """Whether the inputs and all unknown forces are of one kind, as on a chain, and so can be compared."""
        return bool(self.signals.joints) and not self.physics.holds_friction

    @property
    def obeys_newton(self) -> bool:
        """Whether it has joints that move in continuous time, so that friction, load and lag apply."""
        return bool(self.signals.joints) and self.continuous

    @property
    def terms(self) -> Array:
        """(1 + p, n, n + m): [A B] = terms[0] + Σ θ_p terms[1 + p], before a mass that is a parameter divides it."""
        return self.physics.terms

    @property
    def observed(self) -> bool:
        """Whether the state comes from the observer. Otherwise the driver gives all of it."""
        if self.sensor is None:
            return False
        return self.sensor.rate is not None or not self.is_all_measured_joints

    @property
    def is_all_measured_joints(self) -> bool:
        """Whether every state is the position or the velocity of a measured joint."""
        return 2 * len(self.signals.measured_joints) == self.states

    @property
    def reading_period(self) -> float:
        """The seconds between two readings that the observer may count on."""
        rate = self.sensor.rate if self.sensor and self.continuous else None
        return 1 / rate if rate else self.sample_time

    @cached_property
    def longest_ages(self) -> Array:
        """(n,): the seconds for which the reading of each slow sensor serves, and zero for the other states.

        A rough file need not know its rates, so there any sensor but an encoder may be somewhat slow.
        """
        signals, ages = self.signals, np.zeros(self.states)
        ages[signals.measured] = LONGEST_AGE * self.sensor.periods if self.sensor else 0.0
        if self.rough and self.observed and len(signals.measured) > 1 and not ages.any():
            ages[np.setdiff1d(signals.measured, signals.positions)] = _UNSTATED_AGE * self.sample_time
        return ages

    @property
    def has_own_clock(self) -> bool:
        """Whether the readings are put on an even grid before they are used, by the file's `sensor.rate`."""
        is_odd = self.observed and not is_multiple(self.sample_time, self.reading_period)
        return is_odd or self.timing.repeats or self.timing.jitter > 0

    @cached_property
    def idle_input(self) -> Array:
        """(m,): zero, or the input within the limits that is nearest to it."""
        return np.zeros(self.inputs).clip(self.lower[self.states :], self.upper[self.states :])

    @property
    def idles_on_a_limit(self) -> np.ndarray:
        """(m,) of bool: the inputs that are at a limit when they are idle, as a heater's is."""
        return np.asarray((self.idle_input == (self.lower[self.states :], self.upper[self.states :])).any(axis=0))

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
        return self.physics.rest(self.middle, self.lower, self.upper, self.mixed)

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
        """(rows, n + m): every limit on a sample as a row of limits ((x, u) − center) <= 1. An absent one is zero."""
        parts = (Polytope.box(*self.stated_limits), self.mixed)
        return np.vstack([part.normals / (part.offsets - part.normals @ self.center)[:, None] for part in parts])

    @cached_property
    def stated_limits(self) -> Array:
        """(2, n + m): `lower` and `upper`, but infinite where there is no limit."""
        return np.where(self.is_limited, [self.lower, self.upper], [[-np.inf], [np.inf]])

    def masses_at(self, parameters: Array) -> Array:
        """(joints,): the mass or inertia that a force on each joint meets, at the (p,) physical `parameters`."""
        return 1 / self.physics.force_response(parameters).diagonal()[self.signals.velocities]

    def inertias_at(self, parameters: Array) -> Array:
        """(forced,): the inertia that the force in each equation meets at these `parameters`; 1 in a state-space model.

        It is negative where the equations are so coupled that a force moves its own state backwards.
        """
        return 1 / self.physics.force_response(parameters).diagonal()[self.signals.forced]

    @cached_property
    def lightest(self) -> Array:
        """(p,): the `middle` parameters, but with each mass of a chain at the lower end of its range."""
        return np.where(self.physics.is_mass, self.prior.lower, self.middle)

    def matrices(self, parameters: Array) -> Array:
        """(n, n + m): [A B] at the (p,) physical `parameters`, as the file states it. It has no load or lag.

        For a continuous model it gives ẋ, and otherwise the next state. For nonlinear equations, it is their
        tangent at the operating point.
        """
        return self.physics.matrices(parameters)[:, :-1]

    def discrete(self, parameters: Array) -> Array:
        """(n, n + m): [A B] at the (p,) physical `parameters`, such that the next state is A x + B u, exactly."""
        return self.stepped(self.matrices(parameters), self.sample_time)

    def load(self, points: Array) -> Array:
        """The largest share of any limit that each of the (..., n + m) `points` (x, u) takes, as (...,).

        Above 1, a limit is broken.
        """
        return ((points - self.center) @ self.limits.T).max(axis=-1)

    def width(self, lower: Array, upper: Array) -> float:
        """The mean width of the parameter box from (p,) `lower` to `upper`, as a share of the initial ranges."""
        return float(((upper - lower) / (2 * self.spread)).sum() / max(len(lower), 1))

    def states_with_commands(self, delay: int) -> int:
        """The number of states, with lagging motors and the `past_commands`."""
        return self.states + len(self.physics.lagging) + self.past_commands(delay) * self.signals.commands

    def past_commands(self, delay: int) -> int:
        """How many the controller must remember for a `delay`, the driver's latency and `input_change`."""
        return max(delay + self.timing.changes, int(self.input_change is not None))

    def accept(self, normals: Any, offsets: Any, center: Any, lower: Any, upper: Any) -> Estimate:
        """A parameter set from a file or a message, if it is well formed and inside the initial set."""
        size = len(self.parameter_names)
        offsets, normals = finite_array(offsets, "offsets").ravel(), finite_array(normals, "normals")
        if normals.size != len(offsets) * size:
            raise InputError(f"normals must hold {len(offsets)} rows of {size}, got {normals.size} numbers")
        center, lower = finite_vector(center, size, "center"), finite_vector(lower, size, "lower")
        upper, normals = finite_vector(upper, size, "upper"), normals.reshape(len(offsets), size)
        prior, slack = self.prior, 1e-9 * self.spread + 1e-15 * np.abs(self.middle)
        narrowed = (lower > prior.lower + slack) | (upper < prior.upper - slack)
        for cause, wrong in (
            ("reaches outside the initial range", (lower < prior.lower - slack) | (upper > prior.upper + slack)),
            ("is narrower than the range of a parameter that varies", self.varies & narrowed),
            ("is empty", lower > upper),
            ("does not hold its own center", (center < lower - slack) | (center > upper + slack)),
        ):
            if wrong.any():
                raise InputError(f"the set {cause} in '{self.parameter_names[int(wrong.argmax())]}'")
        if (normals @ center > offsets + 1e3 * np.abs(normals) @ slack).any():
            raise InputError("the set's facets exclude its own center")
        return Estimate(normals, offsets, center, lower, upper)


def described(rig: object) -> Description:
    """The description behind the `Rig` that a caller has from `load_rig`."""
    if not isinstance(inner := getattr(rig, "_inner", rig), Description):
        raise InputError(f"expected a Rig from load_rig, got {rig!r:.60}")
    return inner
