"""Velocity from positions, the same way in a running node and in calibration."""

from typing import Any


def backward_slope(near: Any, far: Any, rise_near: Any, rise_far: Any) -> Any:
    """The slope now of the parabola through now and two earlier points, `near` and `far` seconds ago.

    `rise_*` is the position now less the position then. Under a held force, that parabola is the motion.
    """
    return (rise_near / near * far - rise_far / far * near) / (far - near)
