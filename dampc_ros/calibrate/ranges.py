"""The parameters' ranges, from a fit: wide enough to hold the truth, and no wider where the bounds hold the misfit."""

from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.bounds import DisturbanceBounds, travel_lost
from dampc_ros.calibrate.misfit import ENTANGLED
from dampc_ros.calibrate.unknowns import Fit
from dampc_ros.design.gain_search import NO_ROOM
from dampc_ros.model.description import Description
from dampc_ros.model.equations.batched import Batched
from dampc_ros.model.equations.terms import multiplied_out
from dampc_ros.model.parameter_set import Estimate

_STANDARD_ERRORS = 4.0  # on each side of a fitted value
_STANDARD_ERRORS_NONLINEAR = 2.0  # such a rig has no true value to hold, and the bound covers what the fit leaves
_LEAST_SHARE = 0.01  # of a fitted term, on each side: no rig is as simple as its model
_PROBES = 64  # points within the limits
_UNEVEN_FRICTION = 0.2  # of the friction: so much of it may not be Coulomb's, and have gone into the dampers
_WORTH_CLOSING, _WORTH_PINNING = 0.02, 0.1  # of the travel
_ALL_BUT = 1.05  # times the least width: a range that is as narrow as it can be


class Ranges(NamedTuple):
    lower: Array
    upper: Array
    guess: Array


def _like_friction(rig: Description, fit: Fit) -> Array:
    """(p,): for each damper, the change that at full speed does what uneven friction could; else zero."""
    velocities = rig.signals.velocities
    if rig.physics.holds_friction:  # it would be a force like any other, and is within their bound
        return np.zeros(len(rig.middle))
    per_newton = np.where(rig.physics.divided[velocities], 1.0, 1 / rig.masses_at(fit.values.parameters))
    forces = np.abs(rig.terms[1:, velocities][..., velocities]) @ rig.scale[velocities] / per_newton
    shares = (forces / np.maximum(_UNEVEN_FRICTION * fit.values.friction, 1e-100)).max(axis=1, initial=0.0)
    return np.divide(1.0, shares, out=np.zeros(len(shares)), where=shares > 0)


def _like_damping(rig: Description, fit: Fit, period: float) -> Array:
    """(p,): for each mass, what its dampers would pass for if they acted a quarter of a row early or late."""
    value, velocities = fit.values.parameters, rig.signals.velocities
    damping = np.abs(rig.matrices(value)[velocities, velocities]) * rig.masses_at(value)
    return (rig.physics.divides[:, velocities] * damping).max(axis=1, initial=0.0) * period / 4


def least_widths(rig: Description, values: Array) -> Array:
    """(p,): the least half-width of each range about `values`, by its effect.

    The parameters of a term of the equations share a change of that term by `_LEAST_SHARE`. So one inside an
    exponential gets far less than that share of itself.
    """
    least = _LEAST_SHARE * np.abs(values)
    if rig.physics.is_linear:  # each term of a chain or a matrix has one parameter, as a factor
        return least
    symbols, random = rig.equations.symbols(), np.random.default_rng(0)
    points = random.uniform(rig.lower, rig.upper, (_PROBES, len(rig.lower)))
    for residual in rig.equations.true.residual(*symbols).elements():
        for term in multiplied_out(residual, symbols.signals):
            found = Batched(ca.vertcat(*symbols), ca.vertcat(term.value, ca.gradient(term.value, symbols.parameters)))
            size, *slopes = np.linalg.norm(found(np.ones((_PROBES, symbols.highest.numel())), points, values), axis=0)
            is_shared = (np.array(slopes) > 0) & (rig.prior.upper > rig.prior.lower)
            if size > 0 and is_shared.any():
                least[is_shared] = np.fmin(
                    least[is_shared], _LEAST_SHARE * size / np.array(slopes)[is_shared] / is_shared.sum()
                )
    return least


def _confidence(fit: Fit, count: float, ends: Array) -> Array:
    """(2, p): how far below and above its fit each parameter can be, within `count` standard errors.

    That is the extent of the confidence ellipsoid, cut to the (2, p) `ends` of any one parameter at a time. So if the
    data hardly show a damper, its old range still narrows those whose errors go with its own.
    """
    errors = fit.errors.parameters
    correlations = np.multiply.outer([-1, 1], np.clip(fit.correlations * (1 - np.eye(len(errors))), -1, 1))
    room = ((ends - fit.values.parameters) / np.maximum(errors, 1e-300)).clip(-count, count)
    room[:, room[1] - room[0] < count / 4] = [[-count], [count]]  # next to nothing is left: the two may be at odds
    others = (count * correlations).clip(*room)  # where each other one is, as this one goes farthest
    reach = correlations * others + np.sqrt((1 - correlations**2) * (count**2 - others**2))
    return np.where(correlations != 0, reach, count).min(axis=2, initial=count) * errors


def fitted_ranges(rig: Description, fit: Fit, period: float) -> Ranges:
    """The old ranges still apply, unless the data speak against them."""
    value, old = fit.values.parameters, rig.prior
    count = _STANDARD_ERRORS_NONLINEAR * np.sqrt(1 - fit.nonlinear) if fit.nonlinear else _STANDARD_ERRORS
    least, beyond = np.maximum(least_widths(rig, value), _like_friction(rig, fit)), _like_damping(rig, fit, period)
    least, beyond = np.array([least, beyond]) * (fit.errors.parameters > 0)  # or it was not fitted
    half = np.maximum(count * fit.errors.parameters, least) + beyond
    agrees = np.abs(value - value.clip(old.lower, old.upper)) <= half / 2
    below, above = _confidence(fit, count, np.where(agrees, [old.lower, old.upper], [[-np.inf], [np.inf]]))
    lower, upper = value - np.maximum(below, least) - beyond, value + np.maximum(above, least) + beyond
    lower = np.where(rig.physics.is_inertia, np.maximum(lower, 0.1 * np.minimum(value, old.upper)), lower)
    lower, upper = np.where(agrees, [lower.clip(old.lower, None), upper.clip(None, old.upper)], [lower, upper])
    seen = np.vstack([lower, upper, old.lower, old.upper, fit.values.by_recording])
    lower, upper = np.where(rig.varies, [seen.min(axis=0), seen.max(axis=0)], [lower, upper])
    return Ranges(lower, upper, value.clip(lower, upper))


def unexcited(rig: Description, fit: Fit, ranges: Ranges) -> np.ndarray:
    """(p,) of bool: the parameters that the data alone would not place within their old ranges."""
    old = rig.prior
    old_width, width = old.upper - old.lower, np.minimum(ranges.upper, old.upper) - np.maximum(ranges.lower, old.lower)
    is_loose = 2 * _STANDARD_ERRORS * fit.errors.parameters > 0.9 * old_width
    return (width > 0.9 * old_width) & is_loose & ~rig.varies


def counted_once(
    fitted: Description, fit: Fit, ranges: Ranges, kept: np.ndarray, bounds: DisturbanceBounds, rate: float
) -> Ranges | None:
    """Narrow ranges about the guesses, but for those `kept`; or None if `ranges` are to stay.

    A rig that its model lacks a curve of has no true values. Its standard errors are large for the very reason that the
    bounds are, and those explain every reading at the guesses, so wide ranges would count that misfit twice.
    Parameters that only act together would each cost their whole range, although the data fix their joint effect.
    Any others keep their ranges, unless only narrow ones give a design.
    """
    if fitted.physics.is_linear and not fit.nonlinear:
        return None
    half = np.where(kept, np.inf, least_widths(fitted, ranges.guess))

    def closed(which: np.ndarray) -> Ranges:
        width = np.where(which, half, np.inf)
        return Ranges(
            np.maximum(ranges.lower, ranges.guess - width), np.minimum(ranges.upper, ranges.guess + width), ranges.guess
        )

    def cost(tried: Ranges) -> float:
        return travel_lost(replace(fitted, prior=Estimate.box(*tried)), bounds, rate)

    is_wide = ranges.upper - ranges.lower > _ALL_BUT * 2 * half
    if not is_wide.any():
        return None
    is_entangled = np.abs(fit.correlations * (1 - np.eye(len(half)))) > ENTANGLED
    wide_cost, together = cost(ranges), is_wide & is_entangled.any(axis=1)
    if (
        not fit.nonlinear
        and together.any()
        and cost(narrow := closed(together)) < min(wide_cost - _WORTH_PINNING, NO_ROOM)
    ):
        return narrow
    if not fit.nonlinear and wide_cost < NO_ROOM:
        return None
    narrow_cost = cost(narrow := closed(is_wide))
    return narrow if narrow_cost < min(wide_cost - _WORTH_CLOSING, np.inf if fit.nonlinear else NO_ROOM) else None
