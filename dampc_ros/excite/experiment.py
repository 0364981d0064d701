"""The road of a reading through an excitation experiment, in a node and in Python alike."""

import math
from collections.abc import Callable

from dampc_ros.arrays import Array
from dampc_ros.excite.excitation import Excitation, ExcitationSettings
from dampc_ros.feedback.estimator import StateEstimator
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.model.description import Description
from dampc_ros.records.log import keeps_readings
from dampc_ros.records.sample import Reading, Sample
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.supervise.measurement import reading_problem

_ON_TIME = 0.25  # of a sample: after a later command, the step is no data


class Experiment:
    """It has no clock. `send` returns the time at which its command left, and `keep` gets the log's entries."""

    def __init__(
        self,
        rig: Description,
        settings: ExcitationSettings,
        driver: DriverSettings,
        send: Callable[[Array], float],
        keep: Callable[[Sample | Reading], None],
    ) -> None:
        self._rig, self._send, self._keep = rig, send, keep
        self._excitation, self.estimator = Excitation(rig, settings), StateEstimator(rig, driver)
        self.samples = 0
        self.longest_silence = max(3 * rig.sample_time, 0.3)  # seconds with no state, after which it must stop
        self.problem = ""  # why the last reading was of no use
        self._command, self._was_on_time = rig.idle_input, False
        self._is_over = False

    @property
    def stopped(self) -> str:
        """Why it has ended early, or nothing."""
        return "" if self._excitation.is_settling else self._excitation.stopped

    def stop(self, cause: str) -> None:
        """With a `cause`, the safe command is due at once."""
        if cause:
            self._excitation.stopped, self._excitation.is_settling = self._excitation.stopped or cause, False

    def wind_down(self) -> None:
        """End the pushes with the next sample, as if the time were up."""
        self._excitation.steps = min(self._excitation.steps, self.samples + bool(self.samples))

    @property
    def is_complete(self) -> bool:
        return self.samples >= self._excitation.steps and not self._excitation.is_settling

    @property
    def safe(self) -> SafeCommand:
        return self._excitation.safe

    @property
    def safe_command(self) -> Array:
        """For a rig that is let go now."""
        return self._excitation.safe_command

    def take(
        self,
        reading: Array,
        stamp: float,
        now: float,
        skew: float,
        may_command: Callable[[], bool],
        acting: Array | None = None,
    ) -> None:
        """`may_command` is asked if the reading is a sample. A driver may say which command is `acting` from now."""
        rig, estimator = self._rig, self.estimator
        if estimator.read(reading, stamp, now) == C.NOTHING:
            self.problem = reading_problem(estimator)
            return
        tick, self.problem = estimator.tick(skew) if estimator.unchecked(now) else None, reading_problem(estimator)
        if estimator.flags:
            return
        reading, state = estimator.runtime.given, estimator.runtime.state.copy()
        self._is_over |= self.is_complete and tick is not None  # the last command has had its sample
        if self._is_over or self.stopped:
            return
        if tick and may_command():
            follows = self._was_on_time and math.isfinite(tick.interval)
            sample = self._excitation.answer(self.samples, stamp, state, follows)
            self._was_on_time = self._send(sample.input) - tick.measured < _ON_TIME * rig.sample_time
            self.samples, self._command = self.samples + 1, sample.input
            self._keep(sample)
        acting = self._command if acting is None else acting
        if self.samples and keeps_readings(rig) and not self.problem and not math.isnan(acting[0]):
            self._keep(Reading.of(rig.signals, stamp, reading, acting))
