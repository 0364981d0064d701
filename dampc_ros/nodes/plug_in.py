"""The node's end of the link to the ros2_control plug-in, which takes the place of both of a driver's topics."""

import math
import time
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.qos import QoSProfile

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.feedback.remote_pilot import RemotePilot
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.msg import PilotJournal, PilotOrder
from dampc_ros.nodes import interfaces, messages
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.subscription import ThreadedSubscription
from dampc_ros.rigfile.checks import joint_names
from dampc_ros.settings.driver import DriverSettings

JOURNAL, ORDERS = QoSProfile(depth=1000), QoSProfile(depth=64)
_LONGEST_SILENCE, _LONGEST_NAP = 0.5, 0.2  # seconds. Of a longer wait, we were ourselves held up for the rest


def orders_topic(name: str) -> str:
    """Of the plug-in with that `name`."""
    return f"{name}/orders"


class PlugIn:
    """It is a `CommandRoute`. Once it is told to `listen`, the readings come in the journal of its `pilot`.

    Args:
        node: has loaded its rig.
        name: the plug-in's, as a controller of its manager.
        driver: the node's settings.
        observed: no velocity is needed.
        safe_command: (inputs,), if that is the same wherever the rig is.
    """

    form = None

    def __init__(
        self, node: RigNode, name: str, driver: DriverSettings, observed: bool, safe_command: Array | None
    ) -> None:
        self._node, self._rig, self._observed, self._estimates = node, node.rig, observed, driver.estimate_velocity
        self._joints = joint_names(node.rig, driver.joints)
        try:
            self._name = node.resolve_topic_name(name)
            self._orders = node.publisher(PilotOrder, orders_topic(name), ORDERS)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"plug_in: '{name}' is no name of a node: {error}") from None
        self.topic = self._orders.topic_name
        self.pilot = RemotePilot(node.rig, safe_command, self._order)
        self._stands = False  # its newest message had no entries, although it is active
        self.pilot.problem = self._why_silent
        self._described: tuple[Any, ...] = ()
        self._misfit, self._silence, self._woke = "", 0.0, time.monotonic()

    def listen(
        self, on_entries: Callable[[bool, Array], None], on_problem: Callable[[str], None]
    ) -> ThreadedSubscription:
        """Both are called on the subscription's own thread.

        `on_entries` hears whether they are news, and their (any, inputs) commands.
        `on_problem` hears why the newest has no reading, or nothing.
        """
        self._on_entries, self._on_problem = on_entries, on_problem
        topics = [(PilotJournal, f"{self._name}/journal")]
        return ThreadedSubscription(self._node, topics, self._receive, JOURNAL, self._count_silence)

    def _order(self, order: Array) -> None:
        self._orders.publish(PilotOrder(numbers=messages.floats(order)))

    def send(self, command: Array, is_standing: bool) -> None:
        self.pilot.command(command, is_standing)

    def send_last(self, command: Array) -> None:
        self.send(command, is_standing=True)
        self._orders.wait_for_all_acked(Duration(seconds=1))

    def missing_driver(self, ours: Collection[str]) -> str:
        return "" if self._orders.get_subscription_count() else f"the plug-in {self._name} does not hear us yet"

    @property
    def _why_silent(self) -> str:
        if self._stands:
            return f"the plug-in {self._name} is not being updated: its manager's loop stands"
        return f"nothing comes from the plug-in {self._name}: is its manager running?"

    def _count_silence(self) -> float:
        woke, self._woke = self._woke, time.monotonic()
        self._silence += min(self._woke - woke, _LONGEST_NAP)
        if self._silence > _LONGEST_SILENCE + self._rig.sample_time:
            self.pilot.problem = self._why_silent
        return math.inf

    def _fit(self, message: PilotJournal) -> str:
        """Why this plug-in cannot serve the rig, or nothing."""
        rig, joints, commands = self._rig, self._joints, message.command_interfaces
        if message.protocol != C.PROTOCOL or len(message.limits) != 2 * len(message.limited):
            return "the plug-in is of another version of dampc_ros: build both from the same"
        try:
            places = interfaces.places_of(rig, joints, message.state_interfaces, self._observed, self._estimates)
            interfaces.check_commands(rig, joints, commands)
            limits = dict(zip(message.limited, np.reshape(message.limits, (-1, 2)).tolist(), strict=True))
            interfaces.check_limits(rig, joints, commands, limits)
        except InputError as error:
            return str(error)
        self.pilot.places = places
        return ""

    def _receive(self, message: PilotJournal, _info: dict[str, Any]) -> None:
        names, pilot = message.state_interfaces, self.pilot
        described = message.protocol, names, message.command_interfaces, message.limited, message.limits
        if described != self._described:
            self._described, self._misfit = described, self._fit(message)
        if problem := self._misfit or f"the plug-in {self._name} is inactive" * (not message.session):
            pilot.problem, self._silence = problem, 0.0
            return
        entries, width = np.frombuffer(message.entries), C.ENTRY + len(names) + self._rig.inputs
        if not len(entries):
            self._stands = True
            return
        if len(entries) % width or not _are_sound(entries := entries.reshape(-1, width), self._rig.inputs):
            self._node.warn("journal", "a damaged part of the plug-in's journal was left out")
            return
        self._silence, self._stands = 0.0, False
        is_news, pilot.problem = pilot.receive(message.session, message.first, entries), ""
        newest = entries[-1, C.ENTRY :].tolist()
        places = pilot.places[: self._rig.states][self._rig.longest_ages == 0].tolist()
        broken = [int(place) for place in places if place >= 0 and not math.isfinite(newest[int(place)])]
        self._on_problem(f"the interface {names[broken[0]]} reads {newest[broken[0]]}" if broken else "")
        self._on_entries(is_news, entries[:, -self._rig.inputs :])


def _are_sound(entries: Array, inputs: int) -> bool:
    """Only the outcome, a reading, and a command that nobody has given may be NaN."""
    head, has_command = entries[:, : C.ENTRY], entries[:, C.SOURCE] != C.HELD
    is_finite = np.isfinite(head)
    is_finite[:, C.OUTCOME] |= np.isnan(head[:, C.OUTCOME])
    return bool(is_finite.all() and np.isfinite(entries[has_command, -inputs:]).all())
