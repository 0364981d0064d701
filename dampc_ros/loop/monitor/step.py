"""Two samples in a row as they were read, believed or not, and how well the model fits them. Scaled units."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.compiled import compiled
from dampc_ros.loop.monitor.prediction import Predictor

_MARGIN = 1.25  # times the disturbance bound
_LEAST_TOLERANCE = 1e-4  # of a limit
LATE = 0.35  # of a sample: how late a command may act, or an observer may show that it did


@dataclass(frozen=True, slots=True)
class ObservedStep:
    """What the rig was seen to do under one command."""

    before: Array  # the whole state
    acting: Array
    mistimed: Array  # the most that errors of timing can add to the mean of that command
    after: Array  # the user's states
    samples: float  # from the one to the other: about 1, or 2 if one was missed
    stood_still: bool  # not one bit of the reading changed

    def misfit(self, predictor: Predictor) -> float:
        """The largest error of a prediction, as a share of what the bounds allow: above 1, the model is refuted."""
        return largest_error(self, predictor, self._matrix(predictor))

    def _matrix(self, predictor: Predictor) -> Array:
        return predictor.matrix(max(round(self.samples), 1) * predictor.rig.sample_time)

    @staticmethod
    def allowed(predictor: Predictor, points: Array) -> Array:
        """(..., states): what the disturbance and the parameters can add to a step from each of `points`."""
        return _MARGIN * predictor.noise + _LEAST_TOLERANCE + predictor.spread(points)

    def errors(self, predictor: Predictor, points: Array, after: Array, extra: Array | float = 0.0) -> Array:
        """(..., states): `misfit` state by state, had the step led from `points` to `after`, with `extra` allowed."""
        return _errors(self, predictor, self._matrix(predictor), points, after, extra)


def _errors(
    step: ObservedStep, predictor: Predictor, matrix: Array, points: Array, after: Array, extra: Array | float
) -> Array:
    n, whole = predictor.states, max(round(step.samples), 1)
    predicted = points.dot(matrix[:n].T)
    motion = np.maximum(np.abs(after - points[..., :n]), np.abs(predicted - points[..., :n]))
    each_sample = step.allowed(predictor, points) + extra + predictor.effect(step.mistimed)
    allowed = whole * each_sample.dot(predictor.growth(whole).T) + 1.5 * abs(step.samples / whole - 1) * motion
    return np.abs(after - predicted) / allowed


@compiled
def largest_error(step: ObservedStep, predictor: Predictor, matrix: Array) -> float:
    """Of the step as it was read. `matrix` is the predictor's, for the nearest whole number of samples."""
    return float(_errors(step, predictor, matrix, predictor.point(step.before, step.acting), step.after, 0.0).max())
