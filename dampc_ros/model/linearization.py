"""The plant about any point: a linear model, and a proved bound on the force that this leaves out.

The equations are F(a, x, f, θ) = w. Here a holds the highest derivatives, f the inputs as they act, and w the unknown
forces. F is linear but for a part g, which depends on θ and on a few *arguments*: sums of signals, such as an angle or
a spring's stretch. About a point s₀ of the arguments and θ₀, and for any matrix J,

    g(s, θ) = g(s₀, θ₀) + J (s − s₀) + G (θ − θ₀) + r        where G is g's slope in θ

Signals are scaled. Parameters and forces are in the units of the rig file.
"""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.batched import Batched
from dampc_ros.model.equations.exact import Equations
from dampc_ros.model.equations.intervals import Interval
from dampc_ros.model.equations.taylor import jumps, remainder, remainder_along, slope_changes, split
from dampc_ros.model.linear_fractional import place_of

if TYPE_CHECKING:
    from dampc_ros.model.description import Description

_SLIGHT = 0.02  # of an equation's largest terms: a smaller slope is rounded as one of this size is
_BY_FORCES = 100.0  # the same, as a multiple of its unknown forces
_INSIDE = 1e-3  # of a limit. At the limit itself, a root may have no slope


class Tangents(NamedTuple):
    """Each has a row for each point."""

    points: Array  # (points, arguments): s₀
    parameters: Array  # (p,): θ₀
    slopes: Array  # (points, forced, arguments): J, which is g's own slope on a grid, so that few models serve
    misses: Array  # the same: the distance of J from g's own slope
    force: Array  # (points, forced): what the linear model with J needs to meet the plant at that point
    by_parameter: Array  # (points, forced, p): −G


@dataclass(frozen=True, eq=False)
class LinearPlant:
    """ẋ = `rates` (x, u) + `by_force` w, and the arguments are `arguments` (x, u) + `feedthrough` w.

    x has the lagging motors after the rig's states. For a discrete plant, the first gives the next state.
    """

    rates: Array
    by_force: Array
    arguments: Array
    feedthrough: Array


class Links(NamedTuple):
    """Forces that a wrong parameter puts into several equations at once, as a spring does into those of its ends.

    Link k adds `directions`[:, k] times the sum of `slopes`[k, p, j] (θ − θ₀)_p (s − s₀)_j to r.
    """

    directions: Array  # (forced, links)
    slopes: Array  # (links, p, arguments)

    def sizes(self, about: Tangents, arguments: Interval, radius: Array) -> Array:
        """(points, links), within the (points, arguments) `arguments` and for parameters within `radius` of θ₀."""
        return (
            np.maximum(arguments.upper - about.points, about.points - arguments.lower)
            @ (radius @ np.abs(self.slopes)).T
        )


def _links(bends: ca.SX, forced: int, parameters: int) -> Links:
    """From the (forced · p, arguments) slopes of G. Only those that are the same everywhere count."""
    directions, found = list[Array](), []
    for parameter, argument in np.ndindex(parameters, bends.shape[1]):
        column = ca.densify(bends[parameter::parameters, argument])
        if column.is_constant() and np.count_nonzero(values := ca.evalf(column).full().ravel()) > 1:
            found.append((*place_of(values, directions), parameter, argument))
    slopes = np.zeros((len(directions), parameters, bends.shape[1]))
    for link, multiple, parameter, argument in found:
        slopes[link, parameter, argument] = multiple
    return Links(np.reshape(directions, (len(directions), forced)).T, slopes)


def _leading(hessian: Array) -> Array:
    """The sum of several arguments along which an equation with this `hessian` bends most; or zero, if it has none."""
    hessian = np.nan_to_num(hessian, posinf=0.0, neginf=0.0)
    if not hessian.diagonal().any():
        return np.zeros(len(hessian))
    pivot = np.abs(hessian.diagonal()).argmax()
    row = hessian[pivot] / hessian[pivot, pivot]
    return row * (np.count_nonzero(row) > 1)


class _Functions:
    """Of some equations, for signals that are measured from `center` in units of `scale`."""

    def __init__(self, equations: Equations, center: Array, scale: Array, guess: Array) -> None:
        symbols = equations.symbols()
        scaled, theta = ca.SX.sym("signals", len(scale)), symbols.parameters
        residual = ca.substitute(equations.residual(*symbols), symbols.signals, center + scale * scaled)
        self.linear, self.rows, point, rest = split(residual, scaled, theta)
        hessians = ca.Function("hessians", [point, theta], [ca.hessian(each, point)[0] for each in rest.elements()])
        leading = {
            number: row
            for number, each in enumerate(hessians.call([0, guess[0]]))
            if (row := _leading(each.full())).any()
        }
        own = point.numel()
        for row in leading.values():  # these are arguments too, although g does not name them
            self.rows, point = np.vstack([self.rows, row @ self.rows[:own]]), ca.vertcat(point, ca.SX.sym("leading"))
        slopes = (ca.vec(ca.jacobian(rest, each).T) for each in (point, theta))
        self.tangent = Batched(whole := ca.vertcat(point, theta), ca.vertcat(rest, *slopes))
        lower, upper = (ca.SX.sym(name, whole.numel()) for name in ("lower", "upper"))
        remainders = remainder(rest, whole, lower, upper)
        for place, (number, row) in enumerate(leading.items(), start=own):
            along = ca.dot(ca.DM(row), point[:own])
            reach = ca.fmax(upper[place] - along, along - lower[place])
            finer = remainder_along(rest[number], whole, lower, upper, np.pad(row, (0, whole.numel() - own)), reach)
            remainders[number] = ca.if_else(finer < remainders[number], finer, remainders[number])
        self.remainder = Batched(ca.vertcat(whole, lower, upper), remainders)
        self.is_curved = np.array(
            [ca.depends_on(ca.jacobian(rest, point), each) for each in point.elements()], dtype=bool
        )
        at_theta = (ca.vertcat(each[: point.numel(), 0], theta) for each in (lower, upper))
        by_parameters = ca.vec(ca.jacobian(rest, theta).T)
        bends = ca.jacobian(by_parameters, whole)
        self.inertias = self._inertias(
            equations, ca.Function("bends", [point, theta], [bends[:, : point.numel()]]), guess
        )
        bends[:, : point.numel()] -= self.inertias.reshape(by_parameters.numel(), point.numel())
        self.links = _links(bends[:, : point.numel()], rest.numel(), theta.numel())
        by_theta = ca.fabs(bends) @ ca.fmax(upper - whole, whole - lower) + remainder(
            by_parameters, whole, lower, upper
        )
        changes = ca.vertcat(slope_changes(rest, point, whole, *at_theta), by_theta) + jumps(rest, whole, lower, upper)
        self.slope_changes = Batched(ca.vertcat(whole, lower, upper), changes)

    def _inertias(self, equations: Equations, bends: ca.Function, guess: Array) -> Array:
        """(forced, p, arguments): how each parameter multiplies each joint's acceleration, at the operating point.

        `guess` has the parameters, and then 1 for each that varies. Those count as zero, as does all a sensor sees.
        """
        signals, forced = equations.signals, len(equations.signals.forced)
        found = np.nan_to_num(bends(0, guess[0]).full(), posinf=0.0, neginf=0.0).reshape(
            forced, guess.shape[1], len(self.rows)
        )
        is_hidden = np.isin(signals.forced, signals.velocities) & ~np.isin(signals.forced, signals.measured)
        is_acceleration = ~self.rows[:, np.append(~is_hidden, np.ones(self.rows.shape[1] - forced, dtype=bool))].any(
            axis=1
        )
        symbols = equations.symbols()
        couples = ca.jacobian(equations.residual(*symbols), symbols.highest).sparsity()
        is_apart = not np.array(ca.DM(couples, 1).full())[np.ix_(~is_hidden, is_hidden)].any()
        return found * is_hidden[:, None, None] * (guess[1] == 0)[:, None] * is_acceleration * is_apart


@functools.lru_cache(maxsize=16)
def _functions(
    equations: Equations, center: tuple[float, ...], scale: tuple[float, ...], guess: tuple[float, ...]
) -> _Functions:
    return _Functions(equations, np.array(center), np.array(scale), np.reshape(guess, (2, -1)))


class Linearization:
    """Of `rig`.

    Attributes:
        rows: (arguments, forced + n + m), each argument in terms of (a, x, f).
        limits: the least and the most that each argument can be within the rig's limits.
        forces: (forced,), the bound on w.
        slips: (n + motors, any), the most by which a `disturbance.bound` lets each position move beyond its velocity.
        curved: the arguments that hold states and no highest derivative, and in which g is not linear.
        inertias: (forced, p, arguments), H: the slope of g's slope in each constant parameter, along each joint's
            acceleration, at the operating point.
        links: a part of what `slope_changes` bounds, which is better followed by itself.
    """

    def __init__(self, rig: "Description") -> None:
        self._rig, forced, n = rig, rig.signals.forced, rig.states
        rates = np.abs(rig.matrices(rig.rough_guess)[forced]) @ rig.scale
        self._highest = np.exp2(
            np.log2(np.where(rates > 0, rates / rig.scale[forced], 1.0)).round()
        )  # the unit of each a
        center = np.append(rig.center[forced] * (not rig.continuous), rig.center)
        scale = np.append(self._highest * rig.scale[forced], rig.scale)
        self._functions = _functions(
            rig.equations,
            tuple(center.tolist()),
            tuple(scale.tolist()),
            (*(float(f"{each:.2g}") for each in rig.rough_guess), *(rig.varies | (not rig.continuous)).tolist()),
        )
        self.rows, self.forces = self._functions.rows, rig.discretization.forces
        slips = np.delete(np.diag(rig.discretization.own_force_rates), forced, axis=1)
        self.slips = slips[:, slips.any(axis=0)]
        self._on_highest, on_point = np.hsplit(self.rows, [len(forced)])
        self.inertias, self.links = self._functions.inertias, self._functions.links
        self.has_highest = self._on_highest.any(axis=1)
        self.curved = np.flatnonzero(self._functions.is_curved & ~self.has_highest & on_point[:, :n].any(axis=1))
        middle, half = ((rig.upper + rig.lower) / 2 - rig.center) / rig.scale, (rig.upper - rig.lower) / 2 / rig.scale
        radius = np.where(self.has_highest, np.inf, np.abs(on_point) @ half)
        self.limits = Interval(on_point @ middle - radius, on_point @ middle + radius)
        self._inside = Interval(self.limits.lower + _INSIDE, self.limits.upper - _INSIDE)
        lagging = rig.physics.lagging
        self._acting = np.append(np.arange(n), n + len(lagging) + np.arange(rig.inputs))  # (x, f) in (x, motors, u)
        self._acting[n + lagging] = n + np.arange(len(lagging))
        self._central = functools.lru_cache(maxsize=8)(self._central_slopes)
        self._plants = functools.lru_cache(maxsize=512)(self._plant_with)

    def arguments_of(self, points: Array, rates: Array) -> Array:
        """(..., arguments), from (..., n + motors + m) `points` and the (..., n) `rates` of the rig's states there.

        The rates of a discrete plant are its next states.
        """
        highest = rates[..., self._rig.signals.forced] / self._highest
        return np.concatenate([highest, points[..., self._acting]], axis=-1) @ self.rows.T

    def arguments_within(self, points: Interval, rates: Array) -> Interval:
        """(arguments,), for a point within `points` at which the rig's states have rates no larger than `rates`."""
        middle = self.arguments_of(points.middle, 0 * rates)
        radius = np.abs(self.rows) @ np.append(
            rates[self._rig.signals.forced] / self._highest, points.radius[self._acting]
        )
        return Interval(middle - radius, middle + radius)

    def speeds_within(self, sizes: Array) -> Array:
        """(..., arguments): bounds on the integrals of the accelerations in them, from (..., n) on the states."""
        return sizes[..., self._rig.signals.forced] / self._highest @ np.abs(self._on_highest.T)

    def inertia(self, slopes: Array) -> Array:
        """(..., forced, forced): F's slope in a, for (..., forced, arguments) `slopes`."""
        return self._functions.linear[:, : len(self._highest)] + slopes @ self._on_highest

    def _own(self, points: Array, parameters: Array) -> list[Array]:
        """g, and its slopes in the arguments and in θ."""
        forced, found = len(self._highest), self._functions.tangent(points, parameters)
        parts = np.split(found, [forced, forced * (1 + len(self.rows))], axis=1)
        sizes = 1, len(self.rows), len(parameters)
        return [part.reshape(len(points), forced, size) for part, size in zip(parts, sizes, strict=True)]

    @functools.cached_property
    def central(self) -> Array:
        """(forced, arguments): J at the operating point, for the middle of the ranges."""
        return self._central(tuple(self._rig.middle))[0]

    def _central_slopes(self, parameters: tuple[float, ...]) -> tuple[Array, Array]:
        """At the operating point; and the least size by which each is rounded."""
        slopes = self._own(np.zeros((1, len(self.rows))), np.array(parameters))[1][0]
        terms = np.abs(slopes @ self.rows + self._functions.linear[:, :-1]).max(axis=1, keepdims=True)
        return slopes, np.maximum(np.abs(slopes), np.maximum(_SLIGHT * terms, _BY_FORCES * self.forces[:, None]))

    def at(self, points: Array, parameters: Array, precision: float) -> Tangents:
        """About (points, arguments) `points`. Each slope is rounded to about the share `precision` of itself."""
        points = points.clip(*self._inside)
        (value, own, by_parameter), (central, least) = self._own(points, parameters), self._central(tuple(parameters))
        with np.errstate(all="ignore"):
            step = precision * np.exp2(np.floor(np.log2(np.maximum(np.abs(own), least))))
            slopes = np.nan_to_num(central + step * np.round((own - central) / step), posinf=0.0, neginf=0.0)
            force = (slopes @ points[..., None] - value)[..., 0] - self._functions.linear[:, -1]
        return Tangents(points, parameters, slopes, np.abs(own - slopes), force, -by_parameter)

    def remainder(self, about: Tangents, arguments: Interval, parameters: Interval) -> Array:
        """(points, forced): a bound on r while the arguments and the parameters are within these. It may be infinite.

        `arguments` has a row for each point, and `parameters` may.
        """
        points, theta = about.points, about.parameters
        lower, upper = np.minimum(arguments.lower, points), np.maximum(arguments.upper, points)
        least, most = np.minimum(parameters.lower, theta), np.maximum(parameters.upper, theta)
        bound = self._functions.remainder(points, theta, lower, least, upper, most)
        with np.errstate(all="ignore"):
            bound += (about.misses @ np.maximum(upper - points, points - lower)[..., None])[..., 0]
        return np.where(bound >= 0, bound, np.inf)

    def slope_changes(self, about: Tangents, arguments: Interval, parameters: Interval) -> tuple[Array, Array]:
        """Bounds on how far g's slopes are from J, at θ₀, and from G + H (s − s₀), within these.

        They have the shapes of J and G, and are infinite or NaN where g may jump, or has no slope.
        """
        points, theta = about.points, about.parameters
        lower, upper = np.minimum(arguments.lower, points), np.maximum(arguments.upper, points)
        least, most = np.minimum(parameters.lower, theta), np.maximum(parameters.upper, theta)
        found, size = self._functions.slope_changes(points, theta, lower, least, upper, most), about.misses[0].size
        return found[:, :size].reshape(about.misses.shape) + about.misses, found[:, size:].reshape(
            about.by_parameter.shape
        )

    def plant(self, slopes: Array) -> LinearPlant:
        """For one J. The same `slopes` give the same object. Raises `LinAlgError` if it has no highest derivatives."""
        return self._plants((slopes + 0.0).tobytes())

    def _plant_with(self, slopes: bytes) -> LinearPlant:
        rig, forced = self._rig, self._rig.signals.forced
        n, lagging = rig.states, rig.physics.lagging
        whole = self._functions.linear[:, :-1] + np.frombuffer(slopes).reshape(len(forced), -1) @ self.rows
        inertias, others = np.hsplit(whole, [len(forced)])
        placed = np.eye(n + len(lagging) + rig.inputs)[self._acting]
        by_force = np.linalg.inv(inertias)
        highest = -by_force @ others @ placed
        rates, pushed = np.zeros((n + len(lagging), placed.shape[1])), np.zeros((n + len(lagging), len(forced)))
        rates[forced], pushed[forced] = self._highest[:, None] * highest, self._highest[:, None] * by_force
        positions, velocities = rig.signals.positions, rig.signals.velocities
        rates[positions, velocities] = (
            rig.scale[velocities] / rig.scale[positions] * (1.0 if rig.continuous else rig.sample_time)
        )
        rates[positions, positions] = not rig.continuous
        for motor, index in enumerate(lagging.tolist(), start=n):
            rates[motor, [motor, len(rates) + index]] = np.array([-1, 1]) / rig.physics.lag[index]
        arguments = self._on_highest @ highest + self.rows[:, len(forced) :] @ placed
        return LinearPlant(rates, pushed, arguments, self._on_highest @ by_force)
