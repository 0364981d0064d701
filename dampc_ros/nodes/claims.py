"""Each of our nodes on a command topic tells the others what it is doing, so that only one of them commands."""

import json
import random
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace

from rclpy.clock import Clock, ClockType
from std_msgs.msg import String

from dampc_ros.arrays import Array, finite_vector
from dampc_ros.errors import InputError
from dampc_ros.nodes.parameters import RigNode

_HEARTBEAT = 0.1  # seconds
_EXPIRY = 1.0  # seconds of silence, after which a node counts as gone


@dataclass(frozen=True)
class Claim:
    id: int
    node: str  # its full name
    safe_command: list[float]  # empty if it depends on where the rig comes to rest
    is_watchdog: bool = False
    wants: bool = False  # to command: it is active
    since: float = 0.0  # when it began to want that, on its wall clock
    commands: bool = False  # it wants to, and has done so
    standing: list[float] = field(default_factory=list)  # the safe command that it is sending now, if any

    def outranks(self, other: "Claim") -> bool:
        """One that commands keeps the rig. Otherwise the first to have wanted it does."""
        return (not self.commands, self.since, self.id) < (not other.commands, other.since, other.id)


def _listed(command: Array | None) -> list[float]:
    return [] if command is None else command.tolist()


class Claims:
    """Publishes `own`, and keeps the claims of the others. The topic is hidden, so no recorder replays it."""

    def __init__(
        self,
        node: RigNode,
        topic: str,
        safe_command: Array | None,
        on_change: Callable[[], None],
        is_watchdog: bool = False,
    ) -> None:
        """`on_change` is called by the executor: at each heartbeat, and on news from another node."""
        self._on_change = on_change
        self.own = Claim(random.getrandbits(53), node.get_fully_qualified_name(), _listed(safe_command), is_watchdog)
        self._heard: dict[int, tuple[Claim, float]] = {}
        self._publisher = node.create_publisher(String, f"{topic}/_claims", 10)
        node.create_subscription(String, f"{topic}/_claims", self._hear, 10)
        node.create_timer(_HEARTBEAT, self._beat, clock=Clock(clock_type=ClockType.STEADY_TIME))

    @property
    def others(self) -> list[Claim]:
        return [claim for claim, heard in list(self._heard.values()) if time.monotonic() - heard < _EXPIRY]

    def update(self, wants: bool, has_commanded: bool) -> None:
        own = self.own
        if (wants, wants and has_commanded) != (own.wants, own.commands):
            since = own.since if own.wants else time.time()
            self.own = replace(own, wants=wants, since=since, commands=wants and has_commanded)
            self._publish()

    def announce(self, safe_command: Array | None, standing: Array | None) -> None:
        """The others hear of a new `standing` command at once, and of the rest at the next heartbeat."""
        before, self.own = self.own, replace(self.own, safe_command=_listed(safe_command), standing=_listed(standing))
        if self.own.standing != before.standing:
            self._publish()

    def _publish(self) -> None:
        if self._publisher.get_subscription_count() > 1:  # one is our own
            self._publisher.publish(String(data=json.dumps(asdict(self.own))))

    def _beat(self) -> None:
        self._publish()
        self._on_change()

    def _hear(self, message: String) -> None:
        try:
            data = json.loads(message.data)
            lists = data["safe_command"], data.get("standing", [])
            safe, standing = (finite_vector(each, len(each), "a command").tolist() for each in lists)
            flags = bool(data["is_watchdog"]), bool(data["wants"]), float(data["since"]), bool(data["commands"])
            claim = Claim(int(data["id"]), str(data["node"]), safe, *flags, standing)
        except (ValueError, KeyError, TypeError, OverflowError, InputError):
            return  # not one of ours
        if claim.id != self.own.id:
            before = self._heard.get(claim.id)
            self._heard = {each.id: self._heard[each.id] for each in self.others} | {
                claim.id: (claim, time.monotonic())
            }
            if before is None or before[0] != claim:
                self._on_change()
