"""The bounds on the unknown forces and on the readings' errors: the pair that explains every reading, and leaves most.

A larger error explains a recording with a smaller force. Real readings are off by more than their encoder's step, as
their timing is never exact, and a force that had to explain that would be far larger than any that acts. But the
error is never taken for more than noise and timing can make: the rest of the misfit is a force.
"""

from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.smoothing import Smoother
from dampc_ros.calibrate.unknowns import Values
from dampc_ros.design.gain_search import WholeLoopSearch
from dampc_ros.model.description import Sensor
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.sets import Polytope
from dampc_ros.rigfile.rig import Rig

_FINEST = 1e-7  # of a limit: the least error, and the least that a force can do in a sample
_FACTOR = 2.5  # by which each pair tried has more error for its force than the last
_MOST_PAIRS = 12
_NOISE_TAILS = 4.0  # times half the step that would make as much noise
_MISTIMING = 0.5  # of a row
_WORTH_IT = 0.002  # of the travel: what a pair must gain on the best so far
_MOST_ROWS = 30_000  # on which the pairs are compared. The chosen one then explains all


@dataclass(frozen=True)
class Bounds:
    """Physical units."""

    force: Array  # (forced,)
    error: Array  # (measured,)


def least_bounds(rig: Rig, grid: Grid, usual_force: Array, margin: float) -> Bounds:
    """For `rig` at its guesses, with the `margin`. `usual_force` gives the proportions of the forces."""
    assert rig.sensor is not None
    signals, n = rig.signals, rig.states
    values = Values(rig.prior.center, rig.friction, np.zeros(len(signals.joints)), rig.physics.lag)
    by_rate = (
        rig.scale[signals.forced] * rig.inertias_at(values.parameters) / (rig.sample_time if rig.continuous else 1)
    )
    least = Bounds(_FINEST * by_rate, np.maximum(rig.sensor.resolution / 2, _FINEST * rig.scale[signals.measured]))
    if signals.joints:
        least = replace(least, force=np.maximum(least.force, rig.friction))
    force_sizes = np.maximum(usual_force, least.force)

    steps = np.abs(np.diff(grid.positions, axis=0))[grid.spans(1)]
    credible = _NOISE_TAILS * least.error + _MISTIMING * np.quantile(steps, 0.999, axis=0)

    def needed(smoother: Smoother, error_sizes: Array) -> Bounds:
        near = smoother.likeliest(smoother.first_guess(), force_sizes, error_sizes)[0]
        found = smoother.least_worst(near, force_sizes, error_sizes)
        force, error = np.abs(found.forces).max(axis=(0, 1)), np.abs(found.errors).max(axis=0)
        return Bounds((1 + margin) * np.maximum(force, least.force), (1 + margin) * np.maximum(error, least.error))

    part = grid.liveliest(_MOST_ROWS * 2 // max(n, 2))
    smoother, tried = Smoother(rig, part, values), list[tuple[float, Bounds, Array]]()
    for number in range(_MOST_PAIRS):
        bounds = needed(smoother, error_sizes := least.error * _FACTOR**number)
        if tried and (bounds.error > (1 + margin) * credible).any():
            break
        cost = travel_lost(_at_its_guesses(rig), bounds, 1 / grid.period)
        if not tried or cost < tried[-1][0] - _WORTH_IT:
            tried.append((cost, bounds, error_sizes))
        elif cost > tried[-1][0] or (bounds.force <= 1.05 * (1 + margin) * least.force).all():
            break
    _, bounds, error_sizes = tried[-1]
    return bounds if part is grid else needed(Smoother(rig, grid, values), error_sizes)


def _at_its_guesses(rig: Rig) -> Rig:
    guess = rig.prior.center
    return replace(rig, prior=Estimate.box(guess, guess, guess), varies=np.zeros(len(guess), dtype=bool))


def travel_lost(rig: Rig, bounds: Bounds, rate: float) -> float:
    """The cost of a quick whole-loop design for `rig` with these bounds: about −1 if it holds all of the travel."""
    assert rig.sensor is not None
    nothing = np.zeros(rig.states)
    bounded = replace(
        rig,
        sensor=Sensor(rig.sensor.resolution, bounds.error, rig.sensor.rate or rate),
        disturbance=Polytope.box(nothing, nothing),
        force_bound=bounds.force,
        between_samples=False,
    )
    try:
        return WholeLoopSearch(bounded, rig.controller.input_delay).quick_cost()
    except (np.linalg.LinAlgError, ValueError):
        return np.inf
