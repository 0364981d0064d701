"""The excitation experiment on a driver. It records a run log, sends the idle input, and exits."""

import math
import time
from pathlib import Path

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.excitation import Excitation, ExcitationSettings, too_short
from dampc_ros.errors import RunError
from dampc_ros.estimate.slopes import Slopes
from dampc_ros.loop.angles import Unwrapper
from dampc_ros.loop.sampler import Sampler
from dampc_ros.loop.settings import DriverSettings
from dampc_ros.nodes import process
from dampc_ros.nodes.commands import CommandForm, CommandPublisher
from dampc_ros.nodes.ownership import Ownership
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.settings import CommandSettings, ExciterNodeSettings
from dampc_ros.nodes.states import StateReader
from dampc_ros.records.log import BackgroundLog
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Reading
from dampc_ros.rigfile.settings import overridden


class ExciterNode(RigNode):
    def __init__(self) -> None:
        super().__init__("exciter")
        rig = self.load_rig()
        settings = overridden(ExcitationSettings(), self.given(ExcitationSettings))
        driver = overridden(DriverSettings(), {"estimate_velocity": True} | self.given(DriverSettings))
        own = overridden(ExciterNodeSettings(), self.given(ExciterNodeSettings))
        form = overridden(CommandSettings(), self.given(CommandSettings))
        self.declare(settings, driver, form, own)
        if warning := too_short(rig, settings):
            self.get_logger().warning(warning)
        self._sampler, self._angles, self._slopes = (
            Sampler.of(rig, driver),
            Unwrapper(rig, driver),
            Slopes(rig),
        )
        self._excitation, self._reader = Excitation(rig, settings), StateReader(self, driver, observed=False)
        self._logs_readings = rig.obeys_newton or bool(rig.physics.equations)
        self._log = BackgroundLog(Path(own.log_file), Run(rig, rig.controller), self._logs_readings)
        self._command = rig.idle_input
        self._commands = CommandPublisher(self, CommandForm(self, form, driver.joints))
        self._ownership = Ownership(self, self._commands, self._command, self._give_way)
        self._obstacle = ""
        self._samples, self._on_time, self._problem = 0, False, "no state yet"
        self._reminder, self._sampled = time.monotonic() + 5, 0.0
        self._states = self._reader.subscribe(self._on_state, self._on_problem)

    def _on_problem(self, problem: str) -> None:
        self._problem = problem or self._sampler.problem or self._obstacle

    def _give_way(self) -> None:
        self._ownership.update(wants=True, in_control=self._samples > 0, has_commanded=self._samples > 0)
        self._excitation.stopped = self._excitation.stopped or self._ownership.rival()

    def _on_state(self, reading: Array, stamp: float, now: float, skew: float, _arrived: float) -> None:
        reading = self._angles.unwrapped(reading)
        self._angles.follow(reading)
        if (state := self._slopes.completed(reading, stamp)) is None:
            self._obstacle = "the readings are too far apart to give a velocity"
            return
        tick, period = self._sampler.offer(stamp, now, skew), self.rig.sample_time
        if tick and not self._samples:
            self._obstacle = self._ownership.obstacle()
        may_command = not self._obstacle if not self._samples else not self._ownership.is_taken
        if tick and self._samples < self._excitation.steps and may_command:
            sample = self._excitation.answer(
                self._samples, stamp, state, self._on_time and math.isfinite(tick.interval)
            )
            self._ownership.send(sample.input)
            self._sampled = time.monotonic()
            self._samples, self._on_time = self._samples + 1, self._reader.now() - tick.measured < 0.25 * period
            self._log.put(sample)
            self._command = sample.input
        if self._logs_readings and 0 < self._samples < self._excitation.steps and not self._sampler.problem:
            signals = self.rig.signals
            velocities = None if np.isnan(reading[signals.readable]).any() else state[signals.measured_velocities]
            self._log.put(Reading(stamp, state[signals.measured], velocities, self._command))

    def finished(self) -> bool:
        if not self._samples and time.monotonic() > self._reminder:
            self._reminder += 5
            self.get_logger().warning(f"waiting: {self._problem}")
        # By both clocks: simulated time can pause, or race through a backlog.
        silence = min(abs(self._reader.now() - self._sampler.last_fresh), time.monotonic() - self._sampled)
        if self._samples and silence > max(3 * self.rig.sample_time, 0.3):
            raise RunError(f"the states stopped after {self._samples} samples, which are recorded")
        if self._excitation.stopped:
            raise RunError(f"stopped after {self._samples} samples, which are recorded: {self._excitation.stopped}")
        return self._samples >= self._excitation.steps

    def on_exception(self, error: Exception) -> None:
        self._excitation.stopped = f"internal error: {error!r}"

    def close(self, cause: str) -> None:
        self._states.close()
        if self._samples and not self._ownership.is_taken:
            self._commands.send_last(self.rig.idle_input)
        self._ownership.update(wants=False, in_control=False, has_commanded=False)
        self._log.close()
        self.get_logger().info(f"recorded {self._samples} samples in {self._log.path}")


def main() -> None:
    process.main(ExciterNode)


if __name__ == "__main__":
    main()
