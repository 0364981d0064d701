"""Commands on their way to the plant."""

import bisect
import math

from dampc_ros.arrays import Array


class CommandQueue:
    """The input as a function of time: each command holds from its own time until the next one's.

    Times may be in any unit. At least the newest `capacity` commands are kept, and the oldest that is left holds for
    all earlier times. At first that is the (m,) input `resting`.
    """

    def __init__(self, resting: Array, capacity: int) -> None:
        self._times, self._commands, self._capacity = [-math.inf], [resting], capacity

    @property
    def newest(self) -> Array:
        return self._commands[-1]

    def put(self, time: float, command: Array) -> None:
        """`command` acts from `time` on. Any that were to act from then or later never do."""
        kept = slice(max((end := bisect.bisect_left(self._times, time)) - self._capacity, 0), end)
        self._times, self._commands = [-math.inf, *self._times[kept][1:], time], [*self._commands[kept], command]

    def at(self, time: float) -> Array:
        """The command that acts at `time`."""
        return self._commands[bisect.bisect_right(self._times, time) - 1]

    def pieces(self, start: float, end: float) -> list[tuple[float, Array]]:
        """Each command that acts from `start` until `end`, with the time at which its part of that ends."""
        first, last = bisect.bisect_right(self._times, start), bisect.bisect_left(self._times, end)
        return list(zip([*self._times[first:last], end], self._commands[first - 1 : max(last, first)], strict=True))
