"""Two controllers on one rig never fight: ours settle it by their claims, and give way to anyone else's commands."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.nodes import messages
from dampc_ros.nodes.claims import Claims
from dampc_ros.nodes.commands import CommandForm, CommandRoute, full_name, simulators_topic
from dampc_ros.nodes.host_lock import HostLock
from dampc_ros.nodes.parameters import RigNode

_DISCOVERY = 0.5  # seconds in which a node that is there will have been heard
_STREAM = 3  # commands from elsewhere, over `_DISCOVERY` or more, that show another controller at work


class Ownership:
    """Send every command through it. Ask for the `obstacle` before the first, and give way to a `rival` at once."""

    def __init__(
        self, node: RigNode, commands: CommandRoute, safe_command: Array | None, on_change: Callable[[], None]
    ) -> None:
        """`on_change` is called by the executor whenever `rival` or `is_taken` may have changed."""
        self._node, self._commands, self._on_change = node, commands, on_change
        self.claims = Claims(node, commands.topic, safe_command, self._look)
        self._lock = HostLock(node.context.get_domain_id(), commands.topic)
        self._quiet = max(_DISCOVERY, 3 * node.rig.sample_time)  # a stream of commands has no longer gap
        self._publishers, self._listen_until = 1, time.monotonic() + _DISCOVERY
        self._subscription: Any = None  # to the commands, only while a stranger publishes there
        self._strangers = ""
        self._in_control = False
        self._sent: deque[list[float]] = deque(maxlen=200)  # our own commands that have yet to come back
        self._stream = (-math.inf, -math.inf, 0)  # of the others' commands: the first, the last, and how many

    def update(self, wants: bool, in_control: bool, has_commanded: bool) -> None:
        """Say whether the node `wants` to command, does so now, and has ever done so."""
        self._in_control = in_control
        self.claims.update(wants, has_commanded)
        if not wants:
            self._lock.release()

    def send(self, command: Array, is_standing: bool = False) -> None:
        if self._subscription:
            self._sent.append(command.tolist())
        self._commands.send(command, is_standing)

    @property
    def is_taken(self) -> bool:
        """Whether someone else commands the rig, so that we must send nothing at all."""
        own = self.claims.own
        peers = any(each.commands and (not own.wants or each.outranks(own)) for each in self.claims.others)
        return peers or self._stranger_commands or self._lock.is_held_elsewhere

    @property
    def is_watched(self) -> bool:
        return any(claim.is_watchdog for claim in self.claims.others)

    def is_simulated(self) -> bool:
        """Whether our own plant node takes the commands."""
        return bool(self._node.count_publishers(simulators_topic(self._commands.topic)))

    @property
    def _ours(self) -> set[str]:
        return {claim.node for claim in (self.claims.own, *self.claims.others)}

    def rival(self) -> str:
        """Who we must give way to, or nothing."""
        own, topic = self.claims.own, self._commands.topic
        if not own.wants:
            return ""
        for claim in self.claims.others:
            if claim.wants and claim.outranks(own):
                return f"another controller, {claim.node}, already commands {topic}: was this launched twice?"
        return self._stranger() if self._in_control and self._stranger_commands else ""

    def obstacle(self) -> str:
        """Why the first command must wait. If nothing, the rig is ours from now on."""
        if cause := self.rival() or self._commands.missing_driver(self._ours):
            return cause
        now = time.monotonic()
        if now - self._stream[1] < self._quiet:
            return self._stranger()
        if now < self._listen_until or self._node.count_publishers(self._commands.topic) > self._publishers:
            return "listening for other publishers of commands"
        return "" if self._lock.acquire() else f"another controller on this computer has {self._commands.topic}"

    @property
    def _stranger_commands(self) -> bool:
        first, last, count = self._stream
        return count >= _STREAM and last - first >= _DISCOVERY and time.monotonic() - last < self._quiet

    def _stranger(self) -> str:
        return f"another controller, {self._strangers or 'unnamed'}, is publishing on {self._commands.topic}."

    def _look(self) -> None:
        node, topic = self._node, self._commands.topic
        publishers, others = node.count_publishers(topic), self.claims.others
        if publishers > self._publishers:
            self._listen_until = time.monotonic() + self._quiet
        self._publishers = publishers
        if publishers > 1 + len(others) and (form := self._commands.form):
            names = {full_name(each) for each in node.get_publishers_info_by_topic(topic)}
            self._strangers = ", ".join(sorted(names - self._ours))
            if self._subscription is None:
                self._subscription = node.create_subscription(
                    form.kind, topic, lambda message: self._hear(form, message), messages.STATES
                )
        elif self._subscription:
            node.destroy_subscription(self._subscription)
            self._subscription = None
        self._on_change()

    def _hear(self, form: CommandForm, message: Any) -> None:
        try:
            command = form.command(message).tolist()
        except InputError:
            return
        if command in list(self._sent):
            self._sent.remove(command)
            return
        # While nobody controls the rig, a watchdog may well send the safe command, ours or another's.
        claims = self.claims.own, *self.claims.others
        harmless = [each for claim in claims for each in (claim.safe_command, claim.standing)]
        if not self._in_control and (command in harmless or not any(command)):
            return
        first, last, count = self._stream
        now = time.monotonic()
        self._stream = (first, now, count + 1) if now - last < self._quiet else (now, now, 1)
