"""A second, larger experiment: random pushes as proposals to the safety filter."""

import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.arrays import Array
from dampc_ros.calibrate.excitation import ExcitationSettings, Pushes
from dampc_ros.loop.loop import Loop
from dampc_ros.loop.modes import HALTED, Mode
from dampc_ros.model.reference import nearest_sample
from dampc_ros.records.sample import Sample


class FilteredExperiment:
    """It has the methods of an `Exciter`. At its end, the loop parks the rig."""

    def __init__(self, loop: Loop, settings: ExcitationSettings) -> None:
        self.loop, self._pushes = loop, Pushes(loop.rig, settings, loop.supervisor.safe)
        self._samples, self._steps = 0, max(nearest_sample(settings.duration, loop.rig.sample_time), 1)
        self._push = self._pushes.at(0)
        self._stopped = ""
        loop.on_sample = self._on_sample

    @property
    def finished(self) -> bool:
        return self.loop.mode in HALTED

    @property
    def cause(self) -> str:
        is_as_planned = self._samples >= self._steps and self.loop.mode is not Mode.FAULT
        return self._stopped or ("" if is_as_planned else self.loop.cause)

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
