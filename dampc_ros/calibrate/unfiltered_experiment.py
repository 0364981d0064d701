"""The first experiment on a rig, from Python: when it ends, and what it sends then."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from dampc_ros.arrays import Array
from dampc_ros.calibrate.excitation import ExcitationSettings
from dampc_ros.calibrate.experiment import Experiment
from dampc_ros.loop.readings import ReadingArguments
from dampc_ros.loop.settings import DriverSettings
from dampc_ros.loop.stuck_clock import STUCK, StuckClock
from dampc_ros.records.sample import Reading, Sample
from dampc_ros.rigfile.rig import Rig


class UnfilteredExperiment:
    """An `Experiment` behind the methods of an `Exciter`."""

    def __init__(
        self, rig: Rig, settings: ExcitationSettings, driver: DriverSettings, keep: Callable[[Sample | Reading], None]
    ) -> None:
        self._rig, self._arguments = rig, ReadingArguments(rig, driver, observed=False)
        self._experiment = Experiment(rig, settings, driver, self._send, keep)
        self._now, self._sent = 0.0, 0.0  # and when the last command was
        self._due: Array | None = None
        self._clock = StuckClock(rig)
        self.finished = False

    @property
    def cause(self) -> str:
        experiment = self._experiment
        if experiment.samples or experiment.stopped:
            return experiment.stopped
        return self._arguments.problem or experiment.problem or "no state yet"

    def _send(self, command: Array) -> float:
        self._due, self._sent = command.copy(), self._now
        return self._now

    def update(self, now: float, positions: ArrayLike, velocities: ArrayLike | None) -> Array | None:
        reading = self._arguments.whole(now, positions, velocities)
        self._clock.count(now)
        self._check_silence(self._clock.now(now))
        if self._clock.is_stuck and self._experiment.samples and not self.finished:
            self._experiment.stop(STUCK)
        if reading and not (self.finished or self._experiment.stopped):
            self._experiment.take(reading.values, reading.stamp, now, reading.skew, may_command=lambda: True)
        return self._take()

    def wait(self, now: float) -> Array | None:
        self._check_silence(now)
        return self._take()

    def stop(self) -> Array | None:
        if not self.finished:
            self._experiment.stop("stopped on request")
        self._finish()
        return self._take()

    def _check_silence(self, now: float) -> None:
        self._now, experiment = now, self._experiment
        if experiment.samples and not experiment.is_complete and abs(now - self._sent) > experiment.longest_silence:
            experiment.stop(f"the states stopped after {experiment.samples} samples")

    def _take(self) -> Array | None:
        """Once it is over, the safe command is due at once, and again each sample."""
        experiment = self._experiment
        has_lasted = abs(self._now - self._sent) >= 0.99 * self._rig.sample_time
        if (experiment.stopped and not self.finished) or ((experiment.is_complete or self.finished) and has_lasted):
            self._finish()
        command, self._due = self._due, None
        return command

    def _finish(self) -> None:
        self.finished = True
        if self._experiment.samples:
            self._send(self._experiment.safe_command)
