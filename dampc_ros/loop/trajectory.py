"""A reference from the fields of a JointTrajectory."""

from collections.abc import Sequence

import numpy as np

from dampc_ros.arrays import Array, finite_vector
from dampc_ros.errors import InputError, suggestion
from dampc_ros.model.reference import Reference

MAX_POINTS = 100_000


def trajectory_reference(
    outputs: Sequence[str],
    names: Sequence[str],
    points: Sequence[tuple[float, Sequence[float]]],
    start: float,
    present: Array,
) -> Reference:
    """`points` are (samples after `start`, positions), and `start` is in samples from now.

    One point is a setpoint. More are joined by straight lines, beginning from the `present` reference.
    """
    if not 0 < len(points) <= MAX_POINTS:
        raise InputError(f"it has {len(points)} points; expected 1 to {MAX_POINTS:,}")
    names = list(names or outputs)
    for name in names:
        if name not in outputs:
            raise InputError(f"'{name}' is not an output; {suggestion(name, outputs)}")
    if sorted(names) != sorted(outputs):
        raise InputError(f"it must name each output once: {', '.join(outputs)}")
    values = np.array([finite_vector(row, len(names), f"point {k}: positions") for k, (_, row) in enumerate(points)])
    values = values[:, [names.index(name) for name in outputs]].clip(-1e30, 1e30)
    samples = np.array([offset for offset, _ in points])
    if samples[0] < 0 or (np.diff(samples) <= 0).any():
        raise InputError("time_from_start must increase from zero or later")
    if len(points) == 1:
        return Reference(np.array([-1.0, max(start, 0.0)]), np.vstack([present, values]), "hold", 0)
    if samples[0] + start > 0:  # wait at the present value until the start, then lead in
        begin = min(max(start, 0.0), samples[0] + start - 1)
        return Reference(np.append(begin, samples + start), np.vstack([present, values]), "linear", 0)
    return Reference(samples + start, values, "linear", 0)
