"""Commands on their way to the plant."""

from collections import deque

import numpy as np

from dampc_ros.arrays import Array


class DelayLine:
    """Holds commands back by whole samples; it starts full of the `idle` command."""

    def __init__(self, samples: int, idle: Array) -> None:
        self._waiting = deque(np.tile(idle, (samples, 1)))

    def __call__(self, command: Array) -> Array:
        self._waiting.append(command)
        return self._waiting.popleft()
