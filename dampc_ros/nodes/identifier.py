"""The identifier node."""

import threading
import time
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from std_srvs.srv import Trigger

from dampc_ros.arrays import finite_vector
from dampc_ros.errors import InputError
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.identify.lateness import Lateness
from dampc_ros.identify.listener import Listener
from dampc_ros.identify.saving import load_set, save_set
from dampc_ros.msg import ControlStep, CruiseSteps, ParameterSet, StepTiming
from dampc_ros.nodes import messages, process
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.settings import IdentifierNodeSettings
from dampc_ros.nodes.subscription import ThreadedSubscription, polled_subscription, waiting
from dampc_ros.settings.fields import Section
from dampc_ros.settings.sections import IdentifierSettings, overridden
from dampc_ros.supervise.health import ERROR, OK, WARN, set_figures

_LONGEST_BATCH = 0.06  # seconds. Waking up costs several times what a sample does, so fast samples are taken together


class IdentifierNode(RigNode):
    def __init__(self) -> None:
        super().__init__("identifier")
        rig = self.load_rig()
        self._identifier = SetMembership(rig, **self.given(IdentifierSettings))
        own = overridden(IdentifierNodeSettings(), self.given(IdentifierNodeSettings))
        self.declare(self._identifier.settings, own)
        self._file = Path(own.set_file).expanduser() if own.set_file else None
        if self._file and self._file.exists():
            self._identifier.reset(load_set(rig, self._file))
            self.get_logger().info(f"resumed the set in {self._file}")
        self._listener, self._saved = Listener(self._identifier), self._identifier.estimate
        self._sets = self.publisher(ParameterSet, "parameter_set", messages.LATCHED)
        self._diagnostics = self.publisher(DiagnosticArray, "/diagnostics", 10)
        batch = 1 if self.get_parameter("use_sim_time").value else int(_LONGEST_BATCH / rig.sample_time)
        self._pause = (batch - 0.5) * rig.sample_time if batch > 1 else 0.0
        # The windows of nonlinear equations cost milliseconds, and the last of a batch cover the steps before it.
        self._skips_cuts = batch > 1 and not (rig.physics.is_linear or rig.varies.any())
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_service(Trigger, "~/save", self._save_now)
        self.create_timer(1.0, self._each_second, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._publish()
        self._timing_topic = polled_subscription(self, StepTiming, "step_timing", messages.STEPS)
        self._stretch_topic = polled_subscription(self, CruiseSteps, "cruise_steps", messages.STEPS)
        self._timings: dict[tuple[int, int], StepTiming] = {}  # by run and index, until their steps come
        self._lock = threading.RLock()  # around the identifier: the steps come on a thread of their own
        with self._lock:
            self._steps = ThreadedSubscription(self, [(ControlStep, "control_step")], self._on_steps, messages.STEPS)

    def retune(self, changes: dict[str, Any]) -> tuple[Section, ...]:
        with self._lock:
            self._identifier.tune(**changes)
        return (self._identifier.settings,)

    def close(self, cause: str) -> None:
        self._steps.close()
        self._autosave()

    def _publish(self) -> None:
        message = messages.set_message(self.rig, self._identifier.estimate)
        message.header.stamp = self.get_clock().now().to_msg()
        message.samples, message.run, message.resets = (
            self._identifier.samples,
            self._listener.run,
            self._listener.resets,
        )
        self._sets.publish(message)

    def _on_steps(self, first: ControlStep, _info: dict[str, Any]) -> None:
        """Learn from `first` and from the steps that wait behind it, and then let the next ones gather."""
        until, has_news = time.monotonic() + self._pause, False
        with self._lock:
            steps = [first, *self._steps.waiting()]
            self._take_timings()
            for step in [*steps, *waiting(self._stretch_topic)]:
                cuts = step is steps[-1] or not self._skips_cuts
                is_new = self._learn(step, cuts) if isinstance(step, ControlStep) else self._learn_from(step)
                has_news = is_new or has_news
                if has_news and not self._identifier.estimate.consistent:  # the next step could hide that
                    has_news = False
                    self._publish()
            if has_news:
                self._publish()
        time.sleep(max(until - time.monotonic(), 0.0))

    def _learn(self, step: ControlStep, cuts: bool) -> bool:
        """Returns whether there is something new to publish."""
        rig, contradictions = self.rig, self._identifier.contradictions
        try:
            if step.rig != rig.fingerprint:
                raise InputError("it is from another rig")
            state, acting = (
                finite_vector(step.state, rig.states, "state"),
                finite_vector(step.acting, rig.inputs, "acting"),
            )
            slack = abs(finite_vector(step.slack, rig.states, "slack")) if step.consecutive else None
        except InputError as error:
            self.warn("control_step", f"a control step was rejected: {error}")
            return False
        self.warnings.pop("control_step", None)
        lateness = self._lateness(step)
        has_news = self._listener.add(step.run, step.resets, step.index, state, acting, slack, lateness, cuts)
        if self._identifier.contradictions > contradictions:
            self.get_logger().error(f"sample {step.index} fits no parameter of the set", throttle_duration_sec=1)
        return has_news

    def _learn_from(self, steps: CruiseSteps) -> bool:
        try:
            stretch = messages.stretch_from(self.rig, steps)
        except InputError as error:
            self.warn("cruise_steps", f"the steps of a cruise were rejected: {error}")
            return False
        self.warnings.pop("cruise_steps", None)
        return self._listener.add_stretch(steps.run, steps.resets, stretch)

    def _take_timings(self) -> None:
        self._timings |= {(timing.run, timing.index): timing for timing in waiting(self._timing_topic)}
        for forgotten in list(self._timings)[: -messages.STEPS.depth]:
            del self._timings[forgotten]

    def _lateness(self, step: ControlStep) -> Lateness | None:
        """A timing is sent ahead of its step. If it has not come, the step's own slack serves."""
        if (timing := self._timings.pop((step.run, step.index), None)) is None:
            return None
        try:
            lateness = messages.lateness_from(self.rig, timing)
        except InputError as error:
            self.warn("step_timing", f"a step's timing was rejected: {error}")
            return None
        self.warnings.pop("step_timing", None)
        return lateness

    def _reset(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        with self._lock:
            self._identifier.reset()
            self._publish()
        response.success, response.message = True, "the set is the initial one again"
        return response

    def _save(self) -> None:
        if self._file is None:
            raise InputError("the parameter set_file is not set")
        estimate = self._identifier.estimate
        save_set(self.rig, estimate, self._file)
        self._saved = estimate
        self.warnings.pop("set_file", None)

    def _save_now(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            self._save()
            response.success, response.message = True, f"saved to {self._file}"
        except InputError as error:
            response.message = str(error)
        return response

    def _autosave(self) -> None:
        # A set that was contradicted may have lost the truth, and must not be resumed.
        if self._file and self._saved is not self._identifier.estimate and not self._identifier.contradictions:
            try:
                self._save()
            except InputError as error:
                self.warn("set_file", str(error))

    def _each_second(self) -> None:
        self._autosave()
        identifier = self._identifier
        counts = {
            "samples": identifier.samples,
            "skipped": self._listener.skipped,
            "contradictions": identifier.contradictions,
        }
        level, message = OK, "learning"
        if identifier.contradictions:
            level, message = WARN if identifier.estimate.consistent else ERROR, "data contradicted the model"
        figures = {name: str(count) for name, count in counts.items()} | set_figures(self.rig, identifier.estimate)
        self._diagnostics.publish(messages.diagnostics(self, level, message, figures))


def main() -> None:
    process.main(IdentifierNode)


if __name__ == "__main__":
    main()
