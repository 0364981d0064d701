"""A stable rig that is let go at speed can coast past a limit, so a stop waits until it has been slowed."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.loop.monitor.causes import Alarm
from dampc_ros.loop.monitor.prediction import Predictor

_LONGEST_WAIT = 12  # samples
_FORESIGHT = 200  # samples of free motion
_NEAR = 0.9  # of the way from the middle of the travel to a limit


class DeferredStop:
    """Holds an alarm back. Meanwhile control goes on, from corrected readings or, if it is `blind`, from the model."""

    def __init__(self, predictor: Predictor, safe_command: Array) -> None:
        rig, n = predictor.rig, predictor.states
        self._predictor, self._command = predictor, predictor.scaled_input(safe_command)
        self._longest = _LONGEST_WAIT * rig.sample_time
        watched = rig.signals.primary  # a spring may well pass the limit on the velocity
        lower, upper = (predictor.scaled_state(limits[:n])[watched] for limits in (rig.lower, rig.upper))
        self._middle, self._half = (upper + lower) / 2, (upper - lower) / 2
        self._free_motion = np.array([predictor.matrix(k * rig.sample_time)[watched] for k in range(_FORESIGHT)])
        self.forget()

    def forget(self) -> None:
        self.alarm: Alarm | None = None
        self.blind, self._since = False, 0.0

    def begin(self, alarm: Alarm, blind: bool, time: float) -> None:
        if self.alarm is None:
            self.alarm, self._since = alarm, time
        self.blind = self.blind or blind

    def due(self, state: Array | None, time: float) -> Alarm | None:
        """The alarm, once the rig can be let go from this whole, scaled `state`, or will not get there."""
        alarm = self.alarm
        if alarm is None or (state is not None and time - self._since < self._longest and self.overruns(state)):
            return None
        self.forget()
        return alarm

    def overruns(self, state: Array) -> bool:
        """Whether the safe command takes the rig near a limit, from this scaled `state`."""
        shares = np.abs(self._free_motion.dot(self._predictor.point(state, self._command)) - self._middle) / self._half
        return bool((shares.max(axis=0) > np.maximum(_NEAR, shares[0] + 0.01)).any())
