"""A reference from the fields of a JointTrajectory, which mean what they mean to joint_trajectory_controller."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array, finite_vector
from dampc_ros.errors import InputError, suggestion
from dampc_ros.model.reference import Reference
from dampc_ros.supervise.spline import Spline

MAX_POINTS = 100_000
_ROUNDING = 1e-14  # of a time, once the wait is added to it
_OLDEST_SETPOINT = 60.0  # seconds
_LONGEST_WAIT = 600.0  # seconds
_ANOTHER_CLOCK = "was it stamped by another clock? See use_sim_time, or leave the stamp at zero"


class UnknownOutput(InputError):
    """The names are not the rig's outputs."""


class Untimely(InputError):
    """The stamp is too far from now."""


class Point(NamedTuple):
    """Either derivative may be empty."""

    time: float  # seconds after the start
    positions: Sequence[float] | Array
    velocities: Sequence[float] | Array = ()
    accelerations: Sequence[float] | Array = ()


class Trajectory:
    """Points to lead through, from wherever the reference is when they take effect.

    A single one with no time is a setpoint, and with none the reference stops where it is.

    Args:
        outputs: the rig's names for them.
        names: the outputs in the order of each point, or none for the rig's order.
        points: in the order of their times.
        start: seconds, on the controller's clock; None for as soon as it takes effect.

    Raises:
        InputError: the names or the points are malformed.
    """

    def __init__(self, outputs: Sequence[str], names: Sequence[str], points: Sequence[Point], start: float | None):
        if len(points) > MAX_POINTS:
            raise InputError(f"it has {len(points):,} points, more than the limit of {MAX_POINTS:,}")
        self.start, self._times = start, np.array([point.time for point in points])
        self._values = _values(outputs, list(names or outputs), points) if points else np.zeros((0, 3, len(outputs)))
        if not (
            (self._times[:1] >= 0).all()
            and (np.diff(self._times) > _ROUNDING * (self._times[1:] + _LONGEST_WAIT)).all()
        ):
            raise InputError("time_from_start must increase from zero or later")
        self._is_spline = any(len(point.velocities) or len(point.accelerations) for point in points)

    def require_timely(self, now: float) -> None:
        """Refuse one that has ended, or that is too far ahead to be meant."""
        if self.start is None or not len(self._times):
            return
        wait = self.start - now
        if wait > _LONGEST_WAIT:
            raise Untimely(f"its stamp is {wait:.4g} s in the future: {_ANOTHER_CLOCK}")
        if (end := wait + self._times[-1]) < (0 if self._times[-1] else -_OLDEST_SETPOINT):
            hint = f": {_ANOTHER_CLOCK}" if end < -_OLDEST_SETPOINT else ""
            raise Untimely(f"by its stamp it ended {-end:.4g} s ago, in the past{hint}")

    @property
    def duration(self) -> float:
        """From its start to its last point."""
        return float(self._times.max(initial=0.0))

    def samples_to_wait(self, now: float, sample_time: float) -> int:
        """Whole ones, until its start. One with no points stops the reference at once."""
        return 0 if self.start is None or not self._times.size else int(max(self.start - now, 0.0) / sample_time)

    def sampled(self, outputs: Array, moments: int) -> tuple[Array, Array]:
        """(any, outputs) each, from rest at `outputs`: its values at its points and at `moments` more; its rates."""
        step = self.duration / moments or 1.0
        values = self.reference(self.start or 0.0, np.outer([1.0, 0.0, 0.0], outputs), step).window(0, moments + 1)
        return np.vstack([self._values[:, 0], values[1:]]), np.diff(values, axis=0) / step

    def reference(self, now: float, present: Array, sample_time: float) -> Reference:
        """With its sample 0 at `now`. `present` is (3, outputs): the reference, and two derivatives by the sample."""
        if not len(self._times):
            return Reference.constant(present[0])
        wait = 0.0 if self.start is None else self.start - now
        values = self._values * sample_time ** np.arange(3)[:, None]
        first, samples = max(wait, 0.0) / sample_time, (self._times + wait) / sample_time
        if not self._times[-1]:
            return Reference(np.array([-1.0, first]), np.vstack([present[0], values[0, 0]]), "hold", 0)
        if samples[0] > 0:  # wait at the present value until the start, then lead in
            leaving = present if first < 1 else present * [[1], [0], [0]]
            samples, values = np.append(min(first, samples[0] - 1), samples), np.concatenate([leaving[None], values])
        if len(samples) < 2 or not self._is_spline:
            return Reference(samples, values[:, 0], "linear", 0)
        return Spline.through(samples, values)


def _values(outputs: Sequence[str], names: list[str], points: Sequence[Point]) -> Array:
    """(points, 3, outputs), in the rig's order; NaN for a derivative that is not given."""
    for name in names:
        if name not in outputs:
            raise UnknownOutput(f"'{name}' is not an output; {suggestion(name, outputs)}")
    if sorted(names) != sorted(outputs):
        raise UnknownOutput(f"it must name each output once: {', '.join(outputs)}")
    values = np.full((len(points), 3, len(names)), np.nan)
    for k, point in enumerate(points):
        for order, field in enumerate(Point._fields[1:]):
            if len(row := getattr(point, field)) or not order:
                values[k, order] = finite_vector(row, len(names), f"point {k}: {field}")
    return values[..., [names.index(name) for name in outputs]].clip(-1e30, 1e30)
