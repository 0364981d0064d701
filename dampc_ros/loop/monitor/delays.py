"""Tells whether the commands act later than the rig file says. Scaled units.

If they do, each step errs by the effect of the commands that should have acted, less that of some older ones.
"""

from collections import deque

import numpy as np
from scipy.optimize import nnls

from dampc_ros.arrays import Array
from dampc_ros.loop.monitor.prediction import Predictor
from dampc_ros.loop.monitor.step import ObservedStep

_STEPS = 8  # that are fitted
_LATEST = 4  # samples
_REFUTATIONS = 3  # of the model, among those steps
_EXPLAINED = 0.85  # of the squared errors
_LEAST_DELAY = 0.4  # samples
_WHOLE_COMMAND = 1.3  # the older commands' shares may add up to this


class DelayCheck:
    """Call `examine` at each sample under control."""

    def __init__(self, predictor: Predictor) -> None:
        rig, n = predictor.rig, predictor.states
        self._predictor = predictor
        # A step shows the whole effect of a command only in a rate, and a motor's lag spreads it over two.
        self._shown = rig.signals.forced
        self._by_input = predictor.nominal[:n, predictor.size : -1].copy()
        self._by_input[:, rig.physics.lagging] += predictor.nominal[:n, n : predictor.size]
        self._steps: deque[ObservedStep] = deque(maxlen=_STEPS + _LATEST)
        self._refuted: deque[bool] = deque(maxlen=_STEPS)

    def forget(self) -> None:
        """The next step does not follow the last."""
        self._steps.clear()
        self._refuted.clear()

    def examine(self, step: ObservedStep | None, refuted: bool) -> float | None:
        """By how many samples the commands are late, if that explains why the model is `refuted`."""
        if step is None:
            self.forget()
            return None
        self._steps.append(step)
        self._refuted.append(refuted)
        if not refuted or sum(self._refuted) < _REFUTATIONS or len(self._steps) < _STEPS:
            return None
        errors, by_age = self._regression()
        shares, left = nnls(by_age, errors)
        delay = float(shares @ np.arange(1, _LATEST + 1))
        fits = left**2 < (1 - _EXPLAINED) * (errors @ errors) and shares.sum() < _WHOLE_COMMAND
        return delay if fits and delay > _LEAST_DELAY else None

    def _regression(self) -> tuple[Array, Array]:
        """The steps' errors, and what they would be if the command of each age had acted."""
        predictor, steps = self._predictor, list(self._steps)
        weights, errors, by_age = 1 / np.maximum(predictor.noise[self._shown], 1e-6), [], []
        for number, step in list(enumerate(steps))[-_STEPS:]:
            predicted = predictor.nominal[: predictor.states].dot(predictor.point(step.before, step.acting))
            changes = [steps[max(number - age, 0)].acting - step.acting for age in range(1, _LATEST + 1)]
            errors.append((step.after - predicted)[self._shown] * weights)
            by_age.append((self._by_input[self._shown] * weights[:, None]).dot(np.transpose(changes)))
        return np.concatenate(errors), np.vstack(by_age)
