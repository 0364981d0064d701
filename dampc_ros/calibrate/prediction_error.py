"""The fit of a rig with unmeasured states: maximum likelihood, with the states eliminated by smoothing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize_scalar

from dampc_ros.arrays import Array
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.smoothing import Explanation, Smoother
from dampc_ros.calibrate.unknowns import Fit, Unknowns, Values, standard_errors
from dampc_ros.errors import InputError
from dampc_ros.rigfile.rig import Rig

_COARSE_ROWS, _SCANNED_ROWS, _FINE_ROWS = 1500, 4000, 20_000
_MOST_A_SAMPLE = 10  # rows
_STARTS = 6
_SCAN_STEP = 0.3  # of the logarithm of a mass
_ASTRAY = 2.0  # a factor beyond the end of a range
_ROUNDS = 8  # at most, of finding which way each mass slides, and fitting again
_FIRST_NOISE = 0.03  # of the largest push: the unknown force, before anything is fitted
_FINEST = 1e-7  # of a limit: the least error of a reading
_SLOW = 0.03  # of its r.m.s. speed: slower than this, a mass may be stuck
_SETTLED = 0.002  # of an unknown: a round that moves none by more is the last


class _Likelihood:
    """Of the readings on `grid`, as a sum of squares. `look` settles all that it takes from the motion."""

    def __init__(self, rig: Rig, unknowns: Unknowns, grid: Grid, resolution: Array) -> None:
        self._rig, self._unknowns, self._grid = rig, unknowns, grid
        signals = rig.signals
        self._error_sizes = np.maximum(resolution / np.sqrt(12), _FINEST * rig.scale[signals.measured])
        by_rate = rig.scale[signals.forced] / (rig.sample_time if rig.continuous else 1.0)
        self._even = np.full(len(signals.forced), unknowns.force) if signals.joints else by_rate / 10
        self.noise = _FIRST_NOISE
        shape = len(grid.times) - 1, 1, len(signals.forced)
        self._friction_signs, self._doubt = np.zeros(shape), np.zeros(shape)
        self._path = Smoother(rig, grid, unknowns.values(unknowns.start)).first_guess().path
        self._count = grid.positions.size
        self._volume, self._unit = 0.0, 1.0

    @property
    def all_slide(self) -> np.ndarray:
        """(rows − 1,) of bool: whether every mass slides one way until the next row."""
        return np.asarray((np.abs(self._friction_signs) == 1).all(axis=(1, 2)))

    def explain(self, values: Values, noise: float) -> tuple[Explanation, Array, float]:
        """The likeliest path, with the model's friction taken out of its forces; their sizes; and the volume."""
        smoother = Smoother(self._rig, self._grid, values)
        near, friction = smoother.explained_by(self._path), np.zeros(1)
        if self._rig.signals.joints:
            friction = values.friction * self._friction_signs * smoother.linked[:, None, None]
        sizes = np.hypot(noise * self._even, self._doubt)
        found, volume = smoother.likeliest(replace(near, forces=near.forces + friction), sizes, self._error_sizes)
        return replace(found, forces=found.forces + friction), sizes, volume

    def _weighted(self, values: Values, noise: float) -> tuple[Array, float]:
        found, sizes, volume = self.explain(values, noise)
        forces = (found.forces / sizes).reshape(len(sizes), -1)
        return np.hstack([forces, found.errors[1:] / self._error_sizes]).ravel(), volume / self._count

    def cost(self, values: Values, noise: float) -> float:
        """The negative logarithm of the likelihood for each reading, at the best common size of forces and errors."""
        residuals, volume = self._weighted(values, noise)
        return float(np.log(residuals @ residuals + 1e-300) / 2 + volume)

    def residuals(self, free_values: Array) -> Array:
        """In units of their noise, and then the pull of the guesses."""
        unknowns = self._unknowns
        residuals, volume = self._weighted(unknowns.values(unknowns.whole(free_values)), self.noise)
        return np.concatenate([residuals * np.exp(volume - self._volume) / self._unit, unknowns.pull(free_values)])

    def look(self, values: Values, at_friction: bool) -> None:
        """Take the path at `values` and, if asked, which way each mass slides on it and how large the forces are."""
        self._path = self.explain(values, self.noise)[0].path
        if at_friction and self._rig.signals.joints:
            speeds = self._path[:, self._rig.signals.velocities]
            slow = np.maximum(_SLOW * np.sqrt((speeds**2).mean(axis=0)), 1e-300)
            ways = np.clip(speeds / slow, -1, 1)
            self._friction_signs = (ways[:-1] + ways[1:])[:, None] / 2
            self._doubt = np.maximum(values.friction, 0.005 * self._even) * (np.abs(self._friction_signs) < 1) * 2
        if at_friction:
            found = minimize_scalar(
                lambda power: self.cost(values, 10**power), bounds=(-6, 1), method="bounded", options={"xatol": 0.1}
            )
            self.noise = 10**found.x
        residuals, self._volume = self._weighted(values, self.noise)
        self._unit = float(np.sqrt(residuals @ residuals / self._count)) + 1e-300

    def improved(self, whole: Array, most_steps: int) -> tuple[Array, Array, Array]:
        """The unknowns after a descent from `whole`, and the Jacobian and the residuals there."""
        unknowns, free = self._unknowns, self._unknowns.free
        bounds = unknowns.lower[free], unknowns.upper[free]
        result = least_squares(
            self.residuals,
            whole[free],
            self._jacobian,
            bounds,
            x_scale="jac",
            max_nfev=most_steps,
            ftol=0.3 / self._count,
        )
        return unknowns.whole(result.x), result.jac, result.fun

    def _jacobian(self, free_values: Array) -> Array:
        """With steps that are large beside the rounding of the banded solve."""
        here, steps = self.residuals(free_values), 1e-5 * np.eye(len(free_values))
        return np.array([self.residuals(free_values + step) - here for step in steps]).T / 1e-5


class _Descent(NamedTuple):
    cost: float
    whole: Array  # the unknowns at which it ended


def _descent(rig: Rig, unknowns: Unknowns, grid: Grid, resolution: Array, whole: Array, rounds: int) -> _Descent:
    """From `whole`. The first of the `rounds` leaves out friction."""
    likelihood = _Likelihood(rig, unknowns, grid, resolution)
    try:
        for number in range(rounds):
            likelihood.look(unknowns.values(whole), at_friction=number > 0)
            whole = likelihood.improved(whole, most_steps=20)[0]
        likelihood.look(unknowns.values(whole), at_friction=True)
        return _Descent(likelihood.cost(unknowns.values(whole), likelihood.noise), whole)
    except (np.linalg.LinAlgError, ValueError):
        return _Descent(np.inf, whole)


def _hidden_driven_mass(rig: Rig, unknowns: Unknowns) -> int | None:
    """The parameter that is the mass of a motor with no encoder, if that is to be fitted."""
    signals, size = rig.signals, len(rig.middle)
    for joint, name in enumerate(signals.joints):
        if name in signals.inputs and joint not in signals.measured_joints:
            owners = np.flatnonzero(rig.physics.divides[:, signals.velocities[joint]] * unknowns.free[:size])
            return int(owners[0]) if len(owners) else None
    return None


def _along_a_mass(rig: Rig, unknowns: Unknowns, grid: Grid, resolution: Array, mass: int) -> _Descent:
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


def _from_anywhere(rig: Rig, unknowns: Unknowns, grid: Grid, resolution: Array) -> Array:
    """The best of a few descents on a coarse grid, from the guess and from elsewhere in the ranges."""
    random, best = np.random.default_rng(0), _Descent(np.inf, unknowns.start)
    coarse = grid.coarser(max(grid.rows_per_sample // 2, 1)).liveliest(_COARSE_ROWS)
    for number in range(_STARTS):
        found = _descent(rig, unknowns, coarse, resolution, unknowns.drawn(random) if number else unknowns.start, 2)
        agrees, best = abs(found.cost - best.cost) < 0.01, min(best, found, key=lambda descent: descent.cost)
        if agrees:  # two starts have found the same
            break
    if not np.isfinite(best.cost):
        raise InputError("no model near the file's ranges can be fitted: check the columns, their units and the ranges")
    return best.whole


def _require_plausible(rig: Rig, parameters: Array) -> None:
    """A wrong model of the hidden states can explain the readings too, and would make their limits worthless."""
    lower, upper = rig.prior.lower, rig.prior.upper
    for index in np.flatnonzero(
        rig.physics.is_mass & ((parameters < lower / _ASTRAY) | (parameters > upper * _ASTRAY))
    ):
        raise InputError(
            f"the fit puts {rig.parameter_names[index]} at {parameters[index]:.3g}, far outside its range, and not all "
            "masses are measured. Check the units and the range, or weigh that mass and give it as a number"
        )


def fit_with_hidden_states(rig: Rig, grid: Grid, resolution: Array, near: Fit | None = None) -> Fit:
    """The values that explain `grid` best, from anywhere within about a factor of ten, or from a fit `near` them."""
    unknowns = Unknowns(rig)
    unknowns.keep_signs()
    inseparable = unknowns.fix_inseparable(lambda free: _model(rig, unknowns.values(unknowns.whole(free))))
    for group in unknowns.fix_inseparable(lambda free: _responses(rig, unknowns.values(unknowns.whole(free)))):
        names, hidden = (
            ", ".join(each)
            for each in ([rig.parameter_names[p] for p in group], rig.signals.short_names(rig.signals.unmeasured))
        )
        raise InputError(
            f"no recording of these sensors can separate {names}, and the motion of {hidden} depends on them. "
            f"Measure one, such as {rig.parameter_names[group[0]]}, and give it as a range with equal ends"
        )
    fine = grid.coarser(-(-grid.rows_per_sample // _MOST_A_SAMPLE)).liveliest(_FINE_ROWS)
    if near is not None:
        whole = unknowns.of(near.values)
    elif (mass := _hidden_driven_mass(rig, unknowns)) is not None:
        whole = _along_a_mass(rig, unknowns, fine.liveliest(_SCANNED_ROWS), resolution, mass).whole
    else:
        whole = _from_anywhere(rig, unknowns, grid, resolution)
    likelihood = _Likelihood(rig, unknowns, fine, resolution)
    likelihood.look(unknowns.values(whole), at_friction=True)
    for _ in range(_ROUNDS if near is None else 1):
        likelihood.look(unknowns.values(whole), at_friction=True)
        before, (whole, jacobian, residuals) = whole, likelihood.improved(whole, most_steps=10)
        if np.abs(whole - before).max() < _SETTLED:
            break
    sizes = np.zeros(len(whole))
    sizes[unknowns.free] = standard_errors(jacobian, residuals.clip(-3, 3), len(residuals) - unknowns.free.sum())
    values, errors = unknowns.values(whole), unknowns.errors(whole, sizes)
    if near is None:
        _require_plausible(rig, values.parameters)
    return _summary(rig, fine, values, errors, inseparable, likelihood)


def smoothed_states(rig: Rig, grid: Grid, resolution: Array, values: Values) -> Array:
    """(rows, n): the likeliest state at each row, in physical units."""
    likelihood = _Likelihood(rig, Unknowns(rig), grid, resolution)
    for _ in range(2):
        likelihood.look(values, at_friction=True)
    return likelihood.explain(values, likelihood.noise)[0].path * rig.scale[: rig.states] + rig.center[: rig.states]


def _model(rig: Rig, values: Values) -> Array:
    """The scaled right-hand side, flattened, with each friction as one more input."""
    matrices = rig.physics.matrices(values.parameters)
    by_force = np.eye(rig.states)[:, rig.signals.velocities] / rig.masses_at(values.parameters)
    matrices[:, -1] += by_force @ values.load
    units = np.concatenate([rig.scale, np.ones(1 + len(values.friction))]) / rig.scale[: rig.states, None]
    return (np.hstack([matrices, by_force * values.friction]) * units).ravel()


def _responses(rig: Rig, values: Values) -> Array:
    """All that exact readings could show of the model: their frequency response to each input and each friction."""
    n, rates = rig.states, np.geomspace(1e-3, 2, 24) / rig.sample_time
    points = (1j * rates if rig.continuous else np.exp(1j * rates * rig.sample_time))[:, None, None]

    def responses(values: Values) -> np.ndarray:
        model = _model(rig, values).reshape(n, -1)
        return np.linalg.solve(points * np.eye(n) - model[:, :n], model[None, :, n:])[:, rig.signals.measured]

    found = responses(values)
    found[1:, :, rig.inputs] = 0.0  # a constant shows only at rest
    found /= (
        np.abs(responses(replace(values, parameters=rig.rough_guess))[..., : rig.inputs]).max(axis=2, keepdims=True)
        + 1e-300
    )
    return np.concatenate([found.real.ravel(), found.imag.ravel()])


def _summary(
    rig: Rig, grid: Grid, values: Values, errors: Values, groups: list[list[int]], likelihood: _Likelihood
) -> Fit:
    """Forces count by their mean over a sample, as faster ones hardly move the rig."""
    count, forced = grid.rows_per_sample, rig.signals.forced
    forces, cost = (
        likelihood.explain(values, likelihood.noise)[0].forces.mean(axis=1),
        likelihood.cost(values, likelihood.noise),
    )
    forces = forces[: len(forces) // count * count].reshape(-1, count, len(forced)).mean(axis=1)
    unexplained = np.sqrt((forces**2).mean(axis=0))
    inertias = rig.inertias_at(values.parameters)
    drives = (grid.inputs - grid.inputs.mean(axis=0)) @ rig.matrices(values.parameters)[forced, rig.states :].T
    units = 1.0 if rig.signals.joints else rig.scale[forced]
    misfit = unexplained / units / max(((drives * inertias).std(axis=0) / units).max(), 1e-100)
    # The readings do not show on which mass a force acts, so each is given them all.
    left = np.where(
        likelihood.all_slide[: len(forces) * count].reshape(-1, count).all(axis=1), np.abs(forces).sum(axis=1), np.nan
    )
    on_each = (
        np.tile(left[:, None], len(rig.signals.joints)) if np.isfinite(left).any() and rig.signals.joints else None
    )
    return Fit(values, errors, groups, unexplained, misfit, float(np.exp(cost)), nonlinear=0.0, left=on_each)
