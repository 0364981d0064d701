"""Experiments for a caller that gives each reading with the time. Both have the methods of an `Exciter`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.arrays import Array
from dampc_ros.excite.excitation import ExcitationSettings, RandomSteps
from dampc_ros.excite.experiment import Experiment
from dampc_ros.model.description import Description
from dampc_ros.model.reference import nearest_sample
from dampc_ros.records.sample import Reading, Sample
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.supervise.direct import DirectLoop
from dampc_ros.supervise.modes import HALTED, Mode
from dampc_ros.supervise.readings import ReadingArguments
from dampc_ros.supervise.stuck_clock import STUCK, StuckClock


class UnfilteredExperiment:
    """An `Experiment`: when it ends, and what it sends then."""

    def __init__(
        self,
        rig: Description,
        settings: ExcitationSettings,
        driver: DriverSettings,
        keep: Callable[[Sample | Reading], None],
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
            self._experiment.take(reading[0].copy(), reading[1], now, reading[2], may_command=lambda: True)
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
            why = f": {experiment.problem}" * bool(experiment.problem)
            experiment.stop(f"the states stopped after {experiment.samples} samples{why}")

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


class FilteredExperiment:
    """Random steps as proposals to the safety filter of `loop`. At their end, the loop parks the rig."""

    def __init__(self, loop: DirectLoop, settings: ExcitationSettings) -> None:
        self.loop, self._pushes = loop, RandomSteps(loop.rig, settings, loop.authority.safe)
        self._samples, self._steps = 0, max(nearest_sample(settings.duration, loop.rig.sample_time), 1)
        self._push = self._pushes.at(0)
        self._stopped = ""
        loop.on_sample = self._on_sample

    @property
    def finished(self) -> bool:
        return self.loop.authority.mode in HALTED

    @property
    def cause(self) -> str:
        is_as_planned = self._samples >= self._steps and self.loop.authority.mode is not Mode.FAULT
        return self._stopped or ("" if is_as_planned else self.loop.authority.modes.cause)

    def _on_sample(self, sample: Sample) -> None:
        """A push that a limit has stopped teaches no more, so it turns round."""
        if sample.status != "stopped":
            self._samples += 1
            if sample.limited_by and sample.proposal is not None:
                self._pushes.turn(np.sign(sample.input - sample.proposal))
            self._push = self._pushes.at(self._samples)

    def update(self, now: float, positions: ArrayLike, velocities: ArrayLike | None) -> Array | None:
        proposal = self._pushes.middle + self._push * self._pushes.largest
        is_over = self._samples >= self._steps
        parked = self.loop.park() if is_over and not self.finished else None
        command = self.loop.update(now, positions, velocities, proposal=proposal)
        return parked if command is None else command

    def wait(self, now: float) -> Array | None:
        return self.loop.wait(now)

    def stop(self) -> Array | None:
        self._stopped = self.cause if self.finished else "stopped on request"
        return self.loop.stop()
