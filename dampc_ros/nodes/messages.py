"""Between our types and ROS messages, and the QoS of each topic."""

from array import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

from dampc_ros.arrays import Array, finite_array, finite_vector
from dampc_ros.errors import InputError
from dampc_ros.feedback.plan import Plan
from dampc_ros.identify.lateness import Lateness
from dampc_ros.identify.pooling import Stretch
from dampc_ros.model.description import Description
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.msg import ControlStep, CruiseSteps, ParameterSet, State, StepTiming
from dampc_ros.msg import Plan as PlanMessage
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.records.log import SAMPLE_FIELDS
from dampc_ros.records.sample import Sample
from dampc_ros.settings.sections import MAX_HORIZON
from dampc_ros.supervise.health import OK, WARN

# Best effort hears reliable drivers too. The depth is for a state that is split over messages.
STATES = QoSProfile(depth=16, reliability=ReliabilityPolicy.BEST_EFFORT)
COMMANDS = QoSProfile(depth=1)  # after a break in the link, only the newest may arrive
STEPS = QoSProfile(depth=200)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_NO_VALUES = np.zeros(0)


def floats(values: Array) -> "array[float]":
    """The type that message fields take without looking at each entry."""
    return array("d", values.astype(float, copy=False).tobytes())


def seconds(stamp: Time) -> float:
    """Of a Time or a Duration."""
    return float(stamp.sec + stamp.nanosec * 1e-9)


def stamp_at(when: float) -> Time:
    whole = int(when // 1)
    return Time(sec=whole, nanosec=min(round((when - whole) * 1e9), 999_999_999))


def state_topics(rig: Description) -> list[tuple[type, str]]:
    """Joints come in the one, and all other signals in the other. Most rigs have only one of the two."""
    signals = rig.signals
    return [(JointState, "joint_states")] * bool(len(signals.read_joints)) + [(State, "state")] * bool(
        len(signals.read_by_name)
    )


def state_messages(
    rig: Description, state: Array, when: float, encoders_only: bool = False
) -> list[JointState | State]:
    """What the rig's sensors show of the whole `state`, for each of its `state_topics`."""
    signals, found = rig.signals, []
    if len(joints := signals.read_joints):
        seen = signals.placed(state[signals.measured], None if encoders_only else state[signals.measured_velocities])
        positions, velocities = (
            floats(_NO_VALUES if np.isnan(values).all() else values)
            for values in (seen[signals.positions[joints]], seen[signals.velocities[joints]])
        )
        found.append(
            JointState(name=[signals.joints[joint] for joint in joints], position=positions, velocity=velocities)
        )
    if len(places := signals.read_by_name):
        found.append(State(names=[signals.states[place] for place in places], values=floats(state[places])))
    for message in found:
        message.header.stamp = stamp_at(when)
    return found


class StepMessage:
    """One ControlStep, filled again for each sample: making a new one costs as much as sending it."""

    def __init__(self, rig: Description, run: int) -> None:
        self._message = ControlStep(rig=rig.fingerprint, run=run)
        self._values: dict[str, Any] = dict.fromkeys(name for name in SAMPLE_FIELDS if name != "time")

    def of(self, sample: Sample, when: float, resets: int) -> ControlStep:
        """It holds until the next call."""
        message, values = self._message, self._values
        message.header.stamp, message.resets = stamp_at(when), resets
        for name, before in values.items():
            if (value := getattr(sample, name)) is not before:
                values[name] = value
                value = _NO_VALUES if value is None else value
                setattr(message, name, floats(value) if isinstance(value, np.ndarray) else value)
        return message


def timing_message(lateness: Lateness, run: int, index: int) -> StepTiming:
    return StepTiming(run=run, index=index, late_seconds=lateness.seconds, other_slack=floats(lateness.other_slack))


def lateness_from(rig: Description, message: StepTiming) -> Lateness:
    if not 0 <= message.late_seconds <= rig.sample_time:
        raise InputError(f"late_seconds is {message.late_seconds:g}, and must be within a sample")
    return Lateness(message.late_seconds, abs(finite_vector(message.other_slack, rig.states, "other_slack")))


def stretch_message(rig: Description, stretch: Stretch, run: int, resets: int) -> CruiseSteps:
    return CruiseSteps(
        rig=rig.fingerprint, run=run, resets=resets, **stretch._asdict() | {"rows": floats(stretch.rows)}
    )


def stretch_from(rig: Description, message: CruiseSteps) -> Stretch:
    rows, width = finite_array(message.rows, "rows"), 1 + rig.states + rig.inputs
    if message.rig != rig.fingerprint or not rig.observed:
        raise InputError("they are from another rig")
    if len(rows) % width or not (1 <= message.pool <= MAX_HORIZON and 0 <= message.skew <= rig.sample_time):
        raise InputError(f"they must have rows of {width} numbers, a pool of at least 1, and a skew within a sample")
    return Stretch(message.first, rows.reshape(-1, width), min(message.late, MAX_HORIZON), message.skew, message.pool)


def plan_message(plan: Plan, index: int, when: float) -> PlanMessage:
    names = ("centers", "inputs", "sizes", "room", "nominal", "gain", "normals")
    message = PlanMessage(index=index, **{name: floats(getattr(plan, name)) for name in names})
    message.header.stamp = stamp_at(when)
    return message


def set_message(rig: Description, estimate: Estimate) -> ParameterSet:
    arrays = {name: floats(values) for name, values in estimate.arrays().items()}
    return ParameterSet(
        names=list(rig.parameter_names), rig=rig.fingerprint, contradicted=not estimate.consistent, **arrays
    )


def set_from(rig: Description, message: ParameterSet) -> Estimate:
    """The estimate in `message`, if it is this rig's and inside the initial set."""
    if tuple(message.names) != rig.parameter_names or message.rig not in ("", rig.fingerprint):
        raise InputError(f"it is for another rig, with the parameters {', '.join(message.names)[:200]}")
    return rig.accept(message.normals, message.offsets, message.center, message.lower, message.upper)


def diagnostics(node: RigNode, level: int, message: str, figures: dict[str, str]) -> DiagnosticArray:
    """One REP 107 status, with the node's warnings."""
    warnings = list(node.warnings.values())
    if warnings:
        level, message = WARN if level == OK else level, "; ".join([message, *warnings])
    values = [KeyValue(key=key, value=value) for key, value in figures.items()]
    name = node.get_fully_qualified_name()
    result = DiagnosticArray(
        status=[
            DiagnosticStatus(level=bytes([level]), name=name, message=message, hardware_id=node.rig.name, values=values)
        ]
    )
    result.header.stamp = node.get_clock().now().to_msg()
    return result
