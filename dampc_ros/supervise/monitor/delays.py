"""Tells whether the commands act later than the rig file says. Scaled units.

If they do, each step errs by the effect of the commands that should have acted, less that of some older ones.
That must explain the errors far better than a motor of another strength does, or a push that changes smoothly.
"""

from collections import deque

import numpy as np
from scipy.optimize import nnls

from dampc_ros.arrays import Array
from dampc_ros.feedback.prediction import Predictor
from dampc_ros.supervise.monitor.step import ObservedStep

_STEPS = 8  # that are fitted
_LATEST = 4  # samples
_REFUTATIONS = 3  # of the model, among those steps
_EXPLAINED = 0.85  # of the squared errors
_LEAST_DELAY = 0.4  # samples
_NEARLY_DEAD = 0.4  # of the commands' effect
_WHOLE_COMMAND = 1.3  # the older commands' shares may add up to this


def _left_by(columns: Array, errors: Array) -> float:
    return float(np.linalg.norm(errors - columns @ np.linalg.lstsq(columns, errors, rcond=None)[0]))


class DelayCheck:
    """Call `examine` at each sample under control."""

    def __init__(self, predictor: Predictor) -> None:
        rig, self._predictor = predictor.rig, predictor
        self._shown = rig.signals.forced  # a step shows the whole effect of a command only in a rate
        self._smooth_forces = np.kron(np.vander(np.arange(_STEPS), 3), np.eye(len(self._shown))).astype(float)
        self._steps: deque[ObservedStep] = deque(maxlen=_STEPS + _LATEST)
        self._refuted: deque[bool] = deque(maxlen=_STEPS)

    def forget(self) -> None:
        """The next step does not follow the last."""
        self._steps.clear()
        self._refuted.clear()

    def examine(self, step: ObservedStep | None, refuted: bool, is_urgent: bool) -> float | None:
        """By how many samples the commands are late, if that explains why the model is `refuted`.

        Unless it `is_urgent`, the model must have been refuted several times.
        """
        if step is None:
            self.forget()
            return None
        self._steps.append(step)
        self._refuted.append(refuted)
        return self.delay() if is_urgent or (refuted and sum(self._refuted) >= _REFUTATIONS) else None

    def delay(self) -> float | None:
        """The samples of delay that explain the errors of the newest steps, if any do."""
        if len(self._steps) < _STEPS:
            return None
        errors, by_age, by_gain = self._regression()
        shares, left = nnls(by_age, errors)
        delay = float(shares @ np.arange(1, _LATEST + 1))
        fits = left**2 < (1 - _EXPLAINED) * (errors @ errors) and shares.sum() < _WHOLE_COMMAND
        is_best = all(left < _left_by(rival, errors) / 2 for rival in (by_gain[:, None], self._smooth_forces))
        is_dead = np.linalg.norm(errors + by_gain) < _NEARLY_DEAD * np.linalg.norm(by_gain)  # or has yet to answer
        return delay if fits and is_best and not is_dead and delay > _LEAST_DELAY else None

    def _regression(self) -> tuple[Array, Array, Array]:
        """The steps' errors; and what they would be if the command of each age had acted, or the newest one twice."""
        predictor, steps = self._predictor, list(self._steps)
        weights, errors, by_age = 1 / np.maximum(predictor.noise[self._shown], 1e-6), [], []
        for number, step in list(enumerate(steps))[-_STEPS:]:
            changes = [steps[max(number - age, 0)].acting - step.acting for age in range(1, _LATEST + 1)]
            changes.append(step.acting - predictor.no_force)
            errors.append(step.error(predictor)[self._shown] * weights)
            by_age.append((predictor.by_input[self._shown] * weights[:, None]).dot(np.transpose(changes)))
        effects = np.vstack(by_age)
        return np.concatenate(errors), effects[:, :-1], effects[:, -1]
