"""A chain's parameters, friction, load and lag, by least squares on the force balance of each mass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.optimize import least_squares

from dampc_ros.arrays import Array
from dampc_ros.calibrate.windows import OVERLAP, Windows
from dampc_ros.errors import InputError
from dampc_ros.rigfile.rig import Rig

LONGEST_LAG = 10.0  # samples
POOR_FIT = 0.5  # a misfit
_MASS_SPAN = 10.0  # of the logarithm of a mass, about its guess
_BLOCKS = 10  # of the recording, each of which the jackknife leaves out once
_SINGULAR = 1e-5
_LEAST_WINDOWS = 40  # in which each mass slides
# A rig is taken for nonlinear if a curve in its position and input explains this share of the variance that is left,
_CURVED_SHARE = 0.25
_CURVED_SIZE = 0.05  # and that curve is as large as this share of what drives the mass


@dataclass(frozen=True)
class Values:
    """The unknowns of a chain, or their standard errors, in physical units."""

    parameters: Array
    friction: Array  # (masses,)
    load: Array  # (masses,): beyond the file's
    lag: Array  # (inputs,)


@dataclass(frozen=True)
class Fit:
    values: Values
    errors: Values
    inseparable: list[list[int]]  # groups of parameters; the first of each was fixed at its guess
    unexplained: Array  # (masses,): the r.m.s. force that the fit leaves
    left: Array  # (windows, masses): that force itself while the mass slides, and NaN otherwise
    misfit: Array  # (masses,): its size against the motor's force or, with no motor, against the mass's inertia
    error: float  # the largest r.m.s. acceleration that is left, as a share of all that the mass has
    nonlinear: float  # the share of its variance that is a curve in the position and the input; 0 if that is slight


def driven_masses(rig: Rig) -> np.ndarray:
    """(masses,) of bool: those that have a motor."""
    return np.asarray(rig.terms[:, rig.signals.velocities, rig.states :].any(axis=(0, 2)))


def _strongest_push(rig: Rig, parameters: Array) -> float:
    """The largest force of any motor."""
    pushes = np.abs(rig.matrices(parameters)[rig.signals.velocities, rig.states :]) * rig.masses_at(parameters)[:, None]
    return float(max((pushes * rig.scale[rig.states :]).max(), 1e-100))


class _Balance:
    """The error of each mass's acceleration, for unknowns of about unit size, in the order of `Values`.

    A mass is there as its logarithm.
    """

    def __init__(self, rig: Rig, windows: Windows) -> None:
        self.rig, self.windows = rig, windows
        self._states = rig.signals.placed(windows.positions, windows.velocities)
        guess, is_mass, joints = rig.rough_guess, rig.physics.is_mass, len(rig.signals.joints)
        self._edges = np.cumsum([len(guess), joints, joints])

        def stacked(*parts: Array | float) -> Array:
            sizes = (len(guess), joints, joints, rig.inputs)
            return np.concatenate([np.broadcast_to(part, size) for part, size in zip(parts, sizes, strict=True)])

        sizes = np.where(guess != 0, np.abs(guess), rig.spread)
        force = _strongest_push(rig, guess)
        self._units, self._is_log = stacked(sizes, force, force, rig.sample_time), stacked(is_mass, 0, 0, 0) > 0
        self.start = stacked(np.where(is_mass, 0.0, guess / sizes), 0.01, 0.0, 0.2)
        self.lower = stacked(np.where(is_mass, -_MASS_SPAN, -np.inf), 0.0, -np.inf, 0.0)
        self.upper = stacked(np.where(is_mass, _MASS_SPAN, np.inf), np.inf, np.inf, LONGEST_LAG)
        # The user's ranges weigh as little as one window: they settle only what the data leave open.
        self.widths = stacked(2 * rig.spread / sizes, 1.0, 1.0, LONGEST_LAG)
        is_load = ~rig.terms[1:].any(axis=(1, 2))
        named_load = np.count_nonzero(rig.physics.constants[1:][is_load][:, rig.signals.velocities], axis=0)
        self.free = stacked(rig.prior.upper - rig.prior.lower, 1.0, 1.0 * (named_load == 0), 1.0) > 0
        self.noise = np.maximum(windows.accelerations.std(axis=0), 1e-100)
        self._as_forces_from: Array | None = None

    def values(self, unknowns: Array) -> Values:
        physical = self._units * np.where(self._is_log, np.exp(unknowns * self._is_log), unknowns)
        return Values(*np.split(physical, self._edges))

    def errors(self, unknowns: Array, errors: Array) -> Values:
        return Values(*np.split(self._units * np.exp(unknowns * self._is_log) * errors, self._edges))

    def accelerations_left(self, unknowns: Array) -> Array:
        """(windows, masses)."""
        rig, windows, values = self.rig, self.windows, self.values(unknowns)
        rates = rig.physics.matrices(values.parameters)[rig.signals.velocities]
        modelled = np.hstack([self._states, windows.forces(tuple(values.lag))]) @ rates[:, :-1].T + rates[:, -1]
        modelled += (values.load - values.friction * windows.directions) / rig.masses_at(values.parameters)
        return windows.accelerations - modelled

    def drives(self, unknowns: Array) -> Array:
        """(masses,): the r.m.s. acceleration that its motors give each mass or, with none, all that it has."""
        windows, values = self.windows, self.values(unknowns)
        gains = self.rig.matrices(values.parameters)[self.rig.signals.velocities, self.rig.states :]
        driven = windows.forces(tuple(values.lag)) @ gains.T
        is_driven = driven_masses(self.rig)
        return np.maximum(np.sqrt(np.mean(np.where(is_driven, driven, windows.accelerations) ** 2, axis=0)), 1e-100)

    def _inertias(self, unknowns: Array) -> Array:
        parameters = self.values(unknowns).parameters
        return self.rig.masses_at(parameters) / _strongest_push(self.rig, parameters)

    def weigh_as_forces(self, unknowns: Array) -> None:
        """From now on, an error counts by the input that would make it. At `unknowns`, nothing changes."""
        self._as_forces_from = self._inertias(unknowns)

    def whole(self, free_values: Array) -> Array:
        unknowns = self.start.copy()
        unknowns[self.free] = free_values
        return unknowns

    def residuals(self, free_values: Array) -> Array:
        """In units of their noise: those of each window in which the mass slides, then the pull of the guesses."""
        unknowns = self.whole(free_values)
        weights = 1.0 if self._as_forces_from is None else self._inertias(unknowns) / self._as_forces_from
        left = (self.accelerations_left(unknowns) * weights / self.noise)[self.windows.sliding]
        return np.concatenate([left, (free_values - self.start[self.free]) / self.widths[self.free]])


def _fix_inseparable(balance: _Balance) -> list[list[int]]:
    """While some parameters can move together and change nothing, fix the best known of them at its guess."""
    rig, groups, size = balance.rig, list[list[int]](), len(balance.rig.middle)
    is_gain = np.count_nonzero(rig.terms[1:, :, rig.states :], axis=(1, 2)).tolist()
    while True:
        start, places = balance.start[balance.free], np.flatnonzero(balance.free)
        steps = 1e-4 * np.eye(len(start))
        slopes = np.array([balance.residuals(start + step) - balance.residuals(start - step) for step in steps])
        slopes = slopes[:, : -len(start)]
        lengths = np.linalg.norm(slopes, axis=1)
        matters = lengths > 1e-9 * lengths.max()
        directions, strengths, _ = np.linalg.svd(slopes[matters] / lengths[matters, None], full_matrices=False)
        idle = np.linalg.norm(directions[:, strengths < _SINGULAR], axis=1)
        group = [int(place) for place in places[matters][idle > 1e-3] if place < size]
        if not group:
            return groups
        spans = (rig.spread / np.maximum(np.abs(rig.prior.center), 1e-300)).tolist()
        fixed = min(group, key=lambda index: (round(spans[index], 2), not is_gain[index]))
        balance.free[fixed] = False
        groups.append([fixed, *(index for index in group if index != fixed)])


def _standard_errors(jacobian: Array, residuals: Array, rows: int) -> Array:
    """The larger of the formal error and the jackknife's, which also sees a rig that drifts or fits badly."""
    data, pull = jacobian[:rows], jacobian[rows:].T @ jacobian[rows:]
    information = data.T @ data
    formal = np.sqrt(np.linalg.inv(information / OVERLAP + pull).diagonal())
    shifts = [
        np.linalg.solve(information - data[block].T @ data[block] + pull, data[block].T @ residuals[block])
        for block in np.array_split(np.arange(rows), _BLOCKS)
    ]
    return np.maximum(formal, np.sqrt(_BLOCKS - 1) * np.std(shifts, axis=0))


def _sizes(left: Array) -> Array:
    """(masses,): the r.m.s. of each column, with its rare extremes cut down."""
    return np.sqrt(np.nanmean(np.minimum(left**2, np.nanquantile(left**2, 0.98, axis=0)), axis=0))


def _curved_share(windows: Windows, left: Array, drives: Array) -> float:
    """How much of the accelerations `left` a stiffening spring, a dead zone or the like explains, if that matters."""
    shares, inputs = [0.0], windows.forces((0.0,) * windows.grid.inputs.shape[1])
    for mass, sliding in enumerate(windows.sliding.T):
        causes, errors = np.column_stack([windows.positions[:, mass], inputs])[sliding], left[sliding, mass]
        causes = (causes - causes.mean(axis=0)) / np.maximum(np.ptp(causes, axis=0), 1e-100)
        curves = legvander(2 * causes, 4).reshape(len(causes), -1)
        explained = (curves @ np.linalg.lstsq(curves, errors, rcond=1e-6)[0]).std()
        if explained > max(np.sqrt(_CURVED_SHARE) * errors.std(), _CURVED_SIZE * drives[mass]):
            shares.append((explained / errors.std()) ** 2)
    return max(shares)


def _solve(balance: _Balance, found: Array, losses: tuple[str, ...]) -> tuple[Any, Array]:
    """Fit from `found` with each loss in turn, each time weighing every mass by the noise that the last fit left.

    Gives SciPy's result, and the (windows, masses) accelerations left, which are NaN where a mass does not slide.
    """
    windows, limits = balance.windows, (balance.lower[balance.free], balance.upper[balance.free])
    for loss in losses:
        result = least_squares(
            balance.residuals, found, bounds=limits, loss=loss, f_scale=1.5, x_scale="jac", max_nfev=100, ftol=1e-6
        )
        found = result.x
        left = np.where(windows.sliding, balance.accelerations_left(balance.whole(found)), np.nan)
        balance.noise = np.maximum(1.48 * np.nanmedian(np.abs(left), axis=0), 1e-6 * windows.accelerations.std(axis=0))
    return result, left


def fit_chain(rig: Rig, windows: Windows) -> Fit:
    """The values that explain `windows` best, from anywhere within about a factor of ten.

    Random forces and noise leave the errors of the accelerations unbiased, so those are minimised. A rig that is
    clearly nonlinear has no true values; it gets the ones that leave the least force for the controller to fight.
    """
    for joint, count in zip(rig.signals.joints, windows.sliding.sum(axis=0), strict=True):
        if count < _LEAST_WINDOWS:
            raise InputError(f"'{joint}' hardly ever slides in this recording: record longer, or with larger pushes")
    balance = _Balance(rig, windows)
    inseparable = _fix_inseparable(balance)
    result, left = _solve(balance, balance.start[balance.free], ("linear", "linear", "soft_l1", "soft_l1"))
    drives = balance.drives(balance.whole(result.x))
    misfit = _sizes(left) / drives
    nonlinear = _curved_share(windows, left, drives) if misfit.max() < POOR_FIT else 0.0
    if nonlinear:
        balance.weigh_as_forces(balance.whole(result.x))
        result, left = _solve(balance, result.x, ("linear",))
    errors, unknowns = np.zeros(len(balance.start)), balance.whole(result.x)
    errors[balance.free] = _standard_errors(result.jac, result.fun.clip(-3, 3), int(windows.sliding.sum()))
    values = balance.values(unknowns)
    masses = rig.masses_at(values.parameters)
    return Fit(
        values=values,
        errors=balance.errors(unknowns, errors),
        inseparable=inseparable,
        unexplained=balance.noise * masses,
        left=left * masses,
        misfit=misfit,
        error=float((_sizes(left) / np.maximum(windows.accelerations.std(axis=0), 1e-100)).max()),
        nonlinear=nonlinear,
    )


def trial_fit(rig: Rig, windows: Windows | None) -> Fit | None:
    """`fit_chain` for a part or a variant of a recording; None if that holds too little."""
    try:
        return fit_chain(rig, windows) if windows else None
    except InputError:
        return None
