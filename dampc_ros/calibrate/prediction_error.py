"""The fit of any rig whose state must be smoothed out of its readings: by maximum likelihood."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from dampc_ros.arrays import Array
from dampc_ros.calibrate import output_error
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.likelihood import Likelihood
from dampc_ros.calibrate.misfit import curved_share, entangled, slides_one_way
from dampc_ros.calibrate.row_models import equation_of_each_force
from dampc_ros.calibrate.separability import fix_inseparable
from dampc_ros.calibrate.smoothing import has_hidden_curves
from dampc_ros.calibrate.unknowns import POOR_FIT, Fit, Unknowns, Values, standard_errors
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description

_COARSE_ROWS, _SCANNED_ROWS = 1500, 4000
# The most rows in a sample, and in all, of the last descents. Each row of nonlinear equations costs far more.
_FINE, _FINE_NONLINEAR = (10, 20_000), (5, 8000)
_STARTS = 6
_SCAN_STEP = 0.3  # of the logarithm of a mass
_ASTRAY = 2.0  # a factor beyond the end of a range
_ROUNDS = 8  # at most, of finding which way each mass slides, and fitting again
_MOST_HARD_ROUNDS = 25  # the same, of following the path of a hidden state in which the equations are nonlinear
_SETTLED = 0.002  # of an unknown: a round that moves none by more is the last
_STILL = 1e-3  # of a limit: the least that a state is taken to move
_SAME_COST = 0.01
_NO_MODEL = "no model near the file's ranges can be fitted: check the columns, their units and the ranges"


class _Descent(NamedTuple):
    cost: float
    whole: Array  # the unknowns at which it ended


def _descent(
    rig: Description, unknowns: Unknowns, grid: Grid, resolution: Array, whole: Array, rounds: int
) -> _Descent:
    """From `whole`. The first of the `rounds` leaves out friction."""
    likelihood = Likelihood(rig, unknowns, grid, resolution)
    try:
        likelihood.look(unknowns.values(whole), at_friction=False)
        cost = np.inf
        for number in range(_MOST_HARD_ROUNDS if likelihood.is_hard else rounds):
            whole = likelihood.improved(whole, most_steps=6 if likelihood.is_hard else 20)[0]
            likelihood.look(unknowns.values(whole), at_friction=True)
            before, cost = cost, likelihood.cost(unknowns.values(whole))
            if number + 1 >= rounds and cost > before - _SAME_COST / 4:
                break
        return _Descent(cost, whole)
    except (np.linalg.LinAlgError, ValueError):
        return _Descent(np.inf, whole)


def _hidden_driven_mass(rig: Description, unknowns: Unknowns) -> int | None:
    """The parameter that is the mass of a motor with no encoder, if that is to be fitted."""
    signals, size = rig.signals, len(rig.middle)
    for joint, name in enumerate(signals.joints):
        if name in signals.inputs and joint not in signals.measured_joints:
            owners = np.flatnonzero(rig.physics.divides[:, signals.velocities[joint]] * unknowns.free[:size])
            return int(owners[0]) if len(owners) else None
    return None


def _along_a_mass(rig: Description, unknowns: Unknowns, grid: Grid, resolution: Array, mass: int) -> _Descent:
    """The best of descents with that parameter held at values across its range.

    Seen from the far end, a light motor on a soft spring moves much as a heavy one on a stiff spring. Only friction
    tells them apart, and only near the truth, so a free descent loses its way.
    """
    tried = []

    def cost(logarithm: float) -> float:
        held = unknowns.holding(mass, logarithm)
        tried.append(_descent(rig, held, grid, resolution, held.start, rounds=3))
        return tried[-1].cost

    ends = np.log(np.array([rig.prior.lower[mass], rig.prior.upper[mass]]) / rig.rough_guess[mass])
    places = np.linspace(ends[0], ends[1], int(np.ceil(np.ptp(ends) / _SCAN_STEP)) + 1)
    best = places[np.argmin([cost(place) for place in places])]
    minimize_scalar(cost, bounds=(best - _SCAN_STEP, best + _SCAN_STEP), method="bounded", options={"xatol": 0.01})
    return min(tried, key=lambda descent: descent.cost)


def _outside(rig: Description, values: Values) -> int:
    """The number of parameters that are outside their ranges."""
    return int(((values.parameters < rig.prior.lower) | (values.parameters > rig.prior.upper)).sum())


def _from_anywhere(rig: Description, unknowns: Unknowns, grid: Grid, resolution: Array) -> Array:
    """The best of a few descents on a coarse grid, from the guess and from elsewhere in the ranges."""
    random, best = np.random.default_rng(0), _Descent(np.inf, unknowns.start)
    coarse = grid.coarser(max(grid.rows_per_sample // 2, 1)).liveliest(_COARSE_ROWS)
    for number in range(_STARTS):
        found = _descent(rig, unknowns, coarse, resolution, unknowns.drawn(random) if number else unknowns.start, 2)
        if not abs(found.cost - best.cost) < _SAME_COST:
            best = min(best, found, key=lambda descent: descent.cost)
            continue
        # Two starts have found the same, or two lags in either order. With a hidden curve, both may well be wrong.
        best = min(best, found, key=lambda descent: (_outside(rig, unknowns.values(descent.whole)), descent.cost))
        if not has_hidden_curves(rig):
            break
    if not np.isfinite(best.cost):
        raise InputError(_NO_MODEL)
    return best.whole


def require_plausible(rig: Description, parameters: Array) -> None:
    """A wrong model of the hidden states can explain the readings too, and would make their limits worthless."""
    lower, upper = rig.prior.lower, rig.prior.upper
    is_astray = rig.physics.is_inertia & ((parameters < lower / _ASTRAY) | (parameters > upper * _ASTRAY))
    kind, cure = ("masses", "weigh that mass") if rig.forces_share_a_unit else ("states", "measure that value")
    for index in np.flatnonzero(is_astray) if len(rig.signals.unmeasured) else ():
        raise InputError(
            f"the fit puts {rig.parameter_names[index]} at {parameters[index]:.3g}, far outside its range, and not all "
            f"{kind} are measured. Check the units and the range, or {cure} and give it as a number"
        )


def _with_least_at_lower_end(rig: Description, unknowns: Unknowns, whole: Array, fixed: list[int]) -> Array:
    """Of a parameter that varies, recordings may show only the changes. The least is then put at its lower end."""
    values = unknowns.values(whole)
    is_loose = np.isin(np.arange(len(rig.middle)), fixed) & rig.varies & ~rig.is_guessed
    least = rig.prior.lower - values.changes.min(axis=0, initial=0.0)
    moved = unknowns.of(replace(values, parameters=np.where(is_loose, least, values.parameters)))
    unknowns.start[np.flatnonzero(is_loose)] = moved[np.flatnonzero(is_loose)]
    return np.where(unknowns.free, whole, unknowns.start)


def fit_by_smoothing(rig: Description, grid: Grid, resolution: Array, near: Fit | None = None) -> Fit:
    """The values that explain `grid` best, from anywhere within about a factor of ten, or from a fit `near` them."""
    unknowns = Unknowns(rig, len(grid.recordings))
    unknowns.keep_signs()
    inseparable = fix_inseparable(rig, unknowns)
    fixed = [group[0] for group in inseparable]
    _with_least_at_lower_end(rig, unknowns, unknowns.start, fixed)
    most_a_sample, most_rows = _FINE if rig.physics.is_linear else _FINE_NONLINEAR
    fine = grid.coarser(-(-grid.rows_per_sample // most_a_sample)).liveliest(most_rows)
    if near is not None:
        whole = unknowns.of(near.values)
    elif (mass := _hidden_driven_mass(rig, unknowns)) is not None:
        whole = _along_a_mass(rig, unknowns, fine.liveliest(_SCANNED_ROWS), resolution, mass).whole
    else:
        whole = _from_anywhere(rig, unknowns, grid, resolution)
    likelihood = Likelihood(rig, unknowns, fine, resolution)
    try:
        likelihood.look(unknowns.values(whole), at_friction=True)
        for _ in range(_ROUNDS if near is None else 1):
            before, whole = whole, _with_least_at_lower_end(rig, unknowns, whole, fixed)
            likelihood.look(unknowns.values(whole), at_friction=True)
            whole, jacobian, residuals = likelihood.improved(whole, most_steps=10)
            if np.abs(whole - before).max() < _SETTLED:
                break
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(_NO_MODEL) from None
    sizes, free, size = np.zeros(len(whole)), unknowns.free, len(rig.middle)
    count, rows, simulated = free.sum(), len(residuals) - free.sum(), None
    if count and output_error.suits(rig) and (near is None or near.is_by_simulation):
        simulation = output_error.OutputError(rig, unknowns, grid)
        if simulated := simulation.descent(unknowns.of(near.values)) if near else simulation.better_than(whole):
            (whole, jacobian, residuals), rows = simulated[:3], simulation.readings
    sizes[free] = standard_errors(jacobian, residuals.clip(-3, 3), rows)[:count]
    values, errors = unknowns.values(whole), unknowns.errors(whole, sizes)
    correlations, covariance = np.zeros((len(whole), len(whole))), np.linalg.inv(jacobian.T @ jacobian)[:count, :count]
    correlations[np.ix_(free, free)] = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    groups = entangled(correlations[:size, :size], errors.parameters, 2 * rig.spread)
    try:
        if simulated:
            likelihood = _following(rig, fine, resolution, values)
        return replace(
            _summary(rig, fine, values, errors, inseparable, likelihood),
            entangled=groups,
            is_by_simulation=simulated is not None,
            correlations=correlations[:size, :size],
        )
    except np.linalg.LinAlgError:  # its path has run away
        raise InputError(_NO_MODEL) from None


def _following(rig: Description, grid: Grid, resolution: Array, values: Values) -> Likelihood:
    """One that has settled on the path at `values`."""
    likelihood = Likelihood(rig, Unknowns(rig), grid, resolution)
    for _ in range(2):
        likelihood.look(values, at_friction=True)
    return likelihood


def smoothed_states(rig: Description, grid: Grid, resolution: Array, values: Values) -> Array:
    """(rows, n): the likeliest state at each row, in physical units."""
    return (
        _following(rig, grid, resolution, values).explain(values).path * rig.scale[: rig.states]
        + rig.center[: rig.states]
    )


def _summary(
    rig: Description, grid: Grid, values: Values, errors: Values, groups: list[list[int]], likelihood: Likelihood
) -> Fit:
    """Forces count by their mean over a sample, as faster ones hardly move the rig."""
    signals, count, forced = rig.signals, grid.rows_per_sample, rig.signals.forced

    def by_sample(rows: Array) -> Array:
        samples = (len(grid.times) - 1) // count
        return rows[: samples * count].reshape(samples, count, rows.shape[1]).mean(axis=1)

    owners = equation_of_each_force(signals)[:, None] == np.arange(len(forced))
    forces = by_sample(likelihood.explain(values).forces @ (owners / owners.sum(axis=0)))
    unexplained, inertias = np.sqrt((forces**2).mean(axis=0)), np.abs(rig.inertias_at(values.parameters))
    drives = (grid.inputs @ rig.matrices(values.parameters)[forced, rig.states :].T).std(axis=0) * inertias
    if not drives.max() > 0:  # a single step from rest
        drives = np.abs(rig.matrices(values.parameters)[forced, rig.states :] @ grid.inputs[0]) * inertias
    motion = np.maximum(likelihood.path.std(axis=0), _STILL)[forced] * rig.scale[forced]
    units = np.ones(len(forced)) if rig.forces_share_a_unit else motion * inertias
    drives = units * max((drives / units).max(), 1e-100)
    slides = by_sample(np.abs(likelihood.ways)) == 1
    left, nonlinear = np.where(slides, forces[:, signals.joint_equations], np.nan), 0.0
    if len(signals.unmeasured):  # the readings do not show on which mass a force acts, so each is given them all
        left = np.tile(np.abs(left).sum(axis=1, keepdims=True), len(signals.joints))
    if not rig.physics.is_linear and (unexplained / drives).max() < POOR_FIT:
        places = np.arange(rig.states)
        places[signals.velocities] = signals.positions
        seen = np.where(signals.on_equations(1.0 * ~slides * (values.friction > 0)), np.nan, forces)
        nonlinear = curved_share(by_sample(likelihood.path[:, places[forced]]), by_sample(grid.inputs), seen, drives)
    return Fit(
        values=values,
        errors=errors,
        inseparable=groups,
        unexplained=unexplained,
        misfit=unexplained / drives,
        error=float(np.exp(likelihood.cost(values))),
        nonlinear=nonlinear,
        left=left if np.isfinite(left).any() else None,
        one_way=slides_one_way(by_sample(likelihood.ways), slides) & (values.friction > 0),
    )
