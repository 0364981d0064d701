"""The one test of whether the model fits: a reading must lie in the box that the rig can have reached. Scaled units.

The box is wide enough for any parameter in its range and any disturbance within its bound. It has no margin, so a
misfit above 1 is taken to mean that the rig, a reading or a command is not as the rig file says.
"""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array


@dataclass(frozen=True, slots=True)
class Expectation:
    """Where the rig should be `seconds` after a state that was believed. Each state is within `radius` of it."""

    state: Array
    radius: Array
    seconds: float
    pace: Array  # how far each state moves in a sample

    def misfit(self, reading: Array) -> float:
        """How many radii away it is. What is not measured, and so NaN, does not count."""
        return float(np.fmax.reduce(np.abs(reading - self.state[: len(reading)]) / self.radius, initial=0.0))

    def fits(self, reading: Array) -> bool:
        return self.misfit(reading) <= 1
