"""The one test of whether the model fits: a reading must lie in the box that the rig can have reached. Scaled units.

The box is wide enough for any parameter in its range and any disturbance within its bound. It has no margin, so a
misfit above 1 is taken to mean that the rig, a reading or a command is not as the rig file says.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.compiled import NUMPY_FORMS, compiled
from dampc_ros.feedback.prediction import Predictor


class Stretch(NamedTuple):
    """The way that the model takes from a whole state, for the middle of the ranges."""

    start: Array
    before: Array  # the whole state when the command last changed
    acting: Array  # that command
    mistimed: Array  # the most that errors of timing can add to it
    after: Array  # the whole state at the end
    samples: float  # how long the way is
    growth: Array  # of an error over those; see `Predictor.growth`
    mistiming: float  # the share by which that length may be wrong


@dataclass(frozen=True, slots=True)
class Expectation:
    """Where the rig should be `seconds` after a state that was believed. Each state is within `radius` of it."""

    state: Array
    radius: Array
    seconds: float
    pace: Array  # how far each state moves in a sample

    @classmethod
    def after(cls, predictor: Predictor, stretch: Stretch, least_radius: Array) -> "Expectation":
        # The kernel knows only a linear plant's allowance.
        function = radius_and_pace if predictor.rig.physics.is_linear else NUMPY_FORMS["radius_and_pace"]
        radius, pace = function(predictor, stretch, least_radius)
        return cls(stretch.after, radius, stretch.samples * predictor.rig.sample_time, pace)

    def misfit(self, reading: Array) -> float:
        """How many radii away it is."""
        return radii_away(reading, self.state, self.radius)

    def fits(self, reading: Array) -> bool:
        return radii_away(reading, self.state, self.radius) <= 1


def radius_after(predictor: Predictor, stretch: Stretch, points: Array, moved: Array, extra: Array | float) -> Array:
    """(..., states): for each of several `points` in place of the stretch's, with `extra` allowed in each sample."""
    each_sample = predictor.allowance(points) + predictor.effect(stretch.mistimed) + extra
    longest = stretch.samples * (1 + stretch.mistiming)
    return longest * each_sample.dot(stretch.growth.T) + stretch.mistiming * moved


@compiled
def radius_and_pace(predictor: Predictor, stretch: Stretch, least: Array) -> tuple[Array, Array]:
    """Of an `Expectation`."""
    moved = np.abs(stretch.after - stretch.start)[: predictor.states]
    radius = radius_after(predictor, stretch, predictor.point(stretch.before, stretch.acting), moved, 0.0)
    return np.maximum(radius, least), moved / stretch.samples


@compiled
def radii_away(reading: Array, state: Array, radius: Array) -> float:
    """The largest distance from `state`, in radii. What is not measured, and so NaN, does not count."""
    return float(np.fmax.reduce(np.abs(reading - state[: len(reading)]) / radius, initial=0.0))
