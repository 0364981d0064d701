"""Waits a moment for the proposal that answers a state, as filtering the one before it would add a sample of delay.

The user's controller hears of a state when we do. One that runs on a timer of its own is not waited for.
"""

import math
import threading

from dampc_ros.model.description import Description

_SAMPLES_OF_GRACE = 3  # without a prompt answer, after which none is expected any more


class Answers:
    """Hold the lock of `condition` for each call. Times are arrivals, on `time.perf_counter`."""

    def __init__(self, rig: Description, condition: threading.Condition) -> None:
        self._condition, self._patience = condition, min(rig.sample_time / 4, rig.timing.longest_wait / 2)
        self._sample = self._proposal = -math.inf
        self._grace = _SAMPLES_OF_GRACE

    def heard(self, arrived: float) -> None:
        """Of a proposal."""
        if 0 <= arrived - self._sample <= self._patience:
            self._grace = _SAMPLES_OF_GRACE
        self._proposal = arrived
        self._condition.notify()

    def await_answer_to(self, arrived: float) -> None:
        """The state of a sample."""
        self._sample = arrived
        if self._proposal >= arrived:
            self._grace = _SAMPLES_OF_GRACE
        elif self._grace:
            self._grace -= 1
            self._condition.wait_for(lambda: self._proposal >= arrived, self._patience)
