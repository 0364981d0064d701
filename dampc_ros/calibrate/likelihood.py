"""How likely a recording's readings are under a model, with the states eliminated by smoothing."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares, minimize_scalar

from dampc_ros.arrays import Array
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.row_models import equation_of_each_force
from dampc_ros.calibrate.smoothing import Explanation, Smoother, first_path, has_hidden_curves
from dampc_ros.calibrate.unknowns import Unknowns, Values
from dampc_ros.model.description import Description

_FIRST_NOISE = 0.03  # of the largest push: the unknown force, before anything is fitted
_FINEST = 1e-7  # of a limit: the least error of a reading
_ON_A_TERM = 1e-3  # of any other. None acts there, but a path needs some to follow from the readings
_SLOW = 0.03  # of its r.m.s. speed: slower than this, a mass may be stuck
_MOST_LINEARISATIONS, _LONGEST_STEP, _SETTLED = 12, 0.05, 0.002  # of a path; the last two are shares of a limit
_MOST_SIZED_APART = 4  # equations
_FARTHEST_APART = 3.0  # powers of ten, from the first guess of their proportions


def even_forces(rig: Description, parameters: Array) -> Array:
    """(forced,): a large force in each equation, all of about the same effect."""
    forced, inertias = rig.signals.forced, rig.inertias_at(parameters)
    if rig.physics.is_linear:
        by_rate = rig.scale[forced] / rig.step_size
        return np.full(len(forced), Unknowns(rig).force) if rig.signals.joints else by_rate / 10
    n = rig.states
    rates = np.abs(rig.matrices(parameters)[forced, n:]) @ rig.scale[n:] / rig.scale[forced]
    shares = np.where(np.isin(forced, rig.signals.terms), _ON_A_TERM, 1.0)
    return shares * np.abs(inertias) * rig.scale[forced] * max(rates.max(), 1e-100)


def _best_power(cost: Callable[[float], float], lowest: float, highest: float) -> float:
    return float(minimize_scalar(cost, bounds=(lowest, highest), method="bounded", options={"xatol": 0.1}).x)


class Likelihood:
    """Of the readings on `grid`, as a sum of squares. `look` settles all that it takes from the motion."""

    def __init__(self, rig: Description, unknowns: Unknowns, grid: Grid, resolution: Array) -> None:
        self._rig, self._unknowns, self._grid = rig, unknowns, grid
        signals = rig.signals
        self._error_sizes = np.maximum(resolution / np.sqrt(12), _FINEST * rig.scale[signals.measured])
        self._least_errors = self._error_sizes.copy()
        self._even, self._equation_of = even_forces(rig, rig.rough_guess), equation_of_each_force(signals)
        self.noise = np.full(len(signals.forced), _FIRST_NOISE)  # as shares of `even_forces`
        self.ways = np.zeros((len(grid.times) - 1, len(signals.joints)))  # ±1 where a joint slides until the next row
        self._doubt = np.zeros((len(self.ways), rig.states))
        self.path, self._count = first_path(rig, grid), int(grid.is_read.sum())
        self._volume, self._unit = 0.0, 1.0
        self.is_hard = has_hidden_curves(rig)

    def _explained(self, smoother: Smoother, values: Values, noise: Array) -> tuple[Explanation, Array, float]:
        friction = self._rig.signals.on_equations(values.friction * self.ways)[:, self._equation_of]
        near, friction = smoother.explained_by(self.path), friction * smoother.linked[:, None]
        sizes = np.hypot((noise * self._even)[self._equation_of], self._doubt)
        found, volume = smoother.likeliest(replace(near, forces=near.forces + friction), sizes, self._error_sizes)
        return replace(found, forces=found.forces + friction), sizes, volume()

    def _smoother(self, values: Values) -> Smoother:
        return Smoother(self._rig, self._grid, values, self.path)

    def explain(self, values: Values) -> Explanation:
        """The likeliest path, with the model's friction taken out of its forces."""
        return self._explained(self._smoother(values), values, self.noise)[0]

    def _weighted(self, smoother: Smoother, values: Values, noise: Array) -> tuple[Array, float]:
        found, sizes, volume = self._explained(smoother, values, noise)
        return np.hstack([found.forces / sizes, found.errors[1:] / self._error_sizes]).ravel(), volume / self._count

    def _cost(self, smoother: Smoother, values: Values, noise: Array) -> float:
        residuals, volume = self._weighted(smoother, values, noise)
        return float(np.log(residuals @ residuals + 1e-300) / 2 + volume)

    def cost(self, values: Values) -> float:
        """The negative logarithm of the likelihood for each reading, at the best common size of forces and errors."""
        return self._cost(self._smoother(values), values, self.noise)

    def residuals(self, free_values: Array) -> Array:
        """In units of their noise, and then the pull of the guesses."""
        values = self._unknowns.values(self._unknowns.whole(free_values))
        residuals, volume = self._weighted(self._smoother(values), values, self.noise)
        return np.concatenate(
            [residuals * np.exp(volume - self._volume) / self._unit, self._unknowns.pull(free_values)]
        )

    def look(self, values: Values, at_friction: bool) -> None:
        """Take the path at `values` and, if asked, which way each mass slides on it and how large the forces are."""
        signals = self._rig.signals
        for _ in range(_MOST_LINEARISATIONS if self.is_hard else 1):
            step = self.explain(values).path - self.path
            # A tangent says little of a hidden state that is far from its truth, and may lead it out of its domain.
            self.path = self.path + step * (
                np.minimum(_LONGEST_STEP / (np.abs(step) + 1e-300), 1.0) if self.is_hard else 1.0
            )
            if np.abs(step).max() < _SETTLED:
                break
        smoother = self._smoother(values)
        if at_friction:
            speeds = self.path[:, signals.velocities]
            ways = np.clip(speeds / np.maximum(_SLOW * np.sqrt((speeds**2).mean(axis=0)), 1e-300), -1, 1)
            self.ways = (ways[:-1] + ways[1:]) / 2
            least = (
                0.005
                * self._even[signals.joint_equations]
                * (values.friction > 0 if self._rig.physics.holds_friction else 1)
            )
            doubt = 2 * np.maximum(values.friction, least) * (np.abs(self.ways) < 1)
            self._doubt = signals.on_equations(doubt)[:, self._equation_of]
            self._size_the_slow_errors(smoother, values)
            self._size_the_forces(smoother, values)
        residuals, self._volume = self._weighted(smoother, values, self.noise)
        self._unit = float(np.sqrt(residuals @ residuals / self._count)) + 1e-300

    def _size_the_slow_errors(self, smoother: Smoother, values: Values) -> None:
        """The rig moves too far between a slow sensor's readings for the noise to show, so `resolution` is a floor."""

        def cost(power: float, sensor: int) -> float:
            self._error_sizes[sensor] = self._least_errors[sensor] * 10**power
            return self._cost(smoother, values, self.noise)

        for sensor in np.flatnonzero(~self._grid.is_read.all(axis=0)).tolist():
            cost(_best_power(partial(cost, sensor=sensor), 0, _FARTHEST_APART), sensor)

    def _size_the_forces(self, smoother: Smoother, values: Values) -> None:
        """All at once. Equations have units of their own, so each is then sized by itself, if its state is seen."""
        rig, count = self._rig, len(self.noise)

        def move(direction: Array, lowest: float, highest: float) -> None:
            def cost(power: float) -> float:
                return self._cost(smoother, values, self.noise * 10 ** (power * direction))

            self.noise = self.noise * 10 ** (_best_power(cost, lowest, highest) * direction)

        largest = np.log10(self.noise.max())
        move(np.ones(count), -6 - largest, 1 - largest)
        if not rig.physics.is_linear and not len(rig.signals.unmeasured) and count <= _MOST_SIZED_APART:
            for equation in range(1, len(rig.signals.own_forced)):
                apart = np.log10(self.noise[equation] / self.noise[0])
                move(np.eye(count)[equation], -_FARTHEST_APART - apart, _FARTHEST_APART - apart)

    def improved(self, whole: Array, most_steps: int) -> tuple[Array, Array, Array]:
        """The unknowns after a descent from `whole`, and the Jacobian and the residuals there."""
        unknowns, free = self._unknowns, self._unknowns.free
        if not free.any():
            residuals = self.residuals(whole[free])
            return whole, np.zeros((len(residuals), 0)), residuals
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
