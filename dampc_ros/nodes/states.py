"""The subscription to a driver's states, for any node that commands one."""

import math
import time
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import JointState

from dampc_ros.arrays import Array, reading_vector
from dampc_ros.errors import InputError
from dampc_ros.msg import State
from dampc_ros.nodes import messages
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.queue_time import QueueTime
from dampc_ros.nodes.subscription import ThreadedSubscription
from dampc_ros.rigfile.checks import joint_names
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.supervise.joints import JointAssembler

_MOST_LAG = 20  # samples, of simulated time behind the stamps
OnState = Callable[[Array, float, float, float, float], None]  # state, stamp, now, skew, arrival on perf_counter


class StateReader:
    """Turns messages into states, with NaN for the velocities to be estimated, or tells `on_problem` why not."""

    def __init__(self, node: RigNode, settings: DriverSettings, observed: bool) -> None:
        """If the states go on to be `observed`, their velocities are not needed."""
        rig = self._rig = node.rig
        self._node, self._clock, self._use_stamps = node, node.get_clock(), settings.use_stamps
        self._is_simulated = bool(node.get_parameter("use_sim_time").value)
        self._queues = {kind: QueueTime() for kind, _ in messages.state_topics(rig)}
        self._stamp = 0.0  # the newest
        self.joints = joint_names(rig, settings.joints)
        self._assembler = JointAssembler(rig, self.joints, settings.estimate_velocity, observed)

    def now(self) -> float:
        """On the node's clock. Unless that is simulated it is the system's, which Python reads far sooner."""
        if not self._is_simulated:
            return time.time()
        told = float(self._clock.now().nanoseconds * 1e-9)  # /clock waits for the executor, and the states do not
        return self._stamp if 0 < told < self._stamp < told + _MOST_LAG * self._rig.sample_time else told

    def subscribe(
        self, on_state: OnState, on_problem: Callable[[str], None], between: Callable[[], float] = lambda: math.inf
    ) -> ThreadedSubscription:
        """All are called on the subscription's own thread. `between` is as that has it."""
        self._on_state, self._on_problem = on_state, on_problem
        return ThreadedSubscription(
            self._node, messages.state_topics(self._rig), self._receive, messages.STATES, between
        )

    def _values(self, message: State) -> Array:
        """Of the signals that are read by name; NaN for any that the message leaves out."""
        names, values, signals = list(message.names), message.values, self._rig.signals
        wanted = [signals.states[place] for place in signals.read_by_name]
        if names and names != wanted:
            if len(names) != len(values) or not set(wanted) & set(names):
                raise InputError(f"the state must have one value for each of {', '.join(wanted)}")
            values = [values[names.index(name)] if name in names else math.nan for name in wanted]
        return reading_vector(values, len(wanted), "the state")

    def _receive(self, message: JointState | State, info: dict[str, Any]) -> None:
        self._stamp = messages.seconds(message.header.stamp) * self._use_stamps
        arrived, now = time.perf_counter() - self._queues[type(message)].of(info), self.now()
        stamp = self._stamp or now
        if now == 0:
            self._on_problem("use_sim_time is set, but no time has come on /clock")
            return
        if isinstance(message, JointState):
            whole = self._assembler.add(message.name, message.position, message.velocity, stamp)
        else:
            try:
                whole = self._assembler.add_others(self._values(message).tolist(), stamp)
            except InputError as error:
                self._on_problem(str(error))
                return
        if whole:
            self._on_state(whole[0], whole[1], now, whole[2], arrived)
        self._on_problem(self._assembler.problem)
