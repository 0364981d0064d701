"""Tells when feedback on a wrong model swings the rig up, whatever is wrong with that model. Scaled units.

There are two signs of it. The commands keep crossing most of their range, while the model keeps being contradicted.
Or what the model fails to explain is most of the motor's force, first one way and then the other.
"""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.prediction import Predictor
from dampc_ros.supervise.monitor.step import ObservedStep

_WIDE = 1.0  # half an input's range
_SWINGS = 4  # a push takes two, as it begins and as it ends, and an overshoot a third
_STRONG = 0.6  # of the motor's force
_QUIET = 20  # steps with no contradiction, which end an episode


class SwingCheck:
    """Call `examine` at each sample under control."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, self._shown = predictor, predictor.rig.signals.forced
        weights = 1 / predictor.disturbance[self._shown]
        self._as_input = np.linalg.pinv(predictor.by_input[self._shown] * weights[:, None]) * weights
        self.forget()

    def forget(self) -> None:
        inputs = self._predictor.rig.inputs
        self._quiet = _QUIET
        self._swings, self._ways = np.zeros((2, inputs))
        self._lowest, self._highest = np.full((2, inputs), np.nan)  # of each command, since it last turned
        self._beyond, self._overpowered = np.zeros((2, inputs))  # which way: in the last step; and for two in a row

    def examine(self, step: ObservedStep | None, refuted: bool, contradicted: bool) -> bool:
        """Whether the rig is being swung up. The step before may have `contradicted` the parameter set."""
        is_wrong = refuted or contradicted
        if step is None or not (is_wrong or self._quiet < _QUIET):
            return False
        self._quiet = 0 if is_wrong else self._quiet + 1
        if self._quiet == _QUIET:
            self.forget()
            return False
        self._count_swings(step.acting)
        return self._is_overpowered_both_ways(step, refuted) or bool(is_wrong and self._swings.max() >= _SWINGS)

    def _count_swings(self, command: Array) -> None:
        lowest, highest = np.fmin(self._lowest, command), np.fmax(self._highest, command)
        rises = (command - lowest > _WIDE) & (self._ways <= 0)
        turns = rises | ((highest - command > _WIDE) & (self._ways >= 0))
        self._swings += turns
        self._ways = np.where(turns, np.where(rises, 1.0, -1.0), self._ways)
        self._lowest, self._highest = np.where(turns, command, lowest), np.where(turns, command, highest)

    def _is_overpowered_both_ways(self, step: ObservedStep, refuted: bool) -> bool:
        """It must last for two steps the first way, which a knock does not."""
        force = self._as_input.dot(step.error(self._predictor)[self._shown])
        before, self._beyond = self._beyond, np.sign(force) * (np.abs(force) > _STRONG) * refuted
        lasting = self._beyond * (self._beyond == before)
        has_turned = (self._beyond * self._overpowered < 0).any()
        self._overpowered = np.where(lasting, lasting, self._overpowered)
        return bool(has_turned)
