"""A linear model that encloses the equations within the limits. Physical units.

Multiplied out, the equations are Σ C_s(θ) g_s = w. Each shape g_s that is not linear is bounded in one of three ways:

- a *sector*, if it has an acceleration or a velocity as a factor, as in cos(q) x''. It is that factor times a gain
  which strays within proved ends, so it costs nothing at rest;
- a *curve*, such as sin(q): its value at a scheduled point, and a sector on the distance from there;
- a *band* about a line, if it is all but straight, or too steep for a sector, as a sign is.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.exact import Equations
from dampc_ros.model.equations.intervals import Grid, Interval, bounds, can_jump
from dampc_ros.model.equations.terms import Term, multiplied_out, product

_ALL_BUT_STRAIGHT = 0.01  # a band of this share of a shape's own size is not worth a schedule
_USUAL_DISTANCE = 0.05  # from the schedule, as a share of the limits. If a sector is as wide there, the band is kept


class Part(NamedTuple):
    """`gain` times a signal, in one shape."""

    shape: int
    row: Array
    gain: float


@dataclass(frozen=True, eq=False)
class Bounded:
    """Each shape is `rows` z, give or take its band, its `sectors` and its `strays`.

    Here z is (highest, x, f, held, 1). The `held` entries are each curve's value less its line, and their arguments.
    """

    rows: Array  # (shapes, z)
    bands: Array  # (shapes,)
    sectors: list[Part]
    strays: list[Part] = field(default_factory=list)  # the sectors of the curves, each of which has a held value
    scheduled: list[Part] = field(default_factory=list)  # what the schedule has added to the lines
    changing: list[Part] = field(default_factory=list)  # bounds on the rates of the curves that only positions move


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Both forms hold throughout the limits. Only a plan, or a step that has been seen, has a schedule."""

    coefficients: ca.Function  # θ -> (forced, shapes): C
    by_lines: Bounded
    by_schedule: Bounded
    arguments: np.ndarray  # of the curves: their places in (x, f)
    curves: ca.Function  # from those arguments to each curve less its line
    curve_sizes: Array  # (curves,): the largest that this can be

    @classmethod
    def of(cls, equations: Equations, limits: Interval, ranges: Interval) -> "Enclosure":
        """For (x, u) within `limits`, and parameters within `ranges`."""
        return _Builder(equations, limits, ranges).enclosure()


class _Curve(NamedTuple):
    shape: int
    beyond_line: ca.SX  # for the middle of the ranges
    size: float  # of that
    slopes: dict[int, Interval]  # of that, by each argument's place in (x, f)
    band: float  # what the parameters inside it can add


class _Builder:
    def __init__(self, equations: Equations, limits: Interval, ranges: Interval) -> None:
        self._symbols = symbols = equations.symbols()
        self._limits, self._ranges, self._highest = limits, ranges, symbols.highest.numel()
        self._velocities = self._highest + equations.signals.velocities
        self._rate_of = dict(zip(equations.signals.positions.tolist(), self._velocities.tolist(), strict=True))
        self._point = ca.vertcat(symbols.state, symbols.force)
        self._box = ca.vertcat(self._point, symbols.parameters), *map(np.concatenate, zip(limits, ranges, strict=True))
        self._shapes: dict[object, tuple[Term, ca.SX]] = {}
        for row, residual in enumerate(equations.residual(*symbols).elements()):
            for term in multiplied_out(residual, symbols.signals):
                column = self._shapes.setdefault(term.key, (term, ca.SX(self._highest, 1)))[1]
                column[row] += term.coefficient
        self._sectors: list[Part] = []
        self._curves: list[_Curve] = []

    def enclosure(self) -> Enclosure:
        terms, columns = zip(*self._shapes.values(), strict=True)
        rows, bands = zip(*(self._enclosed(shape, term) for shape, term in enumerate(terms)), strict=True)
        by_lines = Bounded(np.array(rows), np.array(bands), self._sectors)
        arguments = sorted({place for curve in self._curves for place in curve.slopes})
        values = ca.vertcat(ca.SX(0, 1), *(curve.beyond_line for curve in self._curves))
        return Enclosure(
            coefficients=ca.Function("coefficients", [self._symbols.parameters], [ca.horzcat(*columns)]),
            by_lines=by_lines,
            by_schedule=self._scheduled(by_lines, arguments) if self._curves else by_lines,
            arguments=np.array(arguments, dtype=int),
            curves=ca.Function(
                "curves", [ca.vertcat(ca.SX(0, 1), *(self._point[each] for each in arguments))], [values]
            ),
            curve_sizes=np.array([curve.size for curve in self._curves]),
        )

    def _row(self, linear: ca.SX) -> Array:
        signals = self._symbols.signals
        at_zero = ca.substitute(linear, signals, ca.SX.zeros(signals.numel()))
        return np.asarray(ca.evalf(ca.horzcat(ca.jacobian(linear, signals), at_zero)).full().ravel())

    def _enclosed(self, shape: int, term: Term) -> tuple[Array, float]:
        """Its row and its band. A sector or a curve is noted."""
        if term.is_linear:
            return self._row(term.shape), 0.0
        rows = [self._row(factor) for factor in term.linear]
        factors = [index for index, row in enumerate(rows) if row[: self._highest].any()]
        factors += [index for index, row in enumerate(rows) if not np.delete(row, self._velocities).any()]
        if not factors:
            return self._about_a_line(shape, term.shape)
        others = [factor for index, factor in enumerate(term.linear) if index != factors[0]]
        gain = bounds(product([*others, *term.nonlinear]), *self._box)
        self._sectors.append(Part(shape, rows[factors[0]], gain.radius))
        return gain.middle * rows[factors[0]], 0.0

    def _about_a_line(self, shape: int, curve: ca.SX) -> tuple[Array, float]:
        grid, point = Grid(curve, *self._box), self._point
        places = [place for place in range(point.numel()) if ca.depends_on(curve, point[place])]
        samples = grid.samples(ca.vertcat(point[places], curve))
        samples = samples[np.isfinite(samples).all(axis=1)]
        samples, slopes = samples - samples.mean(axis=0), np.zeros(point.numel())
        if not can_jump(curve):  # a line through a step would only widen its band
            slopes[places] = np.linalg.lstsq(samples[:, :-1], samples[:, -1], rcond=None)[0]
        beyond = curve - ca.dot(ca.DM(slopes[places]), point[places])
        band = grid.bounds(beyond)
        if not can_jump(curve) and band.radius > _ALL_BUT_STRAIGHT * np.abs(samples[:, -1]).max():
            self._note_curve(shape, beyond - band.middle, places, band.radius)
        return np.concatenate([np.zeros(self._highest), slopes, [band.middle]]), band.radius

    def _note_curve(self, shape: int, beyond_line: ca.SX, places: list[int], band: float) -> None:
        central = ca.substitute(beyond_line, self._symbols.parameters, ca.SX(self._ranges.middle))
        has_parameters = ca.depends_on(beyond_line, self._symbols.parameters)
        by_parameters = bounds(beyond_line - central, *self._box).size if has_parameters else 0.0
        slopes = {place: bounds(ca.jacobian(central, self._point[place]), *self._box) for place in places}
        usual = sum(slope.radius * _USUAL_DISTANCE * self._limits.radius[place] for place, slope in slopes.items())
        if by_parameters + usual < band:
            self._curves.append(_Curve(shape, central, band, slopes, by_parameters))

    def _scheduled(self, by_lines: Bounded, arguments: list[int]) -> Bounded:
        """With g(s) = line(s) + (g − line)(a) + slope · (s − a), for a slope that strays."""
        first = by_lines.rows.shape[1] - 1  # of the held entries

        def widened(rows: Array) -> Array:
            return np.insert(rows, [first] * (len(self._curves) + len(arguments)), 0.0, axis=-1)

        rows, bands = widened(by_lines.rows), by_lines.bands.copy()
        sectors = [part._replace(row=widened(part.row)) for part in by_lines.sectors]
        entries, found = np.eye(rows.shape[1]), Bounded(rows, bands, sectors)
        for number, curve in enumerate(self._curves):
            bands[curve.shape] = curve.band
            parts, strays = [Part(curve.shape, entries[first + number], 1.0)], []
            for place, slope in curve.slopes.items():
                distance = entries[self._highest + place] - entries[first + len(self._curves) + arguments.index(place)]
                parts.append(Part(curve.shape, distance, slope.middle))
                strays.append(Part(curve.shape, distance, slope.radius))
            is_smooth = curve.slopes.keys() <= self._rate_of.keys()
            found.strays.extend(strays)
            found.scheduled.extend(parts)
            for place, slope in curve.slopes.items() if is_smooth else ():
                found.changing.append(Part(curve.shape, entries[self._rate_of[place]], slope.size))
        for part in found.scheduled:
            rows[part.shape] += part.gain * part.row
        return found
