"""The `Expansion` of a plant that is given by its equations. Scaled units, unless a name says otherwise."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.equations.curves import Curves
from dampc_ros.model.equations.dyads import Coefficients, Dyads
from dampc_ros.model.equations.enclosure import Bounded, Enclosure
from dampc_ros.model.equations.exact import Equations
from dampc_ros.model.equations.intervals import Interval, bounds, can_jump
from dampc_ros.model.expansion import Expansion
from dampc_ros.model.pushes import Pushes


@dataclass(frozen=True, eq=False)
class EnclosedExpansion(Expansion):
    equations: Equations
    enclosure: Enclosure
    limits: Interval  # of the physical (x, u)

    @cached_property
    def _coefficients(self) -> Coefficients:
        count = len(self.scaling.middle)
        theta = ca.SX.sym("theta", count)
        matrix = self.enclosure.coefficients(self.scaling.middle + self.scaling.units * theta)
        found = Coefficients(*(np.zeros((*[count] * order, *matrix.shape)) for order in (0, 1, 2, 0)))
        for row, shape in zip(*matrix.sparsity().get_triplet(), strict=True):
            entry = matrix[row, shape]
            second, first = ca.hessian(entry, theta)
            series = ca.Function("series", [theta], [entry, first, second / 2]).call([np.zeros(count)])
            value, linear, quadratic = (np.nan_to_num(each.full()) for each in series)
            found.value[row, shape], found.linear[:, row, shape] = value.item(), linear.ravel()
            found.quadratic[..., row, shape] = quadratic
            if not ca.is_quadratic(entry, theta) or can_jump(ca.vertcat(entry, first)):
                rest = entry - value - ca.dot(ca.DM(linear), theta) - ca.bilin(ca.DM(quadratic), theta, theta)
                found.rest[row, shape] = bounds(rest, theta, -np.ones(count), np.ones(count)).size
        return found

    @cached_property
    def _acting(self) -> np.ndarray:
        """The place in (x, motors, u) of each entry of (x, f)."""
        n, lagging = len(self.equations.signals.states), self.physics.lagging
        places = np.concatenate([np.arange(n), n + len(lagging) + np.arange(len(self.physics.lag))])
        places[n + lagging] = n + np.arange(len(lagging))
        return places

    @cached_property
    def _curves(self) -> Curves | None:
        arguments = self.enclosure.arguments
        if not len(arguments):
            return None
        places, scaled = self._acting[arguments], ca.SX.sym("arguments", len(arguments))
        center, scale = self.scaling.center[places], self.scaling.scale[places]
        values = self.enclosure.curves(center + scale * scaled) / self.enclosure.curve_sizes
        lower, upper = ((ends[arguments] - center) / scale for ends in self.limits)
        return Curves(places, lower, upper, ca.Function("curves", [scaled], [values]))

    def _to_physical(self, curves: Curves | None) -> Array:
        """From the scaled (x, motors, u, held, 1) to the physical (x, f, held, 1)."""
        center, scale, size = self.scaling.center, self.scaling.scale, len(self.scaling.scale)
        if curves:
            sizes = self.enclosure.curve_sizes
            center = np.concatenate([center, 0 * sizes, center[curves.places]])
            scale = np.concatenate([scale, sizes, scale[curves.places]])
        whole = np.diag(np.append(scale, 1.0))
        whole[:-1, -1] = center
        return whole[np.concatenate([self._acting, np.arange(size, len(whole))])]

    def _as_pushes(self, bounded: Bounded, curves: Curves | None) -> Pushes:
        forced, coefficients = self.equations.signals.forced, self._coefficients
        inertias, others = np.hsplit(coefficients.value @ bounded.rows, [len(forced)])
        to_physical, scale = self._to_physical(curves), self.scaling.scale[forced, None]
        highest = -np.linalg.solve(inertias, others @ to_physical)
        rates = np.insert(self.at_middle, [-1] * (len(curves) if curves else 0), 0.0, axis=1)
        rates[forced, :-1] = highest[:, :-1] / scale
        responses = np.zeros((len(rates), len(forced)))
        responses[forced] = np.linalg.inv(inertias) / scale
        dyads = Dyads(responses, np.vstack([highest, to_physical]), self.scaling.sample_time)
        by_own_push = dyads.add_forces(self.own_pushes, forced)
        dyads.add_shapes(coefficients, bounded)
        pushes = dyads.pushes(rates, by_own_push, np.eye(len(rates))[forced] * scale, len(self.scaling.middle))
        return replace(pushes, curves=curves)

    @cached_property
    def unscheduled(self) -> Pushes:
        return self._as_pushes(self.enclosure.by_lines, None)

    @cached_property
    def unknowns(self) -> Pushes:
        return self._as_pushes(self.enclosure.by_schedule, self._curves) if self._curves else self.unscheduled

    @cached_property
    def series(self) -> tuple[Array, Array]:
        """The terms of higher order are left to `pushes`."""
        lines, count = self.unscheduled, len(self.scaling.middle)
        slopes = lines.directions @ lines.gains.slopes(np.zeros(count)) @ lines.signals
        return np.array([self.at_middle, *slopes]), np.zeros((count, count, *self.at_middle.shape))

    @cached_property
    def pushes(self) -> Array:
        lines, count = self.unscheduled, len(self.scaling.middle)
        gains = lines.gains.beyond_slopes(np.zeros(count), np.ones(count))
        return np.abs(lines.directions) @ (lines.forces + gains.sum(axis=1))  # within the limits no signal is above 1

    @cached_property
    def correction(self) -> ca.Function:
        """By the exponential midpoint rule. Outside the limits, it keeps the value that it has at them."""
        scaling, terms, n = self.scaling, self.series[0], len(self.equations.signals.states)
        point, theta = ca.SX.sym("point", len(scaling.scale)), ca.SX.sym("theta", len(scaling.middle))
        center, scale, acting = scaling.center[self._acting], scaling.scale[self._acting], self._acting.tolist()
        parameters, no_force = scaling.middle + scaling.units * theta, np.zeros(len(self.equations.signals.forced))
        linear = sum((theta[index] * ca.DM(term[:n]) for index, term in enumerate(terms[1:])), ca.SX(terms[0, :n]))

        def beyond_linear(where: ca.SX) -> ca.SX:
            physical = ca.fmin(ca.fmax(center + scale * where[acting], self.limits.lower), self.limits.upper)
            within = ca.SX(where)
            within[acting] = (physical - center) / scale
            true = self.equations.rates(physical[:n], physical[n:], parameters, no_force) / scale[:n]
            return true - linear @ ca.vertcat(within, 1)

        driven = np.hstack([terms[0, :, :-1], np.eye(len(terms[0]), n)])
        half, whole = (ca.DM(zoh.discretize(driven, share * scaling.sample_time)) for share in (0.5, 1.0))
        halfway = ca.vertcat(half @ ca.vertcat(point, beyond_linear(point)), point[len(driven) :, 0])
        step = whole[:, len(scaling.scale) :] @ beyond_linear(halfway)
        return ca.Function("correction", [point, theta], [ca.densify(step)], {"cse": True})
