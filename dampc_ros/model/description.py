"""What is known of a plant, in physical units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.operating_point import operating_point
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.physics import Coordinates, Physics
from dampc_ros.model.sets import Polytope
from dampc_ros.model.signals import Signals
from dampc_ros.model.timing import Timing, is_multiple

VIOLATION = 1e-9  # a limit counts as broken beyond this share of it


@dataclass(frozen=True, eq=False)
class Sensor:
    """The sensors, in physical units and in the order of a reading."""

    resolution: Array  # (measured,): the step between two values that each can show
    error: Array  # (measured,): the most by which a reading is off; at least half a step
    rate: float | None  # readings a second for the observer, if the file gives that


@dataclass(frozen=True, eq=False)
class Description:
    """A plant's equations, parameter ranges, sensors, disturbance and limits: a rig without its settings.

    In the shapes, n counts the states, m the inputs and p the parameters.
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
    mixed: Polytope  # further limits on (x, u)
    input_change: Array | None  # (m,): limit on the change of the command from one sample to the next
    between_samples: bool  # whether the limits also hold between the samples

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
    def continuous(self) -> bool:
        """Whether `terms` are rates, to be held for a sample, or already discrete."""
        return self.physics.continuous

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
        """Whether the state comes from the observer."""
        if self.sensor is None:
            return False
        return self.sensor.rate is not None or not self._driver_can_give_the_state

    @property
    def _driver_can_give_the_state(self) -> bool:
        """Whether every state is the position of a measured joint, or its velocity."""
        return 2 * len(self.signals.measured_joints) == self.states

    @property
    def rests_on_forces(self) -> bool:
        """Whether its guarantee rests on a force in each equation and an error on each reading, and on nothing else.

        With an encoder on every joint, a `disturbance.bound` is one on the step of the estimate, and comes on top.
        """
        return self.observed and not (self._driver_can_give_the_state and self.disturbance.sizes.any())

    @property
    def reading_period(self) -> float:
        """The seconds between two readings that the observer may count on."""
        rate = self.sensor.rate if self.sensor and self.continuous else None
        return 1 / rate if rate else self.sample_time

    @property
    def has_own_clock(self) -> bool:
        """Whether the readings are put on an even grid before they are used, by the file's `sensor.rate`."""
        is_odd = self.rests_on_forces and not is_multiple(self.sample_time, self.reading_period)
        return is_odd or self.timing.repeats or self.timing.jitter > 0

    @cached_property
    def idle_input(self) -> Array:
        """(m,): zero, or the input within the limits that is nearest to it."""
        return np.zeros(self.inputs).clip(self.lower[self.states :], self.upper[self.states :])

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

    def masses_at(self, parameters: Array) -> Array:
        """(joints,): the mass or inertia that a force on each joint meets, at the (p,) physical `parameters`."""
        return 1 / self.physics.force_response(parameters).diagonal()[self.signals.velocities]

    def inertias_at(self, parameters: Array) -> Array:
        """(forced,): the same for the force in each equation. It is 1 in a state-space model.

        It is negative where the equations are so coupled that a force moves its own state backwards.
        """
        return 1 / self.physics.force_response(parameters).diagonal()[self.signals.forced]

    @cached_property
    def lightest(self) -> Array:
        """(p,): the `middle` parameters, but with each mass of a chain at the lower end of its range."""
        return np.where(self.physics.is_mass, self.prior.lower, self.middle)

    def matrices(self, parameters: Array) -> Array:
        """(n, n + m): [A B] at the (p,) physical `parameters`, as the file states it. It has no load or lag.

        For a continuous model it gives ẋ, and otherwise the next state. For nonlinear equations, it is the linear
        model that stands in for them within the limits.
        """
        return self.physics.matrices(parameters)[:, :-1]

    def discrete(self, parameters: Array) -> Array:
        """(n, n + m): [A B] at the (p,) physical `parameters`, such that the next state is A x + B u, exactly."""
        return self.discrete_over(parameters, self.sample_time)

    def discrete_over(self, parameters: Array, seconds: float) -> Array:
        """The same for a step of `seconds`. A discrete model has only its own step."""
        matrices = self.matrices(parameters)
        return zoh.discretize(matrices, seconds) if self.continuous else matrices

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
        return self.states + len(self.physics.lagging) + self.past_commands(delay) * self.inputs

    def past_commands(self, delay: int) -> int:
        """How many the controller must remember for a `delay`, the driver's latency and `input_change`."""
        return max(delay + self.timing.changes, int(self.input_change is not None))
