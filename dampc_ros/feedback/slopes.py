"""Velocities from positions, for a rig with no observer: the same way in a running node and in calibration."""

import math
from collections import deque
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description


def backward_slope(near: Any, far: Any, rise_near: Any, rise_far: Any) -> Any:
    """The slope now of the parabola through now and two earlier points, `near` and `far` seconds ago.

    `rise_*` is the position now less the position then. Under a held force, that parabola is the motion.
    """
    return (rise_near / near * far - rise_far / far * near) / (far - near)


class Slopes:
    """Fits a parabola through the positions of the last sample time."""

    def __init__(self, rig: Description) -> None:
        self._sample_time, self._signals = rig.sample_time, rig.signals
        self._history: deque[tuple[float, Array]] = deque(maxlen=4096)

    def completed(self, reading: Array, stamp: float) -> Array | None:
        """`reading` with the measured joints' NaN velocities filled in, or None until there are positions enough."""
        if not any(map(math.isnan, reading[self._signals.measured_velocities].tolist())):
            return reading
        readings = reading[self._signals.measured]
        if (velocities := self._velocities(readings[self._signals.reads_position], stamp)) is None:
            return None
        return np.where(np.isnan(reading), self._signals.placed(readings, velocities), reading)

    def _velocities(self, positions: Array, stamp: float) -> Array | None:
        history = self._history
        if history and not 0 < stamp - history[-1][0] < 2.5 * self._sample_time:
            history.clear()
        while len(history) > 1 and stamp - history[0][0] > 1.1 * self._sample_time:
            history.popleft()
        history.append((stamp, positions))
        (oldest, first), (between, second) = history[0], history[len(history) // 2]
        if stamp - oldest < 0.5 * self._sample_time:
            return None
        if len(history) == 2:
            return (positions - first) / (stamp - oldest)
        return np.asarray(backward_slope(stamp - between, stamp - oldest, positions - second, positions - first))
