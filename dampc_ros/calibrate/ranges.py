"""The parameters' ranges, from a fit: wide enough to hold the truth, and no wider where the bounds hold the misfit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.bounds import Bounds, travel_lost
from dampc_ros.calibrate.unknowns import Fit
from dampc_ros.design.gain_search import NO_ROOM
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.rigfile.rig import Rig

_STANDARD_ERRORS = 4.0  # on each side of a fitted value
_STANDARD_ERRORS_NONLINEAR = 2.0  # such a rig has no true value to hold, and the bound covers what the fit leaves
_LEAST_SHARE = 0.01  # of a fitted value, on each side: no rig is as simple as its model
_UNEVEN_FRICTION = 0.2  # of the friction: so much of it may not be Coulomb's, and have gone into the dampers
_WORTH_CLOSING = 0.02  # of the travel


class Ranges(NamedTuple):
    lower: Array
    upper: Array
    guess: Array


def _like_friction(rig: Rig, fit: Fit) -> Array:
    """(p,): for each damper, the change that at full speed does what uneven friction could; else zero."""
    velocities = rig.signals.velocities
    if rig.physics.equations:  # it would be a force like any other, and is within their bound
        return np.zeros(len(rig.middle))
    per_newton = np.where(rig.physics.divided[velocities], 1.0, 1 / rig.masses_at(fit.values.parameters))
    forces = np.abs(rig.terms[1:, velocities][..., velocities]) @ rig.scale[velocities] / per_newton
    shares = (forces / np.maximum(_UNEVEN_FRICTION * fit.values.friction, 1e-100)).max(axis=1, initial=0.0)
    return np.divide(1.0, shares, out=np.zeros(len(shares)), where=shares > 0)


def _like_damping(rig: Rig, fit: Fit, period: float) -> Array:
    """(p,): for each mass, what its dampers would pass for if they acted a quarter of a row early or late."""
    value, velocities = fit.values.parameters, rig.signals.velocities
    damping = np.abs(rig.matrices(value)[velocities, velocities]) * rig.masses_at(value)
    return (rig.physics.divides[:, velocities] * damping).max(axis=1, initial=0.0) * period / 4


def fitted_ranges(rig: Rig, fit: Fit, period: float) -> Ranges:
    """The old ranges still apply, unless the data speak against them."""
    value, old = fit.values.parameters, rig.prior
    count = _STANDARD_ERRORS_NONLINEAR * np.sqrt(1 - fit.nonlinear) if fit.nonlinear else _STANDARD_ERRORS
    half = np.maximum(count * fit.errors.parameters, _LEAST_SHARE * np.abs(value))
    half = np.maximum(half, _like_friction(rig, fit)) + _like_damping(rig, fit, period)
    half[fit.errors.parameters == 0] = 0.0  # it was not fitted
    lower, upper = value - half, value + half
    lower = np.where(rig.physics.is_inertia, np.maximum(lower, 0.1 * np.minimum(value, old.upper)), lower)
    agrees = np.abs(value - value.clip(old.lower, old.upper)) <= half / 2
    lower, upper = np.where(agrees, [lower.clip(old.lower, None), upper.clip(None, old.upper)], [lower, upper])
    seen = np.vstack([lower, upper, old.lower, old.upper, fit.values.by_recording])
    lower, upper = np.where(rig.varies, [seen.min(axis=0), seen.max(axis=0)], [lower, upper])
    return Ranges(lower, upper, value.clip(lower, upper))


def unexcited(rig: Rig, fit: Fit, ranges: Ranges) -> np.ndarray:
    """(p,) of bool: the parameters that the data alone would not place within their old ranges."""
    old = rig.prior
    old_width, width = old.upper - old.lower, np.minimum(ranges.upper, old.upper) - np.maximum(ranges.lower, old.lower)
    is_loose = 2 * _STANDARD_ERRORS * fit.errors.parameters > 0.9 * old_width
    return (width > 0.9 * old_width) & is_loose & ~rig.varies


def counted_once(fitted: Rig, fit: Fit, ranges: Ranges, kept: np.ndarray, bounds: Bounds, rate: float) -> Ranges | None:
    """Narrow ranges about the guesses, but for those `kept`; or None if `ranges` are to stay.

    A rig that its model lacks a curve of has no true values. Its standard errors are large for the very reason that the
    bounds are, and those explain every reading at the guesses, so wide ranges would count that misfit twice.
    Equations that lack no curve keep their ranges, unless only narrow ones give a design.
    """
    if not (fit.nonlinear or fitted.physics.equations):
        return None
    half = np.where(kept, np.inf, _LEAST_SHARE * np.abs(ranges.guess))
    narrow = Ranges(
        np.maximum(ranges.lower, ranges.guess - half), np.minimum(ranges.upper, ranges.guess + half), ranges.guess
    )
    wide_cost, narrow_cost = (
        travel_lost(replace(fitted, prior=Estimate.box(*each)), bounds, rate) for each in (ranges, narrow)
    )
    is_needed = fit.nonlinear or narrow_cost < NO_ROOM <= wide_cost
    return narrow if is_needed and narrow_cost < wide_cost - _WORTH_CLOSING else None
