"""What a fit looks for, as one vector of numbers of about unit size; and what it gives back."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.windows import Windows
from dampc_ros.model.description import Description

LONGEST_LAG = 10.0  # samples
POOR_FIT = 0.5  # a misfit
_MASS_SPAN = 10.0  # of the logarithm of a mass, about its guess
_BLOCKS = 10  # of the recording, each of which the jackknife leaves out once
_INDISPENSABLE = 0.9  # a block's share of all the information on some combination of the unknowns
_SINGULAR = 1e-5


@dataclass(frozen=True)
class Values:
    """The unknowns of a rig, or their standard errors, in physical units."""

    parameters: Array
    friction: Array  # (masses,)
    load: Array  # (masses,): beyond the file's
    lag: Array  # (inputs,)
    changes: Array  # (further recordings, p): by how much the parameters differ there

    @property
    def by_recording(self) -> Array:
        """(recordings, p): the parameters."""
        return np.vstack([self.parameters, self.parameters + self.changes])


@dataclass(frozen=True)
class Fit:
    values: Values
    errors: Values
    inseparable: list[list[int]]  # groups of parameters; the first of each was fixed at its guess
    unexplained: Array  # (forced,): the r.m.s. force that the fit leaves
    misfit: Array  # (forced,): its size against the motor's force or, with no motor, against the mass's inertia
    error: float  # all that is left, as one size by which fits of the same readings can be compared
    nonlinear: float  # the share of its variance that is a curve in the position and the input; 0 if that is slight
    one_way: np.ndarray  # (joints,) of bool: those that only ever slide one way
    windows: Windows | None = None  # if every mass is measured
    left: Array | None = None  # (windows or samples, masses): the force that is left while it slides, and else NaN
    entangled: tuple[list[int], ...] = ()  # groups of parameters that only this recording fails to separate
    is_by_simulation: bool = False  # and not by maximum likelihood
    correlations: Array | float = 0.0  # (p, p): of the parameters' errors, if the fit knows them


def largest_force(rig: Description, parameters: Array) -> float:
    """The largest force of any motor."""
    pushes = np.abs(rig.matrices(parameters)[rig.signals.forced, rig.states :] * rig.inertias_at(parameters)[:, None])
    return float(max((pushes * rig.scale[rig.states :]).max(), 1e-100))


class Unknowns:
    """In the order of `Values`. A mass is there as its logarithm. Those that are not `free` keep their `start`."""

    def __init__(self, rig: Description, further_recordings: int = 0) -> None:
        self._rig, holds_friction = rig, rig.physics.holds_friction
        guess, is_mass, joints = rig.rough_guess, rig.physics.is_inertia, len(rig.signals.joints)
        self._edges = np.cumsum([len(guess), joints, joints, rig.inputs])
        self._changes = further_recordings, len(guess)

        def stacked(*parts: Array | float, changes: Array | float) -> Array:
            sized = [
                np.broadcast_to(part, size) for part, size in zip(parts, np.diff(self._edges, prepend=0), strict=True)
            ]
            return np.concatenate([*sized, np.broadcast_to(changes, self._changes).ravel()])

        sizes = np.where(guess != 0, np.abs(guess), np.maximum(rig.spread, 1e-30))
        # A lag could not be told from that of a hidden state which the input drives.
        lags = float(rig.obeys_newton or (not rig.physics.is_linear and not len(rig.signals.unmeasured)))
        is_command = (np.arange(rig.inputs) < rig.signals.commands).astype(float)
        self.force = force = largest_force(rig, guess)
        self._units = stacked(sizes, force, force, rig.sample_time, changes=sizes)
        self._is_log = stacked(is_mass, 0, 0, 0, changes=0) > 0
        first_lag = 0.2 * is_command if lags else rig.physics.lag / rig.sample_time
        self.start = stacked(np.where(is_mass, 0.0, guess / sizes), 0.01, 0.0, first_lag, changes=0.0)
        self.lower = stacked(np.where(is_mass, -_MASS_SPAN, -np.inf), 0.0, -np.inf, 0.0, changes=-np.inf)
        self.upper = stacked(np.where(is_mass, _MASS_SPAN, np.inf), np.inf, np.inf, LONGEST_LAG, changes=np.inf)
        # The user's ranges weigh as little as one reading: they settle only what the data leave open.
        self._widths = stacked(2 * rig.spread / sizes, 1.0, 1.0, LONGEST_LAG, changes=2 * rig.spread / sizes)
        is_load = ~rig.terms[1:].any(axis=(1, 2))
        named_load = np.count_nonzero(rig.physics.constants[1:][is_load][:, rig.signals.velocities], axis=0)
        is_read = np.isin(rig.signals.positions, rig.signals.measured)  # the others' loads would show as these
        widths, unwritten = rig.prior.upper - rig.prior.lower, float(not holds_friction)
        self.free = (
            stacked(
                widths,
                unwritten,
                unwritten * (is_read & (named_load == 0)),
                lags * is_command,
                changes=widths * rig.varies,
            )
            > 0
        )

    def fix_loads(self, joints: np.ndarray) -> None:
        """Of the (joints,) that are true."""
        self.free[self._edges[1] : self._edges[2]] &= ~joints

    def keep_signs(self) -> None:
        """Hold each parameter to the side of zero that its range is on."""
        prior, own = self._rig.prior, slice(self._edges[0])
        self.lower[own] = np.where(~self._is_log[own] & (prior.lower >= 0), 0.0, self.lower[own])
        self.upper[own] = np.where(~self._is_log[own] & (prior.upper <= 0) & (prior.lower < 0), 0.0, self.upper[own])

    def holding(self, index: int, value: float) -> "Unknowns":
        """These unknowns, with the one at `index` fixed at `value`."""
        held, is_it = copy.copy(self), np.arange(len(self.start)) == index
        held.start, held.free = np.where(is_it, value, self.start), self.free & ~is_it
        return held

    def values(self, unknowns: Array) -> Values:
        physical = self._units * np.where(self._is_log, np.exp(unknowns * self._is_log), unknowns)
        values, rig = self._split(physical), self._rig
        if not rig.physics.holds_friction:
            return values
        return replace(values, friction=rig.equations.friction_at(values.parameters))

    def _split(self, physical: Array) -> Values:
        parameters, friction, load, lag, changes = np.split(physical, self._edges)
        return Values(parameters, friction, load, lag, changes.reshape(self._changes))

    def of(self, values: Values) -> Array:
        """The inverse of `values`, within the bounds."""
        shares = (
            np.concatenate([values.parameters, values.friction, values.load, values.lag, values.changes.ravel()])
            / self._units
        )
        return np.where(self._is_log, np.log(np.where(self._is_log, shares, 1.0)), shares).clip(self.lower, self.upper)

    def errors(self, unknowns: Array, errors: Array) -> Values:
        return self._split(self._units * np.exp(unknowns * self._is_log) * errors)

    def whole(self, free_values: Array) -> Array:
        unknowns = self.start.copy()
        unknowns[self.free] = free_values
        return unknowns

    def pull(self, free_values: Array) -> Array:
        """Residuals that draw a fit gently to the guesses."""
        return (free_values - self.start[self.free]) / self._widths[self.free]

    def drawn(self, random: np.random.Generator) -> Array:
        """`start`, with the free parameters somewhere in their ranges: evenly in the logarithm, if that exists."""
        lower, upper, shares = self._rig.prior.lower, self._rig.prior.upper, random.random(len(self._rig.middle))
        is_positive = lower > 0
        ratios = np.divide(upper, lower, out=np.ones(len(lower)), where=is_positive)
        parameters = np.where(is_positive, lower * ratios**shares, lower + shares * (upper - lower))
        return np.where(self.free, self.of(replace(self.values(self.start), parameters=parameters)), self.start)

    def fix_inseparable(self, shown: Callable[[Array], Array]) -> list[list[int]]:
        """While some parameters can move together and change nothing, fix one: one that varies, or the best known.

        `shown` gives all that the data can show of the free unknowns.
        """
        rig, groups, size = self._rig, list[list[int]](), len(self._rig.middle)
        is_gain = np.count_nonzero(rig.terms[1:, :, rig.states :], axis=(1, 2)).tolist()
        while self.free.any():
            start, places = self.start[self.free], np.flatnonzero(self.free)
            slopes = np.array([shown(start + step) - shown(start - step) for step in 1e-4 * np.eye(len(start))])
            lengths = np.linalg.norm(slopes, axis=1)
            matters = lengths > 1e-9 * lengths.max()
            directions, strengths, _ = np.linalg.svd(slopes[matters] / lengths[matters, None], full_matrices=False)
            idle = np.linalg.norm(directions[:, strengths < _SINGULAR], axis=1)
            group = [int(place) for place in places[matters][idle > 1e-3] if place < size]
            if not group:
                break
            spans = (rig.spread / np.maximum(np.abs(rig.prior.center), 1e-300)).tolist()
            fixed = min(group, key=lambda index: (not rig.varies[index], round(spans[index], 2), not is_gain[index]))
            self.free[fixed] = False
            groups.append([fixed, *(index for index in group if index != fixed)])
        return groups


def _blocks(data: Array, information: Array) -> list[np.ndarray]:
    """The rows of each block of the jackknife. They are equally long, unless the fit would not stand without one.

    That is so in a step test, where two brief transients tell nearly all. The blocks then have equal leverage.
    """
    blocks = np.array_split(np.arange(len(data)), _BLOCKS)
    weighted = np.linalg.solve(information, data.T)
    if max(np.linalg.eigvals(weighted[:, block] @ data[block]).real.max() for block in blocks) < _INDISPENSABLE:
        return blocks
    leverage = np.cumsum(np.einsum("ij,ji->i", data, weighted))
    return np.split(np.arange(len(data)), leverage.searchsorted(leverage[-1] * np.arange(1, _BLOCKS) / _BLOCKS))


def standard_errors(jacobian: Array, residuals: Array, rows: int, overlap: int = 1) -> Array:
    """The larger of the formal error and the jackknife's, which also sees a rig that drifts or fits badly.

    The first `rows` are those of the data, in order of time. About `overlap` of them share their noise.
    """
    data, pull = jacobian[:rows], jacobian[rows:].T @ jacobian[rows:]
    information = data.T @ data
    formal = np.sqrt(np.linalg.inv(information / overlap + pull).diagonal())
    shifts = [
        np.linalg.solve(information - data[block].T @ data[block] + pull, data[block].T @ residuals[block])
        for block in _blocks(data, information + pull)
    ]
    return np.maximum(formal, np.sqrt(_BLOCKS - 1) * np.std(shifts, axis=0))
