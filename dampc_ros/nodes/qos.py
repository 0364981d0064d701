"""`qos_overrides.TOPIC.publisher.POLICY` and `.subscription.POLICY`, which rclpy applies only where it is asked to."""

import copy
from collections.abc import Callable, Collection
from typing import Any

from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.qos import QoSPolicyKind, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions

from dampc_ros.errors import InputError

PREFIX = "qos_overrides."
_TOPICS = (
    *("joint_states", "state", "commands", "reference", "control_step", "step_timing", "parameter_set"),
    *("proposals", "filter_step", "plan", "markers", "rig_description", "/diagnostics", "/clock"),
)


def overridden_endpoint(
    create: Callable[..., Any], endpoint: str, qos: QoSProfile | int, given: Collection[str]
) -> Any:
    """`create(qos_profile=, qos_overriding_options=)`. `endpoint` is TOPIC.publisher or TOPIC.subscription.

    Only the policies among the `given` parameters are declared.
    """
    policies = [
        kind for kind in QoSPolicyKind.__members__.values() if f"{PREFIX}{endpoint}.{kind.name.lower()}" in given
    ]
    # rclpy writes the overrides into the profile, which other topics share.
    profile = QoSProfile(depth=qos) if isinstance(qos, int) else copy.copy(qos)
    try:
        return create(qos_profile=profile, qos_overriding_options=QoSOverridingOptions(policies))
    except (ParameterException, RuntimeError, ValueError, TypeError, AssertionError) as error:
        if not policies:
            raise
        raise InputError(f"{PREFIX}{endpoint}: {error}") from None


def unused_overrides(node: Node, given: Collection[str]) -> dict[str, str]:
    """A warning for each of the `given` overrides that had no effect, unless another of our nodes has its topic."""
    ours = {node.resolve_topic_name(topic) for topic in _TOPICS}
    endpoints = {f"{each.topic_name}.publisher" for each in node.publishers}
    endpoints |= {f"{each.topic_name}.subscription" for each in node.subscriptions if each.topic_name in ours}
    warnings = {}
    for name in given:
        endpoint = name.removeprefix(PREFIX).rpartition(".")[0]
        topic, _, side = endpoint.rpartition(".")
        if not name.startswith(PREFIX) or node.has_parameter(name):
            continue
        if topic not in ours or side not in ("publisher", "subscription"):
            warnings[name] = (
                f"{name} is ignored: write {PREFIX}TOPIC.publisher or .subscription, with a topic's full name"
            )
        elif endpoint in endpoints:
            warnings[name] = f"{name} is ignored: that is no policy which can be overridden"
    return warnings
