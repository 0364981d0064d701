"""From the bounded terms of a plant's equations to its `Pushes`, as forces that share directions and signals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import DesignError
from dampc_ros.model.equations.enclosure import Bounded, Part
from dampc_ros.model.gains import Gains
from dampc_ros.model.pushes import NEGLIGIBLE, Pushes, place_of

_BOUNDS = ("stray", "unobserved_rate", "unobserved_rest")  # the gains that have no sign


class Coefficients(NamedTuple):
    """C(θ) = value + Σ θ_p linear[p] + Σ θ_p θ_q quadratic[p, q] ± `rest`. Each ends in (forced, shapes)."""

    value: Array
    linear: Array
    quadratic: Array
    rest: Array

    @property
    def change(self) -> Array:
        """The most by which each differs from its `value`."""
        return np.abs(self.linear).sum(axis=0) + np.abs(self.quadratic).sum(axis=(0, 1)) + self.rest


class Dyads:
    """Collects forces of the form (a blend of the equations) × (a gain) × (a row on z), with few distinct factors."""

    def __init__(self, responses: Array, to_z: Array, seconds: float) -> None:
        """`responses` are the states' rates for a unit force in each equation. `to_z` gives z with no such force."""
        self._responses, self._to_z, self._seconds = responses, to_z, seconds
        self._directions: list[Array] = []
        self._rows: list[Array] = []
        self._forces: list[tuple[int, float]] = []
        self._gains: list[tuple[str, tuple[int, ...], float]] = []
        self._of_smooth_curves: list[int] = []  # directions
        self._curve_errors: list[tuple[int, Array]] = []  # a direction, and what a unit along it adds to z directly

    def _add_force(self, blend: Array, size: float) -> tuple[int, float]:
        direction, multiple = place_of(self._responses @ blend, self._directions)
        self._forces.append((direction, abs(multiple) * size))
        return direction, abs(multiple)

    def add_forces(self, own_pushes: Array, forced: np.ndarray) -> list[tuple[int, int, float]]:
        """Returns the entries of `Pushes.by_own_push`."""
        entries = []
        for equation, state in enumerate(forced.tolist()):
            if own_pushes[state]:
                blend = np.eye(len(forced))[equation] / self._responses[state, equation]
                direction, multiple = self._add_force(blend, own_pushes[state])
                entries.append((direction, state, multiple))
        return entries

    def _add(self, name: str, blend: Array, row: Array, *order: int) -> None:
        """To the gains of that `name`. A residual that grows is a force the other way."""
        push = -self._responses @ blend
        if np.abs(push).sum() * np.abs(row @ self._to_z).sum() * self._seconds > NEGLIGIBLE:
            (direction, by_push), (signal, by_row) = place_of(push, self._directions), place_of(row, self._rows)
            gain = by_push * by_row * np.abs(self._rows[signal] @ self._to_z).sum()
            self._gains.append((name, (*order, direction, signal), abs(gain) if name in _BOUNDS else gain))

    def _add_matrix(self, name: str, matrix: Array, *order: int) -> None:
        """Equations that have the same row but for its size, as the two ends of a spring do, share one dyad."""
        rows: list[Array] = []
        blends = np.zeros((len(matrix), len(matrix)))
        for equation in np.flatnonzero(matrix.any(axis=1)):
            place, multiple = place_of(matrix[equation], rows)
            blends[place, equation] = multiple
        for blend, row in zip(blends, rows, strict=False):
            self._add(name, blend, row, *order)

    def add_shapes(self, coefficients: Coefficients, bounded: Bounded) -> None:
        for name, series in (("linear", coefficients.linear), ("quadratic", coefficients.quadratic)):
            for order in np.ndindex(series.shape[:-2]):
                self._add_matrix(name, series[order] @ bounded.rows, *order)
        for shape, row in enumerate(bounded.rows):
            for blend in np.diag(coefficients.rest[:, shape]):
                self._add("stray", blend, row)
            for blend in self._blends(coefficients, shape) if bounded.bands[shape] else ():
                self._add_force(blend, bounded.bands[shape])
        for part in bounded.sectors:
            for blend in self._blends(coefficients, part.shape):
                self._add("stray", part.gain * blend, part.row)
        smooth = {part.shape for part in bounded.changing}
        abrupt = [part for part in bounded.scheduled if part.shape not in smooth]
        unseen = {"unobserved": bounded.scheduled, "unobserved_rate": bounded.changing, "unobserved_rest": abrupt}
        for name, parts in unseen.items():
            for part in parts:
                self._add(name, part.gain * coefficients.value[:, part.shape], part.row)
        for shape, value in {part.shape: part.row for part in reversed(bounded.scheduled)}.items():
            self._add_curve(
                coefficients.value[:, shape], value, [part for part in bounded.strays if part.shape == shape]
            )
            self._of_smooth_curves += [len(self._directions) - 1] * (shape in smooth)

    def _add_curve(self, blend: Array, value: Array, strays: list[Part]) -> None:
        """Its error acts as a change of its held `value` would: as a push, and in each signal that holds the curve.

        The two can cancel, as when a payload adds to a weight and an inertia alike. So it gets a direction of its own.
        """
        push = -self._responses @ blend
        size = np.abs(push).sum() + 1e-12 / self._seconds
        self._curve_errors.append((len(self._directions), value / size))
        self._directions.append(push / size)
        for part in strays:
            signal, by_row = place_of(part.row, self._rows)
            gain = size * part.gain * by_row * np.abs(self._rows[signal] @ self._to_z).sum()
            self._gains.append(("stray", (len(self._directions) - 1, signal), abs(gain)))

    @staticmethod
    def _blends(coefficients: Coefficients, shape: int) -> list[Array]:
        """Those along which an error of `shape` acts: its own, and what the parameters can add in each equation."""
        blends = [coefficients.value[:, shape], *np.diag(coefficients.change[:, shape])]
        return [blend for blend in blends if blend.any()]

    def pushes(self, rates: Array, by_own_push: list[tuple[int, int, float]], to_highest: Array, count: int) -> Pushes:
        """`to_highest` gives the physical highest derivatives from the states' rates. `count` is that of θ."""
        shape, n = (len(self._directions), len(self._rows)), len(rates)
        gains = Gains.zeros(count, *shape)
        for name, place, gain in self._gains:
            getattr(gains, name)[place] += gain
        forces, own = np.zeros(shape[0]), np.zeros((shape[0], n))
        for direction, size in self._forces:
            forces[direction] += size
        for direction, state, multiple in by_own_push:
            own[direction, state] = multiple
        rows = np.reshape(self._rows, (shape[1], len(self._to_z)))
        rows = rows / np.abs(rows @ self._to_z).sum(axis=1, keepdims=True)
        gains.feedthrough[:] = np.reshape(self._directions, (shape[0], n)) @ (rows[:, : len(to_highest)] @ to_highest).T
        for direction, direct in self._curve_errors:
            gains.feedthrough[direction] += rows @ direct
        echo = gains.largest_echo
        if not (np.isfinite(echo.sum() + forces.sum()) and np.abs(np.linalg.eigvals(echo)).max(initial=0.0) < 1):
            raise DesignError(
                "inertia",
                "within these ranges and limits, the factors of the highest derivatives vary so much that the "
                "equations may have no solution. Narrow the ranges of the parameters in them, or the states' limits",
            )
        signals = list(rows @ self._to_z)
        pushes = Pushes.built(rates, self._seconds, True, self._directions, forces, own, signals, gains)
        return replace(pushes, of_smooth_curves=tuple(self._of_smooth_curves))
