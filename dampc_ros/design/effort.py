"""How much work a search may do. It is counted and not timed, so that a busy computer finds the same design."""

import math


class Effort:
    """Each step of a search is charged, by its size, what it takes on a desktop processor, in seconds."""

    def __init__(self, seconds: float = math.inf, whole: "Effort | None" = None) -> None:
        """What it spends is also spent of the `whole`."""
        self._seconds, self._whole = seconds, whole
        self.spent = 0.0

    def part(self, share: float) -> "Effort":
        """A `share` of what is left."""
        return Effort(share * self.left, self)

    @property
    def left(self) -> float:
        return self._seconds - self.spent

    def spend(self, seconds: float) -> None:
        self.spent += seconds
        if self._whole:
            self._whole.spend(seconds)

    @property
    def is_spent(self) -> bool:
        return self.spent > self._seconds
