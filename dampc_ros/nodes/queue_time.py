"""How long a message lay in the middleware before it was taken."""

import time
from collections import deque
from typing import Any

import rclpy

_REMEMBERED = 100  # messages
_LONGEST = 1.0  # seconds


class QueueTime:
    """For the messages of one topic.

    Cyclone DDS stamps a message as received only when it is taken. There, the wait is its age by the sender's clock,
    less the least age of the last ones. That takes out the time in transit, and any offset between the clocks.
    """

    def __init__(self, stamps_arrival: bool | None = None) -> None:
        is_cyclone = "cyclonedds" in rclpy.get_rmw_implementation_identifier()
        self._stamps_arrival = not is_cyclone if stamps_arrival is None else stamps_arrival
        self._ages: deque[float] = deque(maxlen=_REMEMBERED)

    def of(self, info: dict[str, Any]) -> float:
        """In seconds, for the message that was just taken with this `info`; zero if that does not say."""
        stamp = info.get("received_timestamp" if self._stamps_arrival else "source_timestamp")
        if not stamp:
            return 0.0
        waited = time.time() - 1e-9 * stamp
        if not self._stamps_arrival:
            self._ages.append(waited)
            waited -= min(self._ages)
        return float(min(max(waited, 0.0), _LONGEST))
