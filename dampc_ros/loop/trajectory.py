"""A reference from the fields of a JointTrajectory, which mean what they mean to joint_trajectory_controller."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array, finite_vector
from dampc_ros.errors import InputError, suggestion
from dampc_ros.loop.spline import Spline
from dampc_ros.model.reference import Reference

MAX_POINTS = 100_000
_OLDEST_SETPOINT = 60.0  # seconds
_LONGEST_WAIT = 600.0  # seconds
_ANOTHER_CLOCK = "was it stamped by another clock? See use_sim_time, or leave the stamp at zero"


class Point(NamedTuple):
    """Either derivative may be empty."""

    time: float  # seconds after the start
    positions: Sequence[float] | Array
    velocities: Sequence[float] | Array = ()
    accelerations: Sequence[float] | Array = ()


def trajectory_reference(
    outputs: Sequence[str],
    names: Sequence[str],
    points: Sequence[Point],
    start: float,
    present: Array,
    sample_time: float,
) -> Reference:
    """`start` is in seconds from now. `present` is (3, outputs): the reference, and its two derivatives by the sample.

    It leads from there through the points. A single one with no time is a setpoint, and with none the reference stops
    where it is.
    """
    if not points:
        return Reference.constant(present[0])
    if len(points) > MAX_POINTS:
        raise InputError(f"it has {len(points):,} points, more than the limit of {MAX_POINTS:,}")
    values = _values(outputs, list(names or outputs), points) * sample_time ** np.arange(3)[:, None]
    times = np.array([point.time for point in points])
    if not (times[0] >= 0 and (np.diff(times) > 0).all()):
        raise InputError("time_from_start must increase from zero or later")
    is_setpoint = times[-1] == 0
    _require_timely(start, start + (_OLDEST_SETPOINT if is_setpoint else times[-1]), start + times[-1])
    first, samples = max(start, 0.0) / sample_time, (times + start) / sample_time
    if is_setpoint:
        return Reference(np.array([-1.0, first]), np.vstack([present[0], values[0, 0]]), "hold", 0)
    if samples[0] > 0:  # wait at the present value until the start, then lead in
        leaving = present if first < 1 else present * [[1], [0], [0]]
        samples, values = np.append(min(first, samples[0] - 1), samples), np.concatenate([leaving[None], values])
    if len(samples) < 2 or not any(len(point.velocities) or len(point.accelerations) for point in points):
        return Reference(samples, values[:, 0], "linear", 0)
    if not (np.diff(samples) > 0).all():
        raise InputError("time_from_start must increase by more than its rounding")
    return Spline.through(samples, values)


def _values(outputs: Sequence[str], names: list[str], points: Sequence[Point]) -> Array:
    """(points, 3, outputs), in the rig's order; NaN for a derivative that is not given."""
    for name in names:
        if name not in outputs:
            raise InputError(f"'{name}' is not an output; {suggestion(name, outputs)}")
    if sorted(names) != sorted(outputs):
        raise InputError(f"it must name each output once: {', '.join(outputs)}")
    values = np.full((len(points), 3, len(names)), np.nan)
    for k, point in enumerate(points):
        for order, field in enumerate(Point._fields[1:]):
            if len(row := getattr(point, field)) or not order:
                values[k, order] = finite_vector(row, len(names), f"point {k}: {field}")
    return values[..., [names.index(name) for name in outputs]].clip(-1e30, 1e30)


def _require_timely(start: float, expiry: float, end: float) -> None:
    """All in seconds from now."""
    if start > _LONGEST_WAIT:
        raise InputError(f"its stamp is {start:.4g} s in the future: {_ANOTHER_CLOCK}")
    if expiry < 0:
        hint = f": {_ANOTHER_CLOCK}" if end < -_OLDEST_SETPOINT else ""
        raise InputError(f"by its stamp it ended {-end:.4g} s ago, in the past{hint}")
