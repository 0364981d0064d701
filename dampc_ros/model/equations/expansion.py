"""The `Expansion` of a plant that is given by its equations. Scaled units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.exact import Equations
from dampc_ros.model.expansion import Expansion


@dataclass(frozen=True, eq=False)
class TangentExpansion(Expansion):
    """The tangent at the operating point. It guides the search and the cost, and no bound rests on it."""

    equations: Equations

    @cached_property
    def _point(self) -> Array:
        return np.delete(self.scaling.center, len(self.equations.signals.states) + np.arange(len(self.physics.lagging)))

    @cached_property
    def series(self) -> tuple[Array, Array]:
        """The terms of higher order are left out."""
        at_middle, *slopes = self.equations.tangent_terms(self._point, self.scaling.middle)
        terms = [self.scaled(at_middle, motor_rows=True)]
        terms += [
            self.scaled(each * unit, motor_rows=False) for each, unit in zip(slopes, self.scaling.units, strict=True)
        ]
        terms[0][:, -1] = 0.0  # the centre is an equilibrium
        return np.array(terms), np.zeros((len(slopes), len(slopes), *terms[0].shape))

    @property
    def at_middle(self) -> Array:
        return self.series[0][0]

    @cached_property
    def force_rates(self) -> Array:
        """A force in one equation can move the states of others."""
        forced, scale = self.equations.signals.forced, self.scaling.scale[: len(self.equations.signals.states)]
        responses = np.abs(self.equations.tangent(self._point, self.scaling.middle)[1]) / scale[:, None]
        rates = responses @ (self.own_force_rates[forced] / responses[forced].diagonal())
        return np.pad(rates, (0, len(self.own_force_rates) - len(rates)))
