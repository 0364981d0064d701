"""A chain's parameters, friction, load and lag, by least squares on the force balance of each mass."""

import copy
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from dampc_ros.arrays import Array
from dampc_ros.calibrate.misfit import curved_share, slides_one_way
from dampc_ros.calibrate.unknowns import POOR_FIT, Fit, Unknowns, largest_force, standard_errors
from dampc_ros.calibrate.windows import OVERLAP, Windows
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description

_LEAST_WINDOWS = 40  # in which each mass slides
_BRISK = 0.3  # of a mass's r.m.s. speed
_FAR_BETTER = 0.1  # of the noise that a fit leaves


def driven_masses(rig: Description) -> np.ndarray:
    """(masses,) of bool: those that have a motor."""
    return np.asarray(rig.terms[:, rig.signals.velocities, rig.states :].any(axis=(0, 2)))


class _Balance(Unknowns):
    """The error of each mass's acceleration."""

    def __init__(self, rig: Description, windows: Windows) -> None:
        super().__init__(rig)
        self.rig, self.windows, self.counted = rig, windows, windows.sliding
        self._states = rig.signals.placed(windows.positions, windows.velocities)
        self.noise = np.maximum(windows.accelerations.std(axis=0), 1e-100)
        self._as_forces_from: Array | None = None

    def accelerations_left(self, unknowns: Array) -> Array:
        """(windows, masses): each measured acceleration, less the model's at these `unknowns`."""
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
        return self.rig.masses_at(parameters) / largest_force(self.rig, parameters)

    def weigh_as_forces(self, unknowns: Array) -> None:
        """From now on, an error counts by the input that would make it. At `unknowns`, nothing changes."""
        self._as_forces_from = self._inertias(unknowns)

    def residuals(self, free_values: Array) -> Array:
        """In units of their noise: those of the windows that are `counted`, then the pull of the guesses."""
        unknowns = self.whole(free_values)
        weights = 1.0 if self._as_forces_from is None else self._inertias(unknowns) / self._as_forces_from
        left = (self.accelerations_left(unknowns) * weights / self.noise)[self.counted]
        return np.concatenate([left, self.pull(free_values)])


def _sizes(left: Array) -> Array:
    """(masses,): the r.m.s. of each column, with its rare extremes cut down."""
    return np.sqrt(np.nanmean(np.minimum(left**2, np.nanquantile(left**2, 0.98, axis=0)), axis=0))


def _solve(balance: _Balance, found: Array, losses: tuple[str, ...]) -> tuple[Any, Array]:
    """Fit from `found` with each loss in turn, each time weighing every mass by the noise that the last fit left.

    Gives SciPy's result, and the (windows, masses) accelerations left, which are NaN where they do not count.
    """
    windows, limits = balance.windows, (balance.lower[balance.free], balance.upper[balance.free])
    for loss in losses:
        result = least_squares(
            balance.residuals, found, bounds=limits, loss=loss, f_scale=1.5, x_scale="jac", max_nfev=100, ftol=1e-6
        )
        found = result.x
        left = np.where(balance.counted, balance.accelerations_left(balance.whole(found)), np.nan)
        # At a steady speed the rounding repeats and leaves nothing, which would make an outlier of every transient.
        least = np.maximum(windows.rounding / 2, 1e-6 * windows.accelerations.std(axis=0))
        balance.noise = np.maximum(1.48 * np.nanmedian(np.abs(left), axis=0), least)
    return result, left


def _at_brisk_speeds(balance: _Balance, found: Array) -> tuple[_Balance, Any] | None:
    """The fit without the slow windows, if it is far better. Friction is least like Coulomb's in those."""
    brisk, speeds = copy.copy(balance), np.abs(balance.windows.velocities)
    brisk.counted = balance.counted & (speeds > _BRISK * np.sqrt((speeds**2).mean(axis=0)))
    if brisk.counted.sum(axis=0).min() < _LEAST_WINDOWS:
        return None
    result, _ = _solve(brisk, found, ("linear", "soft_l1"))
    return (brisk, result) if (brisk.noise < _FAR_BETTER * balance.noise).any() else None


def fit_chain(rig: Description, windows: Windows) -> Fit:
    """The values that explain `windows` best, from anywhere within about a factor of ten.

    Random forces and noise leave the errors of the accelerations unbiased, so those are minimised. A rig that is
    clearly nonlinear has no true values; it gets the ones that leave the least force for the controller to fight.
    """
    for joint, count in zip(rig.signals.joints, windows.sliding.sum(axis=0), strict=True):
        if count < _LEAST_WINDOWS:
            raise InputError(f"'{joint}' hardly ever slides in this recording: record longer, or with larger pushes")
    balance, one_way = _Balance(rig, windows), slides_one_way(windows.directions, windows.sliding)
    balance.fix_loads(one_way)  # it could not be told from the friction
    inseparable = balance.fix_inseparable(lambda free: balance.residuals(free)[: -len(free)])
    result, left = _solve(balance, balance.start[balance.free], ("linear", "linear", "soft_l1", "soft_l1"))
    drives = balance.drives(balance.whole(result.x))
    misfit = _sizes(left) / drives
    nonlinear = (
        curved_share(windows.positions, windows.forces((0.0,) * rig.inputs), left, drives)
        if misfit.max() < POOR_FIT
        else 0.0
    )
    if nonlinear:
        balance.weigh_as_forces(balance.whole(result.x))
        result, left = _solve(balance, result.x, ("linear",))
    noise, error = balance.noise, (_sizes(left) / np.maximum(windows.accelerations.std(axis=0), 1e-100)).max()
    if not nonlinear and misfit.max() < POOR_FIT and (brisk := _at_brisk_speeds(balance, result.x)):
        balance, result = brisk
        left = np.where(windows.sliding, balance.accelerations_left(balance.whole(result.x)), np.nan)
    errors, unknowns = np.zeros(len(balance.start)), balance.whole(result.x)
    errors[balance.free] = standard_errors(result.jac, result.fun.clip(-3, 3), int(balance.counted.sum()), OVERLAP)
    values = balance.values(unknowns)
    masses = rig.masses_at(values.parameters)
    return Fit(
        values=values,
        errors=balance.errors(unknowns, errors),
        inseparable=inseparable,
        unexplained=noise * masses,
        misfit=misfit,
        error=float(error),
        nonlinear=nonlinear,
        windows=windows,
        left=left * masses,
        one_way=one_way,
    )
