"""Feeds an identifier from a controller's samples, which may start, stop, repeat or come from another rig."""

from dampc_ros.arrays import Array
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.identify.lateness import Lateness
from dampc_ros.identify.pooling import Stretch


class Listener:
    """Learns only from a sample that directly follows the one before it, and that the controller vouches for."""

    def __init__(self, identifier: SetMembership) -> None:
        self.identifier = identifier
        self.run = self.resets = 0  # the controller's, echoed with the set
        self.skipped = 0
        self._last: tuple[int, Array, Array] | None = None

    def add(
        self,
        run: int,
        resets: int,
        index: int,
        state: Array,
        acting: Array,
        slack: Array | None,
        lateness: Lateness | None = None,
        cuts: bool = True,
    ) -> bool:
        """`slack` is None for a sample that is no data. Returns whether there is something new to publish."""
        before, news = self.identifier.estimate, (run, resets) != (self.run, self.resets)
        if run == self.run and resets != self.resets:
            self.identifier.reset()
        elif run == self.run and self._last and self._last[0] + 1 == index and slack is not None:
            self.identifier.learn(self._last[1], self._last[2], state, slack, lateness, cuts)
        else:
            self.identifier.skip()
            self.skipped += 1
        self.run, self.resets, self._last = run, resets, (index, state, acting)
        return news or self.identifier.estimate is not before or not before.consistent

    def add_stretch(self, run: int, resets: int, stretch: Stretch) -> bool:
        """The same for samples of a cruise. They count only once a single sample has told of their run."""
        before = self.identifier.estimate
        return (run, resets) == (self.run, self.resets) and self.identifier.learn_from(stretch) is not before
