"""The reference in force, and how far it has been played."""

import math

from dampc_ros.arrays import Array
from dampc_ros.model.reference import Reference


class Playback:
    """A reference begins at the first sample that is answered after it was set."""

    def __init__(self, reference: Reference) -> None:
        self.play(reference)

    def play(self, reference: Reference, ends: bool = False) -> None:
        """If it `ends`, the task is over after the reference's `steps`; otherwise its last value holds for ever."""
        self._reference, self._ends, self._first = reference, ends, math.inf

    def answered(self, index: int) -> None:
        self._first = min(self._first, index)

    def window(self, index: int, rows: int) -> Array:
        """(rows, outputs), from the sample `index` on."""
        return self._reference.window(self._played(index), rows)

    def steps_left(self, index: int) -> float:
        return max(self._reference.steps - self._played(index), 0) if self._ends else math.inf

    def _played(self, index: int) -> int:
        return int(max(index - self._first, 0))
