"""Two samples in a row as they were read, believed or not. Scaled units."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.prediction import Predictor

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
    unchanged: np.ndarray  # (states,) of bool: the same for each sensor that may be taken for frozen on its own

    def error(self, predictor: Predictor) -> Array:
        """(states,): where the rig went, less where the middle of the ranges would have taken it in one sample."""
        return self.after - predictor.later(self.before, self.acting, predictor.rig.sample_time)[: predictor.states]

    def misfits(self, predictor: Predictor) -> Array:
        """(states,): above 1, the model is refuted."""
        return np.ravel(self.errors(predictor, predictor.point(self.before, self.acting), self.after))

    def errors(self, predictor: Predictor, points: Array, after: Array, extra: Array | float = 0.0) -> Array:
        """(any, states): the `misfits`, had the step led from `points` to `after`, with `extra` allowed.

        It counts as the nearest whole number of samples, and may be off by what the rig moves in the rest.
        """
        whole, n = max(round(self.samples), 1), predictor.states
        mistiming = _SPEEDS_UP * abs(self.samples / whole - 1)
        predicted = predictor.all_later(np.atleast_2d(points), whole * predictor.rig.sample_time)[:, :n]
        each_sample = predictor.allowance(points) + predictor.effect(self.mistimed) + extra
        radius = whole * (1 + mistiming) * each_sample.dot(predictor.growth(whole).T)
        return np.abs(after - predicted) / (radius + mistiming * np.abs(predicted - points[..., :n]))
