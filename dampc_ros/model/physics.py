"""The plant's equations in the user's own parameters and units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.expansion import Expansion, Scaling
from dampc_ros.model.operating_point import operating_point
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.sets import Polytope
from dampc_ros.model.signals import Signals

if TYPE_CHECKING:
    from dampc_ros.model.equations.exact import Equations


@dataclass(frozen=True, eq=False)
class Physics:
    """ẋ = [A B] (x, f) + c if `continuous`, and x⁺ = [A B] (x, f) + c otherwise.

    f is the input as it acts: the command u itself or, for a motor with a lag τ, a state with τ ḟ = u − f.
    [A B c] is affine in the parameters, but for the rows of a mass that is a parameter, which it divides.
    """

    terms: Array  # (1 + p, n, n + m): [A B] = terms[0] + Σ θ_p terms[1 + p]
    constants: Array  # (1 + p, n): c, from the origin and the load
    divides: np.ndarray  # (p, n) of bool: the rows that each mass parameter divides
    continuous: bool
    lag: Array  # (m,): τ in seconds, or 0
    known_inertias: Array  # (n,): the mass of each velocity whose mass is a number, and else 1

    is_linear: ClassVar[bool] = True  # otherwise [A B c] is only the plant's tangent at its operating point
    holds_friction: ClassVar[bool] = False  # whether friction and loads are terms of the model, and not beside it

    @cached_property
    def is_mass(self) -> np.ndarray:
        """(p,) of bool."""
        return np.asarray(self.divides.any(axis=1))

    @cached_property
    def is_inertia(self) -> np.ndarray:
        """(p,) of bool: the parameters that the rates are divided by, and which must stay positive."""
        return self.is_mass

    @cached_property
    def divided(self) -> np.ndarray:
        """(n,) of bool: the rows whose mass is a parameter."""
        return np.asarray(self.divides.any(axis=0))

    @cached_property
    def lagging(self) -> np.ndarray:
        """The inputs whose motor is a state."""
        return np.flatnonzero(self.lag)

    def inverse_masses(self, parameters: Array) -> Array:
        """(n,): what each row is multiplied by."""
        return 1 / np.where(self.divides, np.asarray(parameters)[:, None], 1.0).prod(axis=0)

    @cached_property
    def forces(self) -> Array:
        """(1 + p, n, n + m + 1): the terms of [A B c] that a mass divides, so without the x of a discrete step."""
        forces = np.concatenate([self.terms, self.constants[..., None]], axis=2)
        forces[0] -= self._kept
        return forces

    @cached_property
    def _kept(self) -> Array:
        n, size = self.terms.shape[1:]
        return np.zeros((n, size + 1)) if self.continuous else np.eye(n, size + 1) * self.divided[:, None]

    def matrices(self, parameters: Array) -> Array:
        """(n, n + m + 1): [A B c]."""
        forces = self.forces[0] + np.tensordot(parameters, self.forces[1:], 1)
        return self._kept + self.inverse_masses(parameters)[:, None] * forces

    @property
    def text(self) -> tuple[str, ...]:
        """Whatever defines the plant beyond `terms` and `constants`."""
        return ()

    def as_equations(self, signals: Signals, friction: Array) -> "Equations":
        """The plant as M(θ) ẋ − F(θ) (x, f, 1) = 0, with this (joints,) dry `friction`.

        For a discrete one, the next state takes the place of ẋ, less the state itself where a mass divides the row.
        """
        from dampc_ros.model.equations.exact import Equations  # CasADi is slow to import

        forced = signals.forced
        forces = (self.known_inertias[:, None] * self.forces)[:, forced]
        return Equations.linear(
            signals, self.known_inertias[forced], self.divides[:, forced], forces, friction, self._kept[forced]
        )

    def right_hand_side(self, point: Array, parameters: Array) -> Array:
        """(n,): ẋ, or x⁺ for a discrete plant, at `point`, which is (x, u). It has no friction or lag."""
        return self.matrices(parameters) @ np.append(point, 1.0)

    @property
    def nonlinear_in(self) -> list[int]:
        """The entries of (x, u) that the plant is not linear in."""
        return []

    def force_response(self, parameters: Array) -> Array:
        """(n, n): the rates of the states under a unit force in each `forced` equation."""
        return np.diag(self.inverse_masses(parameters) / self.known_inertias)

    @property
    def periodic_forces(self) -> Array | float:
        """(forced,): the part of `force_with_friction` that is known, but only for a known place of a free state."""
        return 0.0

    def force_with_friction(self, force: Array, friction: Array, prior: Estimate) -> Array:
        """(forced,): a bound on all the unknown forces, given `disturbance.force` and each joint's dry `friction`."""
        return np.maximum(force, friction) if len(friction) else force

    def rest(self, parameters: Array, lower: Array, upper: Array, mixed: Polytope) -> Array | None:
        """An (x, u) strictly within the limits at which the plant rests, or None if there is none."""
        matrices = self.matrices(parameters)
        return operating_point(matrices if self.continuous else matrices - np.eye(*matrices.shape), lower, upper, mixed)

    def expansion(self, scaling: Scaling, force_rates: Array) -> Expansion:
        """`force_rates` are the `own_force_rates`."""
        return Expansion(self, scaling, force_rates)

    def with_lag(self, lag: Array) -> "Physics":
        return replace(self, lag=lag)

    def with_motors(self, matrices: Array, motor_rows: bool = True) -> Array:
        """`matrices` with the lagging motors as states after x. The columns are then x, motors, u and 1.

        Without `motor_rows` those rows are zero, as in the term of a parameter.
        """
        n, m, motors = len(matrices), len(self.lag), len(self.lagging)
        result = np.zeros((n + motors, n + motors + m + 1))
        result[:n, :n], result[:n, n + motors :] = matrices[:, :n], matrices[:, n:]
        for state, index in enumerate(self.lagging, start=n):
            command = n + motors + index
            result[:n, state], result[:n, command] = matrices[:, n + index], 0.0
            if motor_rows:
                result[state, [state, command]] = -1 / self.lag[index], 1 / self.lag[index]
        return result


class Coordinates:
    """Between the user's parameters and the θ in [−1, 1]ᵖ in which the model is expanded.

    θ is linear in a parameter, and in the inverse of a mass. It grows with either, so boxes map to boxes.
    """

    def __init__(self, lower: Array, upper: Array, is_mass: np.ndarray) -> None:
        self._is_mass, self._any_mass = is_mass, bool(is_mass.any())
        low, high = self._flip(lower), self._flip(upper)
        self._middle = (high + low) / 2
        # A range of no width still gets a unit, far below rounding in its effect.
        self.units = np.maximum((high - low) / 2, 1e-12 * np.abs(self._middle) + 1e-100)

    def _flip(self, values: Array) -> Array:
        """A mass m becomes −1 / m, and back."""
        if not self._any_mass:
            return values
        return np.where(self._is_mass, -1 / np.where(self._is_mass, values, 1.0), values)

    def scaled(self, parameters: Array) -> Array:
        return (self._flip(parameters) - self._middle) / self.units

    def physical(self, theta: Array) -> Array:
        return self._flip(self._middle + self.units * theta)
