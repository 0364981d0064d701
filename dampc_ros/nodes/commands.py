"""The topic of the commands, in either of its forms, and who listens to it."""

import re
import time
from collections.abc import Collection
from typing import Any, Protocol

import numpy as np
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from dampc_ros.arrays import Array, finite_vector
from dampc_ros.errors import InputError
from dampc_ros.nodes import messages
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.settings import CommandSettings
from dampc_ros.rigfile.checks import joint_names

# The names of the nodes that only look: `ros2 topic`, `ros2 bag record`, rqt, RViz, PlotJuggler and Foxglove.
_ONLOOKERS = re.compile(r"_ros2cli|rosbag2|rqt|rviz|plotjuggler|foxglove|(.*_)?recorder(_.*|\d*)$", re.IGNORECASE)
_UNNAMED = "_NODE_NAME_UNKNOWN_"
_NAME_WAIT = 2.0  # seconds in which a subscriber's name may still be on its way. One with none is no ROS node
_LAST_WORDS = 10  # copies of the last command
_LAST_WORDS_APART = 0.025  # seconds


def simulators_topic(commands: str) -> str:
    """A hidden topic with no messages. Whoever advertises it is no real rig."""
    return f"{commands}/_simulated"


class CommandForm:
    """Between a command, (inputs,), and its message: an array, or the efforts of a joint state."""

    def __init__(self, node: RigNode, settings: CommandSettings, joints: list[str] | None = None) -> None:
        """`joints` are the driver's names for the masses."""
        rig, self._clock = node.rig, node.get_clock()
        renamed = dict(zip(rig.signals.joints, joint_names(rig, joints), strict=True))
        self._names = [renamed.get(name, name) for name in rig.input_names]
        self.kind = JointState if settings.command_type == "joint_state" else Float64MultiArray

    def message(self, command: Array) -> Any:
        if self.kind is Float64MultiArray:
            return Float64MultiArray(data=messages.floats(command))
        message = JointState(name=self._names, effort=messages.floats(command))
        message.header.stamp = self._clock.now().to_msg()
        return message

    def command(self, message: Any, what: str = "the command") -> Array:
        if self.kind is Float64MultiArray:
            return finite_vector(message.data, len(self._names), what)
        efforts = dict(zip(message.name, message.effort, strict=False))
        if missing := [name for name in self._names if name not in efforts]:
            raise InputError(f"{what} has no effort for {', '.join(missing)}")
        return finite_vector(np.array([efforts[name] for name in self._names]), len(self._names), what)


class CommandRoute(Protocol):
    """The way of a node's commands to the rig."""

    topic: str  # its full name

    @property
    def form(self) -> CommandForm | None:
        """Of the messages, if anyone else may send such."""

    def send(self, command: Array, is_standing: bool) -> None:
        """One that `is_standing` is the safe command, which no other is due to follow."""

    def send_last(self, command: Array) -> None:
        """The safe command, as the node ends."""

    def missing_driver(self, ours: Collection[str]) -> str:
        """Why no driver would hear a command, or nothing. `ours` are the full names of nodes that are none."""


class CommandPublisher:
    """A `CommandRoute`. It is a plain publisher: a lifecycle one would swallow the safe command of a deactivation."""

    def __init__(self, node: RigNode, form: CommandForm) -> None:
        self._node, self.form = node, form
        self._publisher = node.publisher(form.kind, "commands", messages.COMMANDS)
        self.topic = self._publisher.topic_name
        self._unnamed_since: float | None = None

    def send(self, command: Array, is_standing: bool = False) -> None:
        self._publisher.publish(self.form.message(command))

    def send_last(self, command: Array) -> None:
        """Send `command` several times over, as a driver that subscribes best effort may lose any one."""
        for _ in range(_LAST_WORDS):
            self.send(command)
            time.sleep(_LAST_WORDS_APART)
        self._publisher.wait_for_all_acked(Duration(seconds=1))

    def missing_driver(self, ours: Collection[str]) -> str:
        subscribers = self._node.get_subscriptions_info_by_topic(self.topic)
        names = {each.node_name for each in subscribers}
        self._unnamed_since = (self._unnamed_since or time.monotonic()) if _UNNAMED in names else None
        if self._unnamed_since and time.monotonic() - self._unnamed_since < _NAME_WAIT:
            subscribers = [each for each in subscribers if each.node_name != _UNNAMED]
        others = [each for each in subscribers if full_name(each) not in ours]
        drivers = [each for each in others if not _ONLOOKERS.match(each.node_name)]
        problems = [self._mismatch(each) for each in drivers]
        if "" in problems and self._publisher.get_subscription_count():
            return ""
        if others and not drivers:
            onlookers = ", ".join(sorted(each.node_name for each in others))
            return f"no driver subscribes to the commands, only {onlookers}"
        return max(problems, default="") or "nothing subscribes to the commands"

    def _mismatch(self, subscriber: Any) -> str:
        if not subscriber.topic_type.endswith(f"/{self.form.kind.__name__}"):
            return f"{full_name(subscriber)} takes the commands as {subscriber.topic_type}; see command_type"
        # Not qos_check_compatible: it takes the graph's "no deadline" for a deadline.
        offered, asked = self._publisher.qos_profile, subscriber.qos_profile
        for policy, stricter in (
            ("reliability", ReliabilityPolicy.RELIABLE),
            ("durability", DurabilityPolicy.TRANSIENT_LOCAL),
        ):
            if getattr(asked, policy) == stricter != getattr(offered, policy):
                return (
                    f"{full_name(subscriber)} cannot hear the commands, as its {policy} is stricter; see qos_overrides"
                )
        return ""


def full_name(endpoint: Any) -> str:
    """Of the node that a publisher or subscription in the graph belongs to."""
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"
