"""The controller node: topics, services and the lifecycle around a `Runtime`."""

import functools
import gc
import random
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from dampc_ros.arrays import Array
from dampc_ros.design.best_effort import design_to_control
from dampc_ros.design.bundle import Bundle, load_bundle
from dampc_ros.design.saving import load_design
from dampc_ros.errors import InputError, SettingError
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.identify.pooling import Stretch
from dampc_ros.msg import ParameterSet
from dampc_ros.nodes import messages, process
from dampc_ros.nodes.action import offer_action
from dampc_ros.nodes.commands import CommandForm, CommandPublisher, CommandRoute
from dampc_ros.nodes.lifecycle import refuse_invalid_transitions
from dampc_ros.nodes.markers import markers
from dampc_ros.nodes.ownership import Ownership
from dampc_ros.nodes.parameters import RigNode, part
from dampc_ros.nodes.plug_in import PlugIn
from dampc_ros.nodes.proposals import ProposalTopics
from dampc_ros.nodes.requests import serve_requests
from dampc_ros.nodes.settings import CommandSettings, ControllerNodeSettings, PlugInSettings
from dampc_ros.nodes.states import StateReader
from dampc_ros.nodes.steps import StepPublisher
from dampc_ros.nodes.subscription import ThreadedSubscription
from dampc_ros.records.log import BackgroundLog
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Sample
from dampc_ros.rigfile.checks import controller_settings
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.settings.fields import Section
from dampc_ros.settings.sections import ControllerSettings, overridden
from dampc_ros.storage.text import to_json
from dampc_ros.supervise.background import SWITCH_INTERVAL
from dampc_ros.supervise.data_check import Transition
from dampc_ros.supervise.health import Health
from dampc_ros.supervise.modes import HALTED, IN_CONTROL, Event, Mode
from dampc_ros.supervise.repetitions import Repetitions
from dampc_ros.supervise.runtime import Runtime
from dampc_ros.supervise.settings import Rules, SupervisorSettings, file_limits
from dampc_ros.supervise.supervisor import Supervisor
from dampc_ros.supervise.tube_keeper import TubeKeeper
from dampc_ros.tubes.design import Design

_BUSY_THREADS = ("solver", "timekeeper", "parameter_set", "MainThread", "log")
_STANDING_CLOCK, _BREATH = 0.5, 1e-5  # seconds


class ControllerNode(RigNode, LifecycleNode):  # type: ignore[misc]
    """Runs the supervisor on the driver's topics, and is its `Port`."""

    is_direct = False

    def __init__(self) -> None:
        super().__init__("controller")
        rig = self.load_rig()
        self._route = overridden(PlugInSettings(), self.given(PlugInSettings))
        ahead = {"timing": "ahead"} if self._route.plug_in else {}
        settings = self._for_the_route(controller_settings(rig, ahead | self.given(ControllerSettings)))
        supervision = overridden(SupervisorSettings(), file_limits(rig) | self.given(SupervisorSettings))
        driver = overridden(DriverSettings(), self.given(DriverSettings))
        self._own = overridden(ControllerNodeSettings(), self.given(ControllerNodeSettings))
        self._reader = StateReader(self, driver, rig.observed)
        form = overridden(CommandSettings(), self.given(CommandSettings))
        rules, self._said = Rules.of(rig, supervision), Repetitions()
        self._supervisor = Supervisor(estimation_of(rig), settings.input_delay, rules, driver, self)
        self._authority = self._supervisor.authority
        self._bundle, name, safe = self._load_bundle(settings), self._route.plug_in, self._authority.safe.fixed
        plug_in = PlugIn(self, name, driver, rig.observed, safe) if name else None
        self._runtime = Runtime(
            self._supervisor,
            settings,
            self._reader.now,
            self.get_logger().info,
            self._bundle.solvers if self._bundle else None,
            is_real_time=bool(plug_in) or not self.get_parameter("use_sim_time").value,
            remote=plug_in.pilot if plug_in else None,
        )
        self.declare(settings, supervision, driver, form, self._route, self._own)
        self._run, self._health, self._configured = random.randrange(1, 2**32), Health(), False
        self._log = BackgroundLog(Path(self._own.log_file), Run(rig, settings)) if self._own.log_file else None
        self._supervisor.tubes = TubeKeeper() if self._log else None
        self._drawn: Sample | None = None
        self._ticked: tuple[float, float] | None = None  # the rig's time as the node ends, and when that last moved

        command_form = CommandForm(self, form, driver.joints)
        self._commands: CommandRoute = plug_in or CommandPublisher(self, command_form)
        self._ownership = Ownership(self, self._commands, safe, self._give_way)
        self._supervisor.startup.is_simulated = self._ownership.is_simulated
        self._steps = StepPublisher(self, self._authority, self._commands.topic, self._run)
        self._markers = self.publisher(MarkerArray, "markers", 1)
        self._diagnostics = self.publisher(DiagnosticArray, "/diagnostics", 10)
        description = String(data=to_json({"format": 1} | Run(rig, settings).description()))
        self.publisher(String, "rig_description", messages.LATCHED).publish(description)
        self._proposals = ProposalTopics(
            self, self._commands.topic, command_form, self._runtime, self._reader.now, driver.use_stamps
        )
        self._choose_what_to_follow()
        on_problem = functools.partial(setattr, self._supervisor.timeouts, "input_problem")
        if plug_in:
            self._states = plug_in.listen(self._on_entries, on_problem)
        else:
            self._states = self._reader.subscribe(self._runtime.on_state, on_problem, self._runtime.between_readings)
        self._sets = ThreadedSubscription(self, [(ParameterSet, "parameter_set")], self._on_set, messages.LATCHED)
        renamed = dict(zip(self._reader.joints, rig.signals.joints, strict=True))
        serve_requests(self, self._runtime, renamed, self._reader.now)
        offer_action(self, self._runtime, renamed, self._reader.now)
        # Each wake-up of the executor costs as much as a solve, so the markers' timer runs only while someone looks.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._shown, self._mode_changed = Mode.INACTIVE, self.create_guard_condition(self._show_change)
        self.create_timer(0.5, self._show, clock=steady)
        self._drawing = self.create_timer(0.05, self._draw, clock=steady)

        processors = None if self._own.cpu_affinity is None else np.ravel(self._own.cpu_affinity).astype(int).tolist()
        process.schedule(self, processors, self._own.realtime_priority, _BUSY_THREADS)
        if not plug_in:  # no thread of ours then gives the commands
            sys.setswitchinterval(SWITCH_INTERVAL)
        gc.disable()
        refuse_invalid_transitions(self)
        self._autostarting = self._own.autostart  # until there is a solver, a failure then ends the process
        if self._autostarting:
            self.trigger_configure()
            self.trigger_activate()

    def _for_the_route(self, settings: ControllerSettings) -> ControllerSettings:
        if self._route.plug_in and settings.timing != "ahead":
            raise SettingError(("timing",), "must be ahead with plug_in, as no cycle of the manager waits for a solve")
        return settings

    def _on_entries(self, is_news: bool, _commands: Array) -> None:
        if is_news:
            self._runtime.on_news()

    def _load_bundle(self, settings: ControllerSettings) -> Bundle | None:
        if not self._own.bundle_file:
            return None
        if self._own.design_file:
            raise SettingError(("design_file",), "cannot be used with bundle_file, as a bundle holds its own design")
        bundle = load_bundle(self.rig, self._own.bundle_file, settings)
        self.get_logger().info(f"using the design and the solver in {self._own.bundle_file}; the design is certified")
        return bundle

    def _design(self) -> Design:
        if self._bundle:
            return self._bundle.design
        if self._own.design_file:
            return load_design(self.rig, self._own.design_file, self._runtime.settings)
        return design_to_control(self.rig, self._runtime.settings, self.get_logger().info)

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        """An operator's request is answered once there is a design. The solver is built in the background."""
        runtime = self._runtime
        if not self._configured or runtime.failure:
            self._configured = True
            runtime.build(self._design)
        while not self._autostarting and not runtime.designed.wait(0.05) and not self.ending:
            pass
        if runtime.failure and not self._autostarting:
            self.warn("configure", f"configure failed: {runtime.failure}")
            return TransitionCallbackReturn.FAILURE
        self.warnings.pop("configure", None)
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        with self._runtime.guarded() as supervisor:
            supervisor.authority.guidance.forget()
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        with self._runtime.guarded() as supervisor:
            supervisor.operator.activate(self._reader.now())
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        with self._runtime.guarded() as supervisor:
            supervisor.authority.park(Event.DEACTIVATED, "deactivated", self._reader.now())
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_deactivate

    def winds_down(self, cause: str) -> bool:
        """While it parks the rig; but not if the clock stands, as that of a simulator does once it has ended."""
        now, wall = self._reader.now(), time.monotonic()
        if self._ticked is None or now != self._ticked[0]:
            self._ticked = now, wall
        with self._runtime.guarded() as supervisor:
            supervisor.authority.park(Event.DEACTIVATED, cause, now)
            return supervisor.authority.in_control and wall - self._ticked[1] < _STANDING_CLOCK
        return False

    def finished(self) -> bool:
        if (failure := self._runtime.failure) and self._autostarting:
            raise failure
        if failure and self._authority.mode is Mode.STARTING:
            with self._runtime.guarded() as supervisor:
                cause = f"the solver could not be built: {failure}. Deactivate, clean up and configure to try again"
                supervisor.authority.stop(Event.FAILED, cause, self._reader.now())
        return False

    def on_exception(self, error: Exception) -> None:
        self._runtime.fail(error)

    def close(self, cause: str) -> None:
        self._runtime.close(cause)
        self._states.close()
        self._sets.close()
        self._proposals.close()
        output = self._authority.output
        if output.safe_command is not None and not output.muted:
            self._commands.send_last(output.safe_command)
        self._steps.flush()
        if self._log:
            self._log.close()

    def retune(self, changes: dict[str, Any]) -> tuple[Section, ...]:
        settings = controller_settings(self.rig, part(changes, ControllerSettings), self._runtime.settings)
        supervision = overridden(self._authority.rules.settings, part(changes, SupervisorSettings))
        own = overridden(self._own, part(changes, ControllerNodeSettings))
        self._runtime.tune(self._for_the_route(settings), Rules.of(self.rig, supervision))
        self._own = own
        self._choose_what_to_follow()
        return settings, supervision, own

    def _choose_what_to_follow(self) -> None:
        with self._runtime.guarded() as supervisor:
            if self._own.safety_filter:
                supervisor.operator.follow_proposals(fades_in=True)
            else:
                supervisor.operator.follow_reference(self._reader.now())

    @property
    def keeps_samples(self) -> bool:
        return self._log is not None or self._steps.are_watched

    def command(self, command: Array) -> None:
        standing = self._authority.output.safe_command
        self._ownership.send(command, is_standing=standing is not None)
        self._runtime.commanded = time.perf_counter()
        if standing is not None or self._ownership.claims.own.standing:
            self._ownership.claims.announce(self._authority.safe.fixed, standing)

    @property
    def _lacks_watchdog(self) -> bool:
        return self._own.needs_watchdog and not (self._route.plug_in or self._ownership.is_watched)

    def obstacle(self) -> str:
        if self._lacks_watchdog:
            return f"needs_watchdog is set, and none watches {self._commands.topic}"
        return self._ownership.obstacle()

    def _give_way(self) -> None:
        self._authority.output.muted = self._ownership.is_taken
        if rival := self._ownership.rival():
            with self._runtime.guarded() as supervisor:
                cause = f"{rival} End one of the two; clear_fault resumes this one"
                supervisor.authority.stop(Event.FAILED, cause, self._reader.now())

    def learn(self, transition: Transition | Stretch | None) -> None:
        """The identifier node learns, from the steps that `record` publishes."""
        self._steps.offer(transition)

    def record(self, sample: Sample, stamp: float) -> None:
        if sample.status != "stopped":
            sample.latency_seconds = self._runtime.latency(stamp)
            self._health.add(sample)
        self._proposals.record(sample, self._run)
        self._steps.publish(sample, stamp)
        if sample.status == "stopped" or self._runtime.is_newest(sample.index):
            self._steps.publish_plans(sample, stamp)
        elif not self._route.plug_in:  # a backlog must not keep the processor from the pilot, or from a driver
            time.sleep(_BREATH)
        if self._log:
            self._log.put(sample)

    def announce(self, mode: Mode, cause: str, now: float) -> None:
        self._ownership.update(mode not in HALTED, mode in IN_CONTROL, self._authority.output.used)
        text = ": ".join(filter(None, (mode.value, cause)))
        if self._said.is_news(text, time.monotonic()):
            if mode in (Mode.RECOVERING, Mode.STALE, Mode.FAULT):
                self.get_logger().error(text)
            else:
                self.get_logger().info(text)
            if self._log:
                self._log.put((now, mode.value, cause))
        if mode is not self._shown:
            self._mode_changed.trigger()

    def _on_set(self, message: ParameterSet, _info: dict[str, Any]) -> None:
        try:
            estimate = messages.set_from(self.rig, message)
        except InputError as error:
            self.warn("parameter_set", f"a parameter set was rejected: {error}")
            return
        self.warnings.pop("parameter_set", None)
        with self._runtime.guarded() as supervisor:
            ours = message.run == self._run
            if (
                supervisor.authority.resets
                and message.run
                and not (ours and message.resets == supervisor.authority.resets)
            ):
                return  # from before the identifier heard of our reset
            supervisor.authority.estimate = estimate
            if ours and message.contradicted and supervisor.authority.in_control:
                supervisor.authority.lose(
                    "the data leave no parameter in the set", self._reader.now(), model_is_wrong=True
                )

    def _show_change(self) -> None:
        if self._authority.mode is not self._shown:
            self._show()

    def _show(self) -> None:
        """Diagnostics, twice a second and on each change of mode."""
        supervisor = self._supervisor
        if self._log and self._log.problem:
            self.warn("log_file", self._log.problem)
        if supervisor.authority.in_control and self._lacks_watchdog:
            self.warn("watchdog", "the watchdog has gone")
        else:
            self.warnings.pop("watchdog", None)
        if self.get_parameter("use_sim_time").value:
            supervisor.timeouts.clock_problem = self.shared_clock()
        with self._runtime.guarded():
            self._shown, report = supervisor.authority.mode, self._health.report(supervisor, time.monotonic())
        self._diagnostics.publish(messages.diagnostics(self, *report))
        if not supervisor.authority.in_control:
            gc.collect()  # in control, the solver's thread does this between samples
        if self._drawing.is_canceled() and self._markers.get_subscription_count():
            self._drawing.reset()

    def _draw(self) -> None:
        with self._runtime.guarded():
            last, control = self._authority.last, self._authority.control
        if not self._markers.get_subscription_count():
            self._drawing.cancel()
        elif last and control and last is not self._drawn:
            self._drawn, current = last, control.feedback.policy
            self._markers.publish(
                markers(self.rig, last, control.shown(current) if current else None, control.planner.design.extent)
            )


def main() -> None:
    process.main(ControllerNode)


if __name__ == "__main__":
    main()
