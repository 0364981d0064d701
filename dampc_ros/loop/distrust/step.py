"""Two samples in a row as they were read, believed or not, and how well the model fits them. Scaled units."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.prediction import Predictor

_MARGIN = 1.25  # times the disturbance bound
_LEAST_TOLERANCE = 1e-4  # of a limit
_LATE = 0.35  # of a sample: how late a command may act, or an observer may show that it did


@dataclass(frozen=True, slots=True)
class Step:
    """What the rig was seen to do under one command."""

    before: Array  # the whole state
    acting: Array
    older: Array  # the command before that
    after: Array  # the user's states
    samples: float  # from the one to the other: about 1, or 2 if one was missed
    stood_still: bool  # not one bit of the reading changed

    def misfit(self, predictor: Predictor, points: Array | None = None, after: Array | None = None) -> Array:
        """The largest error of a prediction, as a share of what the bounds allow: above 1, the model is refuted.

        Give (guesses, ...) `points` and `after` to try other readings of the same step.
        """
        return self.errors(predictor, points, after).max(axis=-1)

    @staticmethod
    def allowed(predictor: Predictor, points: Array) -> Array:
        """(..., states): what the disturbance and the parameters can add to a step from each of `points`."""
        return _MARGIN * predictor.noise + _LEAST_TOLERANCE + predictor.spread(points)

    def errors(
        self, predictor: Predictor, points: Array | None, after: Array | None, extra: Array | float = 0.0
    ) -> Array:
        """(..., states): the same for each state, with `extra` allowed."""
        n = predictor.states
        points = predictor.point(self.before, self.acting) if points is None else points
        after = self.after if after is None else after
        whole = max(round(self.samples), 1)
        predicted = points.dot(predictor.matrix(whole * predictor.rig.sample_time)[:n].T)
        motion = np.maximum(np.abs(after - points[..., :n]), np.abs(predicted - points[..., :n]))
        allowed = self.allowed(predictor, points) + extra
        allowed = predictor.accumulated(allowed + _LATE * predictor.effect(self.acting - self.older), whole)
        allowed += 1.5 * abs(self.samples / whole - 1) * motion
        return np.abs(after - predicted) / allowed
