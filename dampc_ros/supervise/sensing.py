"""The state estimator with the fault monitor around it, and words for what either finds."""

from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.feedback.estimator import StateEstimator
from dampc_ros.feedback.flags import Flag
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.supervise.measurement import Measurement, in_words, reading_problem
from dampc_ros.supervise.monitor import causes
from dampc_ros.supervise.monitor.watch import Watch
from dampc_ros.supervise.settings import Rules

_ROUTINE = C.NOTHING, C.BELIEVED
_MOST_WAITING = C.JOURNAL // 8  # readings in the runtime's journal. Each has several of the observer's steps there


class Sensing:
    """Takes every reading, and is told of every command."""

    def __init__(
        self, estimation: Estimation, driver: DriverSettings, delay: int, rules: Rules, safe: SafeCommand
    ) -> None:
        self.estimation, rig = estimation, estimation.rig
        self.estimator = StateEstimator(rig, driver, estimation, delay, safe.presumed)
        self.runtime = self.estimator.runtime
        self._may_be_void = bool(rig.read_parameters or rig.longest_ages.any())  # by a reading that fits the residual
        self.watch = Watch(estimation, self.estimator, delay, rules, safe) if rules.settings.check_readings else None

    @property
    def problem(self) -> str:
        """Why the last reading gave no fresh state."""
        return (self.watch and self.watch.held_back) or reading_problem(self.estimator)

    @property
    def note(self) -> str:
        """What has been set aside of the readings, if anything."""
        return self.watch.velocities.note if self.watch and self.watch.velocities else ""

    @property
    def is_plain(self) -> bool:
        """Whether the runtime would do as we do with a reading that fits."""
        estimator, watch, observer = self.estimator, self.watch, self.estimator.observer
        is_steady = observer.has_steady_gain if observer else not np.isnan(self.runtime.given).any()
        return is_steady and not (estimator.flags or (watch and watch.is_wary))

    def commanded(self, command: Array, now: float | None = None) -> None:
        """`command` answers the newest reading; or was sent at `now`, with none."""
        self.estimator.commanded(command, now)
        if self.watch:
            self.watch.commanded(command)

    def answered(self, measurement: Measurement, now: float, is_late: bool) -> None:
        """The command for `measurement` has left. It `is_late` if the rig file does not allow that."""
        if self.estimator.observer and not measurement.predicted:
            self.estimator.observer.take_steady_gain()
        if self.watch:
            self.watch.answered(now - measurement.sampled.tick.measured, is_late)

    def economize(self) -> None:
        """There is no time for the observer's best gains. Once it has settled, the steady one serves."""
        observer = self.estimator.observer
        if observer and observer.is_settled and self.estimator.sent is not None:
            observer.take_steady_gain()

    def postpone(self, seconds: float) -> None:
        """Our clock has leapt by so much, so no reading from before says anything of those to come."""
        self.estimator.postpone(seconds)
        if self.watch:
            self.watch.start_afresh()

    def forget(self) -> None:
        """An operator has seen to the rig."""
        if self.watch:
            self.watch.forget()

    def examine(
        self, outcome: int, now: float, skew: float, in_control: bool
    ) -> tuple[Measurement | None, causes.Alarm | None]:
        """For each reading's `outcome`: the measurement, if that is a sample; and an alarm, if control must stop."""
        estimator, runtime, watch = self.estimator, self.runtime, self.watch
        is_routine = outcome in _ROUTINE
        if is_routine and runtime.readings_written - runtime.readings_taken < _MOST_WAITING:
            return None, None
        passed, found = estimator.passed_by(), None
        if watch:
            watch.catch_up(passed)
        if not is_routine:
            is_unusual = outcome == C.UNUSUAL
            found = watch.read(is_unusual, now, skew, in_control) if watch else self._unchecked(is_unusual, now, skew)
        runtime.is_trusted = estimator.is_routine and (watch is None or watch.is_idle)
        measurement, alarm = found or (None, None)
        if measurement and self._may_be_void:
            rig, state = self.estimation.rig, measurement.sampled.state
            if doubt := causes.beyond_its_range(rig, state) or causes.not_as_carried(rig, runtime.surprise):
                measurement = replace(measurement, doubt=doubt, refusal=doubt)
        return measurement, alarm

    def _unchecked(self, is_unusual: bool, now: float, skew: float) -> tuple[Measurement | None, None]:
        estimator = self.estimator
        if is_unusual and not estimator.unchecked(now):
            return None, None
        sampled = estimator.sample(skew, estimator.roughness is not None)
        slow = in_words(sampled.flags & Flag.TOO_SELDOM, estimator)
        return Measurement(sampled, doubt=slow, refusal=slow), None
