"""What the controller tells other nodes of each sample: the identifier, the watchdog, and whoever watches."""

from rclpy.duration import Duration

from dampc_ros.identify.pooling import Stretch
from dampc_ros.msg import ControlStep, CruiseSteps, Plan, StepTiming
from dampc_ros.nodes import messages
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.stand_in import BrakingPublisher
from dampc_ros.records.sample import Sample
from dampc_ros.supervise.authority import Authority
from dampc_ros.supervise.data_check import Transition


class StepPublisher:
    """`commands` is the full name of that topic, and `run` tells this process's samples from another's."""

    def __init__(self, node: RigNode, authority: Authority, commands: str, run: int) -> None:
        self._node, self._rig, self._authority, self._run = node, node.rig, authority, run
        self._braking_plans, self._step = BrakingPublisher(node, commands), messages.StepMessage(node.rig, run)
        self._steps = node.publisher(ControlStep, "control_step", messages.STEPS)
        self._timings = node.publisher(StepTiming, "step_timing", messages.STEPS)
        self._stretches = node.publisher(CruiseSteps, "cruise_steps", messages.STEPS)
        self._sets = node.resolve_topic_name("parameter_set")
        self._plans = node.publisher(Plan, "plan", 1)
        self._transition: Transition | None = None  # the step that led to the newest sample

    @property
    def are_watched(self) -> bool:
        """Whether anybody but an identifier hears the steps. That one learns of a cruise from whole stretches."""
        return bool(self._steps.get_subscription_count() > self._node.count_publishers(self._sets))

    def offer(self, data: Transition | Stretch | None) -> None:
        """To learn from. A single step goes out with its sample."""
        self._transition = data if isinstance(data, Transition) else None
        if isinstance(data, Stretch):
            self._stretches.publish(messages.stretch_message(self._rig, data, self._run, self._authority.resets))

    def publish(self, sample: Sample, stamp: float) -> None:
        if (step := self._transition) and step.lateness and step.slack is sample.slack:
            self._timings.publish(messages.timing_message(step.lateness, self._run, sample.index))
        self._steps.publish(self._step.of(sample, stamp, self._authority.resets))

    def publish_plans(self, sample: Sample, stamp: float) -> None:
        """From the newest `sample` on."""
        authority, control = self._authority, self._authority.control
        if self._braking_plans.is_heard:
            state = None if sample.status == "stopped" else sample.state
            course = control.feedback.course() if control else None
            self._braking_plans.publish(authority.safe, state, course, authority.stopping.parking is not None)
        if control and (policy := control.feedback.policy) and self._plans.get_subscription_count():
            self._plans.publish(messages.plan_message(control.shown(policy), policy.index, stamp))

    def flush(self) -> None:
        self._steps.wait_for_all_acked(Duration(seconds=0.2))
