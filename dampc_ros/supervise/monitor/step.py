"""Two samples in a row as they were read, believed or not. Scaled units."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.prediction import Predictor
from dampc_ros.feedback.residual import Expectation, Stretch, radius_after

LATE = 0.35  # of a sample: how late a command may act, or an observer may show that it did
_SPEEDS_UP = 1.5  # the rate of a state as a step ends, over its mean in the step


@dataclass(frozen=True, slots=True)
class ObservedStep:
    """What the rig was seen to do under one command."""

    before: Array  # the whole state
    acting: Array
    mistimed: Array  # the most that errors of timing can add to the mean of that command
    after: Array  # the user's states
    samples: float  # from the one to the other: about 1, or 2 if one was missed
    stood_still: bool  # not one bit of the reading changed

    def error(self, predictor: Predictor) -> Array:
        """(states,): where the rig went, less where the middle of the ranges would have taken it in one sample."""
        return self.after - predictor.later(self.before, self.acting, predictor.rig.sample_time)[: predictor.states]

    def misfit(self, predictor: Predictor) -> float:
        """Above 1, the model is refuted."""
        return Expectation.after(predictor, self._stretch(predictor), predictor.disturbance).misfit(self.after)

    def errors(self, predictor: Predictor, points: Array, after: Array, extra: Array | float = 0.0) -> Array:
        """(..., states): `misfit` state by state, had the step led from `points` to `after`, with `extra` allowed."""
        stretch, n = self._stretch(predictor), predictor.states
        predicted = predictor.all_later(np.atleast_2d(points), stretch.samples * predictor.rig.sample_time)[:, :n]
        moved = np.abs(predicted - points[..., :n])
        return np.abs(after - predicted) / radius_after(predictor, stretch, points, moved, extra)

    def _stretch(self, predictor: Predictor) -> Stretch:
        """Of the nearest whole number of samples."""
        whole = max(round(self.samples), 1)
        end = predictor.later(self.before, self.acting, whole * predictor.rig.sample_time)
        growth, mistiming = predictor.growth(whole), _SPEEDS_UP * abs(self.samples / whole - 1)
        return Stretch(self.before, self.before, self.acting, self.mistimed, end, whole, growth, mistiming)
