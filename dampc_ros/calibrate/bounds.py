"""The bounds on the unknown forces and on the readings' errors: the pair that explains every reading, and leaves most.

A larger error explains a recording with a smaller force. Real readings are off by more than their encoder's step, as
their timing is never exact, and a force that had to explain that would be far larger than any that acts. But the
error is never taken for more than noise and timing can make: the rest of the misfit is a force.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.grid import Grid
from dampc_ros.calibrate.likelihood import even_forces
from dampc_ros.calibrate.row_models import equation_of_each_force
from dampc_ros.calibrate.smoothing import Smoother, has_hidden_curves, hidden_limits, smoothed
from dampc_ros.calibrate.unknowns import Values
from dampc_ros.design.effort import Effort
from dampc_ros.design.gain_search import NO_ROOM
from dampc_ros.design.loop_search import LoopSearch
from dampc_ros.model.description import Description
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.sets import Polytope

_FINEST = 1e-7  # of a limit: the least error, and the least that a force can do in a sample
_NEVER_EXACT = 1e-3  # of what the inputs can do: the least force that any equation is taken to lack
_FACTOR = 2.5  # by which each pair tried has more error for its force than the last
_MOST_PAIRS = 12
_A_LITTLE_MORE = 1.2  # the same for a last try
_NEAR_LEAST = 1.05  # times the least that a force can be
NOISE_TAILS = 4.0  # times half the step that would make as much noise
_MISTIMING = 0.5  # of a row
_WORTH_IT = 0.002  # of the travel: what a pair must gain on the best so far
_MOST_ROWS = 30_000  # on which the pairs are compared. The chosen one then explains all
_MOST_NONLINEAR_ROWS = 10_000
_MOTOR_SETTLING = 7  # time constants
_ANY_FORCE = 100.0  # times the usual
LEAST_LEFT = 0.1  # of the whole bound, beside what friction or a named disturbance accounts for


@dataclass(frozen=True)
class DisturbanceBounds:
    """Physical units."""

    force: Array  # (forced,)
    error: Array  # (measured,)


def least_bounds(rig: Description, grid: Grid, changes: Array, usual_force: Array, margin: float) -> DisturbanceBounds:
    """For `rig` at its guesses, with the `margin`. `usual_force` gives the proportions of the forces.

    `changes` are those of the parameters from recording to recording.
    """
    assert rig.sensor is not None
    signals, n, equation_of = rig.signals, rig.states, equation_of_each_force(rig.signals)
    values = Values(rig.prior.center, rig.friction, np.zeros(len(signals.joints)), rig.physics.lag, changes)
    inertias = np.abs(rig.inertias_at(values.parameters))
    by_rate = rig.scale[signals.forced] * inertias / rig.step_size
    unseen = _FINEST * by_rate if rig.physics.is_linear else _NEVER_EXACT * even_forces(rig, values.parameters)
    least = DisturbanceBounds(
        np.maximum(unseen, signals.on_equations(rig.friction)),
        np.maximum(rig.sensor.resolution / 2, _FINEST * rig.scale[signals.measured]),
    )
    usual = np.maximum(usual_force, least.force)[equation_of]
    if has_hidden_curves(rig):  # no reading shows what such a state does beyond its limits, where no bound need hold
        path, (lower, upper) = smoothed(rig, grid, values, usual, least.error).near, hidden_limits(rig)
        grid = grid.only(((lower < path) & (path < upper)).all(axis=1))
    steps = np.abs(np.diff(grid.positions, axis=0))[grid.spans(1)]
    credible = NOISE_TAILS * least.error + _MISTIMING * np.quantile(steps, 0.999, axis=0)

    def needed(part: Grid, smoother: Smoother, error_sizes: Array) -> DisturbanceBounds:
        """The force of a lagging motor is not known as a stretch begins, so any force is allowed there."""
        is_known = np.zeros(len(part.times) - 1, dtype=bool)
        is_known[part.spans(1, skip=math.ceil(_MOTOR_SETTLING * values.lag.max() / part.period))] = True
        force_sizes = np.where(is_known[:, None], usual, _ANY_FORCE * usual)
        near = smoother.likeliest(smoother.explained_by(smoother.near), force_sizes, error_sizes)[0]
        found = smoother.least_worst(near, force_sizes, error_sizes)
        found = Smoother(rig, part, values, found.path).explained_by(found.path)  # by the true equations
        force, error = least.force.copy(), np.maximum(np.abs(found.errors).max(axis=0), least.error)
        np.maximum.at(force, equation_of, np.abs(found.forces[is_known]).max(axis=0, initial=0.0))
        # A force on a named term only shifts its readings.
        is_term, settling = np.isin(signals.forced, signals.terms), -rig.matrices(values.parameters).diagonal()
        error[np.isin(signals.measured, signals.terms)] += force[is_term] / settling[signals.terms]
        force[is_term] = 0.0
        return DisturbanceBounds((1 + margin) * force, (1 + margin) * error)

    part = grid.liveliest((_MOST_ROWS if rig.physics.is_linear else _MOST_NONLINEAR_ROWS) * 2 // max(n, 2))
    smoother, tried = smoothed(rig, part, values, usual, least.error), list[tuple[float, DisturbanceBounds, Array]]()
    for number in range(_MOST_PAIRS):
        bounds = needed(part, smoother, error_sizes := least.error * _FACTOR**number)
        if tried and (bounds.error > (1 + margin) * credible).any():
            break
        cost = travel_lost(_at_its_guesses(rig), bounds, 1 / grid.period)
        if not tried or cost < tried[-1][0] - _WORTH_IT:
            tried.append((cost, bounds, error_sizes))
        elif cost > tried[-1][0] or (bounds.force <= _NEAR_LEAST * (1 + margin) * least.force).all():
            break
    cost, bounds, error_sizes = tried[-1]
    if (bounds.force > _NEAR_LEAST * (1 + margin) * least.force)[signals.on_equations(rig.friction) > 0].any():
        # Where the readings' errors alone decide, a force takes all the room that it is given, so give it less.
        near = needed(part, smoother, _A_LITTLE_MORE * error_sizes)
        is_credible = (near.error <= (1 + margin) * credible).all()
        if is_credible and travel_lost(_at_its_guesses(rig), near, 1 / grid.period) < cost:
            bounds, error_sizes = near, _A_LITTLE_MORE * error_sizes
    return bounds if part is grid else needed(grid, smoothed(rig, grid, values, usual, error_sizes), error_sizes)


def as_stated(rig: Description, force: Array) -> Array:
    """`disturbance.force`, from a bound on all unknown forces. Equations hold their friction, so it is taken off."""
    on_top = rig.physics.force_with_friction(force, rig.friction, rig.prior) - force
    on_top -= rig.physics.periodic_forces  # the fit has had those, so they do come on top
    return np.maximum(force - on_top, LEAST_LEFT * force)


def _at_its_guesses(rig: Description) -> Description:
    guess = rig.prior.center
    return replace(rig, prior=Estimate.box(guess, guess, guess), varies=np.zeros(len(guess), dtype=bool))


def travel_lost(rig: Description, bounds: DisturbanceBounds, rate: float) -> float:
    """The cost of a quick whole-loop design for `rig` with these bounds: about −1 if it holds all of the travel."""
    assert rig.sensor is not None
    nothing = np.zeros(rig.states)
    bounded = replace(
        rig,
        sensor=replace(rig.sensor, error=bounds.error, rate=rig.sensor.rate or rate),
        disturbance=Polytope.box(nothing, nothing),
        force_bound=as_stated(rig, bounds.force),
        between_samples=False,
    )
    try:
        found = LoopSearch(bounded, rig.controller.input_delay, Effort(1.0)).fair()
        return found.cost if found.cost >= NO_ROOM else found.travel
    except (np.linalg.LinAlgError, ValueError):  # a `DesignError` is one too
        return np.inf
