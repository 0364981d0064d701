"""How far each output moved in a recording."""

import decimal

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.glitches import gross_glitches
from dampc_ros.calibrate.tracks import Timeline
from dampc_ros.calibrate.writing import rounded
from dampc_ros.model.description import Description
from dampc_ros.model.equilibria import Equilibria
from dampc_ros.rigfile.calibration_section import setpoint_range


def _at_rest(rig: Description, parameters: Array, states: Array) -> Array:
    """(any, outputs), were the rig to rest with each sensor in turn at the ends of what it shows in `states`."""
    equilibria, points = Equilibria(rig, parameters), []
    for place in np.setdiff1d(rig.signals.measured, rig.signals.unplanned):
        is_own = np.arange(len(rig.center)) == place
        ends = states[:, place].min(), states[:, place].max()
        points += [equilibria.nearest(np.where(is_own, end, rig.center), 1.0 * is_own[None]) for end in ends]
    return np.array(points)[:, : rig.states] @ rig.output.T


def _states_shown(rig: Description, line: Timeline, parameters: Array) -> Array:
    """(rows, n): the readings, a velocity's mean over a sample, and the terms that follow from those; or NaN."""
    own, states = line.signals, np.full((len(line.times), rig.states), np.nan)
    read = own.measured if line.positions_only else range(len(own.states))
    states[:, [rig.state_names.index(own.states[place]) for place in read]] = line.states
    shown, rows = states.copy(), max(round(rig.sample_time / line.spacing), 1)
    speeds = (states[rows:] - states[:-rows])[:, rig.signals.positions] / (rows * line.spacing)
    shown[:-rows, rig.signals.velocities] = np.where((line.gaps[rows:] == line.gaps[:-rows])[:, None], speeds, np.nan)
    shown = np.where(np.isnan(states), shown, states)
    if len(rig.signals.terms):
        shown = np.where(np.isnan(states), rig.equations.with_terms(shown, parameters), states)
    return shown[np.append(np.diff(line.gaps) == 0, False) & ~gross_glitches(line)]


def recorded_travel(rig: Description, line: Timeline, parameters: Array) -> dict[str, list[float]]:
    """The lowest and the highest value of each output, unless the recording was made away from its limits.

    An output that the readings do not show is taken to have gone where it would rest, with these `parameters`.
    """
    states, found = _states_shown(rig, line, parameters), {}
    for place, (name, (lower, upper)) in enumerate(zip(rig.output_names, rig.output_range.T, strict=True)):
        used = np.flatnonzero(rig.output[place])
        values = states[:, used] @ rig.output[place, used]
        values = (
            values[np.isfinite(values)] if np.isfinite(values).any() else _at_rest(rig, parameters, states)[:, place]
        )
        ends = [rounded(values.min(), 6, decimal.ROUND_FLOOR), rounded(values.max(), 6, decimal.ROUND_CEILING)]
        if ends[0] < upper and ends[1] > lower:
            found[name] = ends
    return found


def short_of_the_limits(rig: Description, recorded: dict[str, list[float]]) -> list[str]:
    """The outputs whose setpoints end before their limits do."""
    limits = dict(zip(rig.output_names, rig.output_range.T, strict=True))
    return [
        name
        for name, ends in recorded.items()
        if (limits[name].clip(*setpoint_range(np.array(ends))) != limits[name]).any()
    ]
