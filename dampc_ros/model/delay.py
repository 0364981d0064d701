"""Commands on their way to the plant."""

from collections import deque

import numpy as np

from dampc_ros.arrays import Array


class DelayLine:
    """Holds commands back by whole samples; it starts full of zeros."""

    def __init__(self, samples: int, inputs: int) -> None:
        self._waiting = deque(np.zeros((samples, inputs)))

    def __call__(self, command: Array) -> Array:
        self._waiting.append(command)
        return self._waiting.popleft()
