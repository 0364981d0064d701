"""A reference from the fields of a JointTrajectory, which mean what they mean to joint_trajectory_controller."""

from collections.abc import Sequence

import numpy as np

from dampc_ros.arrays import Array, finite_vector
from dampc_ros.errors import InputError, suggestion
from dampc_ros.model.reference import Reference

MAX_POINTS = 100_000
_OLDEST_SETPOINT = 60.0  # seconds
_LONGEST_WAIT = 600.0  # seconds
_ANOTHER_CLOCK = "was it stamped by another clock? See use_sim_time, or leave the stamp at zero"


def trajectory_reference(
    outputs: Sequence[str],
    names: Sequence[str],
    points: Sequence[tuple[float, Sequence[float] | Array]],
    start: float,
    present: Array,
    sample_time: float,
) -> Reference:
    """`points` are (seconds after `start`, positions), and `start` is in seconds from now.

    Points are joined by straight lines, beginning from the `present` reference. A single one with no time is a
    setpoint, and with none the reference stops where it is.
    """
    if not points:
        return Reference.constant(present)
    if len(points) > MAX_POINTS:
        raise InputError(f"it has {len(points):,} points, more than the limit of {MAX_POINTS:,}")
    values = _values(outputs, list(names or outputs), [row for _, row in points])
    times = np.array([time for time, _ in points])
    if not (times[0] >= 0 and (np.diff(times) > 0).all()):
        raise InputError("time_from_start must increase from zero or later")
    is_setpoint = times[-1] == 0
    _require_timely(start, start + (_OLDEST_SETPOINT if is_setpoint else times[-1]), start + times[-1])
    first, samples = max(start, 0.0) / sample_time, (times + start) / sample_time
    if is_setpoint:
        return Reference(np.array([-1.0, first]), np.vstack([present, values]), "hold", 0)
    if samples[0] > 0:  # wait at the present value until the start, then lead in
        return Reference(np.append(min(first, samples[0] - 1), samples), np.vstack([present, values]), "linear", 0)
    return Reference(samples, values, "linear", 0)


def _values(outputs: Sequence[str], names: list[str], rows: list[Sequence[float] | Array]) -> Array:
    """(points, outputs), in the rig's order."""
    for name in names:
        if name not in outputs:
            raise InputError(f"'{name}' is not an output; {suggestion(name, outputs)}")
    if sorted(names) != sorted(outputs):
        raise InputError(f"it must name each output once: {', '.join(outputs)}")
    values = np.array([finite_vector(row, len(names), f"point {k}: positions") for k, row in enumerate(rows)])
    return values[:, [names.index(name) for name in outputs]].clip(-1e30, 1e30)


def _require_timely(start: float, expiry: float, end: float) -> None:
    """All in seconds from now."""
    if start > _LONGEST_WAIT:
        raise InputError(f"its stamp is {start:.4g} s in the future: {_ANOTHER_CLOCK}")
    if expiry < 0:
        hint = f": {_ANOTHER_CLOCK}" if end < -_OLDEST_SETPOINT else ""
        raise InputError(f"by its stamp it ended {-end:.4g} s ago, in the past{hint}")
