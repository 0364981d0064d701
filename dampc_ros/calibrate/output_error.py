"""The least squares of a simulation's errors, for a process that its equations describe only roughly.

Maximum likelihood takes all that the equations lack for white noise. Where it is not, that fit predicts the next
reading well and the next hundred badly, and a controller needs those.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from dampc_ros.arrays import Array
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.result import Prediction
from dampc_ros.calibrate.smoothing import first_path
from dampc_ros.calibrate.unknowns import Unknowns, Values
from dampc_ros.model.description import Description
from dampc_ros.model.equations.motion import Motion, longest_step

_MOST_ROWS, _MOST_STRETCHES, _MOST_STEPS = 2000, 6, 40
_GOOD = 0.03  # of the readings' spread: a simulation that errs by less needs no better values
_CLEARLY_LESS = 0.9
_FAR = 10.0  # times the readings' spread


class Descent(NamedTuple):
    """It ended at the unknowns `whole`. The columns are the free ones, and then each stretch's first state."""

    whole: Array
    jacobian: Array
    residuals: Array  # of the readings, in order of time, and then the pull of the guesses
    error: float  # their r.m.s., over the readings' spread
    starts: Array  # the first states, scaled


def suits(rig: Description) -> bool:
    """Whether `rig` has no joints, and forgets where it began, so that a whole recording can be simulated."""
    if rig.signals.joints or rig.varies.any() or not rig.continuous:
        return False
    return bool(np.linalg.eigvals(rig.matrices(rig.rough_guess)[:, : rig.states]).real.max() < 0)


class OutputError:
    def __init__(self, rig: Description, unknowns: Unknowns, grid: Grid) -> None:
        grid = grid.coarser(grid.rows_per_sample).liveliest(_MOST_ROWS)
        longest = sorted(grid.stretches, key=lambda part: part.start - part.stop)[:_MOST_STRETCHES]
        self._rig, self._unknowns, self._grid = rig, unknowns, grid.cut(sorted(longest, key=lambda part: part.start))
        self._starts = first_path(rig, self._grid)[self._grid.starts].ravel()
        self._spread = self._grid.positions.std(axis=0) + 1e-9 * rig.scale[rig.signals.measured]
        self._step = longest_step(rig.matrices(rig.rough_guess)) / 4
        self.readings = int(self._grid.is_read.sum())

    def _simulated(self, whole: Array, starts: Array) -> Array:
        rig, grid, values, n = self._rig, self._grid, self._unknowns.values(whole), self._rig.states
        motion = Motion(rig.equations.true, values.parameters, values.lag, values.friction, self._step)
        states = rig.center[:n] + rig.scale[:n] * starts.reshape(-1, n)
        states = rig.equations.with_terms(states, values.parameters)
        paths = [
            motion.along(np.append(state, grid.inputs[part.start]), grid.inputs[part], grid.period)
            for state, part in zip(states, grid.stretches, strict=True)
        ]
        return np.vstack(paths)[:, rig.signals.measured]

    def _errors(self, whole: Array, starts: Array) -> Array:
        errors = (self._simulated(whole, starts) - self._grid.positions) / self._spread
        return np.nan_to_num(errors, nan=_FAR).clip(-_FAR, _FAR)[self._grid.is_read]

    def descent(self, whole: Array, is_held: bool = False) -> Descent:
        """From `whole`. If that `is_held`, only the first states are fitted."""
        unknowns, free = self._unknowns, self._unknowns.free & (not is_held)
        count, anywhere = int(free.sum()), np.full(len(self._starts), np.inf)

        def taken(vector: Array) -> Array:
            found = whole.copy()
            found[free] = vector[:count]
            return found

        def residuals(vector: Array) -> Array:
            errors = self._errors(taken(vector), vector[count:])
            pulls = np.append(unknowns.pull(taken(vector)[unknowns.free]), vector[count:] - self._starts)
            return np.append(errors, _GOOD * pulls)

        bounds = np.append(unknowns.lower[free], -anywhere), np.append(unknowns.upper[free], anywhere)
        start = np.append(whole[free], self._starts)
        found = least_squares(residuals, start, bounds=bounds, x_scale="jac", max_nfev=_MOST_STEPS, ftol=1e-5)
        error = float(np.sqrt(np.mean(found.fun[: self.readings] ** 2))) + 1e-300
        return Descent(taken(found.x), found.jac / error, found.fun / error, error, found.x[count:])

    def prediction(self, values: Values) -> Prediction:
        """One simulation from the inputs alone. Only the state in which each stretch begins is fitted."""
        grid, whole = self._grid, self._unknowns.of(values)
        predicted = self._simulated(whole, self.descent(whole, is_held=True).starts)
        names, seconds = self._rig.signals.measured_names, grid.period * np.arange(len(predicted), dtype=float)
        return Prediction(names, seconds[None], grid.positions[None], predicted[None], grid.positions.std(axis=0))

    def better_than(self, whole: Array) -> Descent | None:
        """A fit whose simulation is clearly better than that of the unknowns `whole`, if that needs one."""
        if (error := self.descent(whole, is_held=True).error) < _GOOD:
            return None
        best = min(map(self.descent, (whole, self._unknowns.start)), key=lambda descent: descent.error)
        return best if best.error < _CLEARLY_LESS * error else None
