"""Messages taken past the executor.

The executor walks every service and timer of a node for each message, and a slow service holds up all that
follows. `ThreadedSubscription` waits on its own subscriptions alone, as `rclpy.wait_for_message` does.
"""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.qos import QoSProfile

from dampc_ros.nodes.parameters import RigNode

_PATIENCE = 0.1  # seconds, after which the thread looks whether it should end
_MOST_WAITING = 1000  # a flood must not keep the taker for ever


def waiting(subscription: Any) -> Iterator[Any]:
    """Takes each message that has arrived, and that the executor has yet to hand over."""
    for _ in range(_MOST_WAITING):
        if not (taken := subscription.handle.take_message(subscription.msg_type, False)):
            return
        yield taken[0]


class _NotForTheExecutor(ReentrantCallbackGroup):  # type: ignore[misc]
    def can_execute(self, entity: Any) -> bool:
        return False


def polled_subscription(node: RigNode, kind: type, topic: str, qos: QoSProfile) -> Any:
    """One that wakes nobody: its messages are taken with `waiting`."""
    return node.subscription(kind, topic, lambda _message: None, qos, callback_group=_NotForTheExecutor())


class ThreadedSubscription:
    """Calls `callback(message, info)` for the messages of all `topics`, each a type and a name, until `close`."""

    def __init__(
        self,
        node: RigNode,
        topics: list[tuple[type, str]],
        callback: Callable[[Any, dict[str, Any]], None],
        qos: QoSProfile,
        between: Callable[[], float] = lambda: math.inf,
    ) -> None:
        """`between` is called before each wait, and returns the most seconds for that."""
        self._node, self._callback, self._between, self._open = node, callback, between, True
        self._subscriptions = [
            node.subscription(kind, topic, callback, qos, callback_group=_NotForTheExecutor()) for kind, topic in topics
        ]
        self._thread = threading.Thread(target=self._listen, name=topics[0][1], daemon=True)
        self._thread.start()

    def _listen(self) -> None:
        sources = [(subscription.handle, subscription.msg_type) for subscription in self._subscriptions]
        wait_set = rclpy_implementation.WaitSet(len(sources), 0, 0, 0, 0, 0, self._node.context.handle)
        with contextlib.ExitStack() as in_use:
            for each in (*(handle for handle, _ in sources), wait_set):
                in_use.enter_context(each)
            while self._open:
                try:
                    wait_set.clear_entities()
                    for handle, _ in sources:
                        wait_set.add_subscription(handle)
                    wait_set.wait(max(int(1e9 * min(self._between(), _PATIENCE)), 0))
                    self._take_all(sources)
                except Exception as error:
                    self._node.on_exception(error)
                    time.sleep(0.01)  # an error that lasts must not take the processor

    def _take_all(self, sources: list[tuple[Any, type]]) -> None:
        """From each topic in turn. `between` must not act on the want of a message that has arrived."""
        for _ in range(_MOST_WAITING):
            was_empty = True
            for handle, kind in sources:
                if taken := handle.take_message(kind, False):
                    was_empty = False
                    self._callback(*taken)
            if was_empty:
                return

    def waiting(self) -> Iterator[Any]:
        """For the callback, to take the messages that have arrived behind its own."""
        for subscription in self._subscriptions:
            yield from waiting(subscription)

    def close(self) -> None:
        self._open = False
        self._thread.join()
