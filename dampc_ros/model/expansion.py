"""The plant about the middle of its ranges and limits, with all that is unknown as terms in θ. Scaled units."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.linear_fractional import LinearFractionalModel

if TYPE_CHECKING:
    from dampc_ros.model.physics import Physics


@dataclass(frozen=True, eq=False)
class Scaling:
    """What a scaled 0 and a scaled 1 stand for."""

    center: Array  # of (x, motors, u)
    scale: Array
    middle: Array  # of the parameters
    units: Array  # of `Coordinates`
    sample_time: float


@dataclass(frozen=True, eq=False)
class Expansion:
    """Of a plant that is linear. It has the lagging motors as states."""

    physics: "Physics"
    scaling: Scaling
    own_force_rates: Array  # (n,): how fast the force that each equation lacks can move that equation's own state

    def scaled(self, matrices: Array, motor_rows: bool) -> Array:
        """Physical [A B c], acting on the scaled (x, motors, u, 1)."""
        whole, scaling = self.physics.with_motors(matrices, motor_rows), self.scaling
        moved = np.column_stack([whole[:, :-1] * scaling.scale, whole @ np.append(scaling.center, 1.0)])
        return moved / scaling.scale[: len(whole), None]

    @cached_property
    def at_middle(self) -> Array:
        """(n, n + m + 1): [A B c] at θ = 0."""
        matrices = self.scaled(self.physics.matrices(self.scaling.middle), motor_rows=True)
        matrices[:, -1] = 0.0  # the centre is an equilibrium
        return matrices

    @cached_property
    def series(self) -> tuple[Array, Array]:
        """The terms of [A B c] in θ, and those in θ_p θ_q: a mass's error times another parameter's."""
        physics, middle, units = self.physics, self.scaling.middle, self.scaling.units
        nominal = physics.forces[0] + np.tensordot(middle, physics.forces[1:], 1)
        changes = units[:, None, None] * physics.forces[1:]
        inverse_changes = -(units[:, None] * physics.divides)[..., None]
        slopes = physics.inverse_masses(middle)[:, None] * changes + inverse_changes * nominal
        terms = [self.at_middle, *(self.scaled(slope, motor_rows=False) for slope in slopes)]
        products = np.zeros((len(units), len(units), *terms[0].shape))
        for mass in np.flatnonzero(physics.is_mass):
            products[mass] = [self.scaled(inverse_changes[mass] * change, motor_rows=False) for change in changes]
        return np.array(terms), products

    @property
    def force_rates(self) -> Array:
        """(n,): how fast each state can be moved by all that the `series` lacks, anywhere within the limits."""
        return self.own_force_rates

    @cached_property
    def lft(self) -> LinearFractionalModel:
        """The plant as a linear fractional model, with channels for its unknown forces and its parameters."""
        return LinearFractionalModel.of(
            *self.series, self.own_force_rates, self.scaling.sample_time, self.physics.continuous
        )
