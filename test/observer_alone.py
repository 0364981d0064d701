"""The observer with no monitor and no controller around it."""

from dampc_ros.feedback.estimator import StateEstimator
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.settings.driver import DriverSettings


class ObserverAlone:
    def __init__(self, estimation, resting):
        self._signals = estimation.rig.signals
        self._estimator = StateEstimator(estimation.rig, DriverSettings(), estimation, 0, resting)
        self.observer, self.command = self._estimator.observer, self._estimator.commanded

    def update(self, stamp, readings):
        """Returns the estimate."""
        estimator = self._estimator
        if estimator.read(self._signals.placed(readings), stamp, stamp) == C.UNUSUAL:
            estimator.unchecked(stamp)
        estimator.passed_by()
        estimator.runtime.is_trusted = estimator.is_routine
        return estimator.runtime.state.copy()
