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


def _at_rest(rig: Description, parameters: Array, readings: Array) -> Array:
    """(any, outputs), were the rig to rest with each sensor in turn at the ends of its `readings`."""
    equilibria, points = Equilibria(rig, parameters), []
    for place, values in zip(rig.signals.measured, readings.T, strict=True):
        is_own = np.arange(len(rig.center)) == place
        ends = values.min(), values.max()
        points += [equilibria.nearest(np.where(is_own, end, rig.center), 1.0 * is_own[None]) for end in ends]
    return np.array(points)[:, : rig.states] @ rig.output.T


def recorded_travel(rig: Description, line: Timeline, parameters: Array) -> dict[str, list[float]]:
    """The lowest and the highest value of each output, unless the recording was made away from its limits.

    An output with no sensor is taken to have gone where it would rest, with these `parameters`.
    """
    is_sound = np.append(np.diff(line.gaps) == 0, False) & ~gross_glitches(line)
    known = rig.signals.measured if line.positions_only else np.arange(rig.states)
    seen, found = line.states[is_sound] @ rig.output[:, known].T, {}
    is_hidden = np.asarray(np.delete(rig.output, known, axis=1).any(axis=1))
    resting = _at_rest(rig, parameters, line.positions[is_sound]) if is_hidden.any() else seen
    for place, (name, (lower, upper)) in enumerate(zip(rig.output_names, rig.output_range.T, strict=True)):
        values = (resting if is_hidden[place] else seen)[:, place]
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
