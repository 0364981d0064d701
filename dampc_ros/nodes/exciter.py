"""The excitation experiment on a driver. It records a run log, sends the safe command, and exits."""

import functools
import time
from pathlib import Path

from dampc_ros.arrays import Array
from dampc_ros.errors import RunError
from dampc_ros.excite.excitation import ExcitationSettings, too_short
from dampc_ros.excite.experiment import Experiment
from dampc_ros.feedback.orders import Ending
from dampc_ros.nodes import process
from dampc_ros.nodes.commands import CommandForm, CommandPublisher, CommandRoute
from dampc_ros.nodes.ownership import Ownership
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.plug_in import PlugIn
from dampc_ros.nodes.settings import CommandSettings, ExciterNodeSettings, PlugInSettings
from dampc_ros.nodes.stand_in import BrakingPublisher
from dampc_ros.nodes.states import StateReader
from dampc_ros.records.log import BackgroundLog
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Reading, Sample
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.settings.sections import overridden

_LONGEST_HOLD, _MOST_BEHIND = 0.1, 0.005  # seconds, for samples that are short: of a command; of a reading to answer


class ExciterNode(RigNode):
    def __init__(self) -> None:
        super().__init__("exciter")
        rig = self.load_rig()
        settings = overridden(ExcitationSettings(), self.given(ExcitationSettings))
        driver = overridden(DriverSettings(), {"estimate_velocity": True} | self.given(DriverSettings))
        own = overridden(ExciterNodeSettings(), self.given(ExciterNodeSettings))
        form = overridden(CommandSettings(), self.given(CommandSettings))
        route = overridden(PlugInSettings(), self.given(PlugInSettings))
        self.declare(settings, driver, form, route, own)
        if warning := too_short(rig, settings):
            self.get_logger().warning(warning)
        self._reader = StateReader(self, driver, observed=False)
        self._log = BackgroundLog(Path(own.log_file), Run(rig, rig.controller))
        self._experiment = Experiment(rig, settings, driver, self._send, self._keep)
        self._plug_in = (
            PlugIn(self, route.plug_in, driver, False, self._experiment.safe.fixed) if route.plug_in else None
        )
        self._commands: CommandRoute = self._plug_in or CommandPublisher(self, CommandForm(self, form, driver.joints))
        self._ownership = Ownership(self, self._commands, self._experiment.safe.fixed, self._give_way)
        self._braking_plans = BrakingPublisher(self, self._commands.topic)
        self._obstacle, self._problem = "", "no state yet"
        self._reminder, self._sampled = time.monotonic() + 5, 0.0
        self._ended = 0.0  # when the plug-in was last told of the safe command
        if self._plug_in:
            self._plug_in.pilot.patience = max(_LONGEST_HOLD, 2 * rig.sample_time)
            self._states = self._plug_in.listen(self._on_entries, self._on_problem)
        else:
            self._states = self._reader.subscribe(self._on_state, self._on_problem)

    def _on_problem(self, problem: str) -> None:
        self._problem = problem or self._experiment.problem or self._obstacle

    def _give_way(self) -> None:
        has_begun = self._experiment.samples > 0
        self._ownership.update(wants=True, in_control=has_begun, has_commanded=has_begun)
        self._experiment.stop(self._ownership.rival())

    def _on_state(self, reading: Array, stamp: float, now: float, skew: float, _arrived: float) -> None:
        self._experiment.take(reading, stamp, now, skew, self._may_command)

    def _on_entries(self, _is_news: bool, commands: Array) -> None:
        """What is recorded is the command that the plug-in had on, so that our own delay is not taken for the rig's."""
        assert self._plug_in is not None
        pilot, experiment = self._plug_in.pilot, self._experiment
        for acting in commands:
            served = pilot.take()
            if served.reading is not None:
                may_command = functools.partial(self._may_command, self._reader.now() - served.now)
                experiment.take(served.reading, served.stamp, served.now, 0.0, may_command, acting)
        if experiment.samples and self._sampled - self._ended > _LONGEST_HOLD:
            pilot.ending, self._ended = Ending(experiment.safe_command), self._sampled

    def _may_command(self, behind: float = 0.0) -> bool:
        if behind > max(self.rig.sample_time, _MOST_BEHIND):
            self._obstacle = "the plug-in's readings are too old when they arrive: synchronise the clocks"
            return False
        if self._experiment.samples:
            return not self._ownership.is_taken
        self._obstacle = self._ownership.obstacle()
        return not self._obstacle

    def _send(self, command: Array) -> float:
        self._ownership.send(command)
        self._sampled = time.monotonic()
        return self._reader.now()

    def _keep(self, entry: Sample | Reading) -> None:
        self._log.put(entry)
        if isinstance(entry, Sample) and self._braking_plans.is_heard:
            self._braking_plans.publish(self._experiment.safe, entry.state)

    def winds_down(self, cause: str) -> bool:
        """While feedback brings the rig to rest."""
        experiment = self._experiment
        experiment.wind_down()
        is_silent = time.monotonic() - self._sampled > experiment.longest_silence
        return not (experiment.is_complete or experiment.stopped or is_silent)

    @property
    def _lost(self) -> str:
        """Why nothing of use comes from the plug-in, if there is one."""
        return self._plug_in.pilot.problem if self._plug_in else ""

    def finished(self) -> bool:
        experiment, samples = self._experiment, self._experiment.samples
        if not samples and time.monotonic() > self._reminder:
            self._reminder += 5
            self.get_logger().warning(f"waiting: {self._lost or self._problem}")
        # By both clocks: simulated time can pause, or race through a backlog.
        silence = min(
            abs(self._reader.now() - experiment.estimator.runtime.last_fresh), time.monotonic() - self._sampled
        )
        if samples and silence > experiment.longest_silence:
            raise RunError(
                f"the states stopped after {samples} samples, which are recorded{self._lost and ': '}{self._lost}"
            )
        if experiment.stopped:
            raise RunError(f"stopped after {samples} samples, which are recorded: {experiment.stopped}")
        return experiment.is_complete

    def on_exception(self, error: Exception) -> None:
        self._experiment.stop(f"internal error: {error!r}")

    def close(self, cause: str) -> None:
        self._states.close()
        if self._experiment.samples and not self._ownership.is_taken:
            self._ownership.claims.announce(self._experiment.safe.fixed, last := self._experiment.safe_command)
            self._commands.send_last(last)
        self._ownership.update(wants=False, in_control=False, has_commanded=False)
        self._log.close()
        self.get_logger().info(f"recorded {self._experiment.samples} samples in {self._log.path}")


def main() -> None:
    process.main(ExciterNode)


if __name__ == "__main__":
    main()
