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
_LONG_RUN, _SHORTEST_RUN = 150, 50  # steps, over which the usual delay is fitted
_LEAST_CHANGE = 0.1  # of an input's limit: the commands of a rig at rest only follow the noise of its readings
_MOST_DOUBT = 0.06  # samples: the standard error of a delay that is worth telling


def _left_by(columns: Array, errors: Array) -> float:
    return float(np.linalg.norm(errors - columns @ np.linalg.lstsq(columns, errors, rcond=None)[0]))


class DelayCheck:
    """Call `examine` at each sample under control."""

    def __init__(self, predictor: Predictor) -> None:
        rig, self._predictor = predictor.rig, predictor
        self._shown = rig.signals.forced  # a step shows the whole effect of a command only in a rate
        self._smooth_forces = np.kron(np.vander(np.arange(_STEPS), 3), np.eye(len(self._shown))).astype(float)
        self._steps: deque[ObservedStep] = deque(maxlen=_LONG_RUN)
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

    def usual_delay(self, explains: float = 0.0) -> float | None:
        """By how many samples the commands act later than the model has it, if the last moves show that clearly.

        It must explain the share `explains` of the squared errors that all else leaves.

        Each change of a command leaves an impulse, which an observer shows over the next few steps. A wrong gain,
        friction and a steady force are fitted beside it.
        """
        predictor, shown = self._predictor, self._shown
        if len(self._steps) < _SHORTEST_RUN:
            return None
        before, acting, after = map(np.array, zip(*((s.before, s.acting, s.after) for s in self._steps), strict=True))
        if np.abs(changes := np.diff(acting, axis=0)).max() < _LEAST_CHANGE:
            return None
        points = np.column_stack([before, acting, np.ones(len(acting))])[_LATEST:]
        errors = (after[_LATEST:] - predictor.all_later(points, predictor.rig.sample_time)[:, : predictor.states])[
            :, shown
        ]
        weights = 1 / np.maximum(predictor.noise[shown], 1e-6)
        by_age = [
            -changes[_LATEST - 1 - age : len(changes) - age] @ predictor.by_input[shown].T for age in range(_LATEST)
        ]
        others = np.kron(np.column_stack([points, np.sign(points[:, shown])]), np.eye(len(shown)))
        columns = np.column_stack([*((each * weights).ravel() for each in by_age), others])
        inverse, weighted = np.linalg.pinv(columns, 1e-6), (errors * weights).ravel()
        left = np.linalg.norm(weighted - columns @ (inverse @ weighted)) / np.sqrt(max(np.subtract(*columns.shape), 1))
        total = inverse[:_LATEST].sum(axis=0)
        is_clear = len(columns) > 2 * columns.shape[1] and left * np.linalg.norm(total) < _MOST_DOUBT
        is_enough = left**2 * (len(columns) - columns.shape[1]) <= (1 - explains) * _left_by(others, weighted) ** 2
        return float(total @ weighted) if is_clear and is_enough else None

    def _regression(self) -> tuple[Array, Array, Array]:
        """The steps' errors; and what they would be if the command of each age had acted, or the newest one twice."""
        predictor, steps = self._predictor, list(self._steps)[-_STEPS - _LATEST :]
        weights, errors, by_age = 1 / np.maximum(predictor.noise[self._shown], 1e-6), [], []
        for number, step in list(enumerate(steps))[-_STEPS:]:
            changes = [steps[max(number - age, 0)].acting - step.acting for age in range(1, _LATEST + 1)]
            changes.append(step.acting - predictor.no_force)
            errors.append(step.error(predictor)[self._shown] * weights)
            by_age.append((predictor.by_input[self._shown] * weights[:, None]).dot(np.transpose(changes)))
        effects = np.vstack(by_age)
        return np.concatenate(errors), effects[:, :-1], effects[:, -1]
