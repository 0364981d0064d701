"""What has been commanded: the part of the state that no sensor gives."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description

_LONGEST_GAP = 1000  # samples; after these, a held command has filled the history and the motors have settled


class CommandHistory:
    """The commands in flight and the force of each lagging motor, in physical units."""

    def __init__(self, rig: Description, delay: int, resting: Array) -> None:
        """`resting` is the command that the plant has had so far."""
        self._lagging = rig.physics.lagging
        self._decay = np.exp(-rig.sample_time / rig.physics.lag[self._lagging])
        self._remembered, self._older = rig.past_commands(delay), max(rig.timing.changes, 1)
        self._length, self._by_changes = self._older + 1 + delay, _by_changes(rig)
        self.assume(resting)

    def assume(self, resting: Array) -> None:
        """The plant has had this input for as long as that matters."""
        # Oldest first: those that may act on, the acting one, then those that wait.
        self.commands = [resting] * self._length
        self._motors = resting[self._lagging]
        self._blind: dict[int, Array] = {}  # by sample: sent since the last one, with no reading
        self._next: int | None = None  # the sample that all this is valid for
        self._before = self.commands, self._motors  # the last answer was noted
        self._held: Array | None = None  # since control stopped
        self.unsure_until = -1  # the last sample at which a command that is only the mean of two has yet to act

    def interrupt(self, command: Array, moment: float) -> None:
        """`command` went out at this `moment`, in sample indices, and stays. Those under way still act.

        For the sample in which it went out, the mean of it and the command before counts.
        """
        if self._next is None:
            self.assume(command)
            return
        index, share = divmod(max(moment, self._next - 1), 1)
        self._catch_up(int(index) + 1)
        before, (self.commands, self._motors) = self.commands[-1], self._before
        self._push(share * before + (1 - share) * command)
        if not np.array_equal(before, command):
            self.unsure_until = int(index) + self._length - self._older - 1
        self._blind, self._held = {}, command

    def missed(self, index: int, command: Array) -> None:
        """`command` went out for a sample whose reading had not come. It may yet come, and be answered."""
        self._blind[index] = command

    @property
    def newest(self) -> Array:
        return self._blind[max(self._blind)] if self._blind else self.commands[-1]

    def _catch_up(self, index: int) -> None:
        """Up to sample `index`. Over a gap, the driver held the last command."""
        for sample in range(index if self._next is None else max(self._next, index - _LONGEST_GAP), index):
            self._push(self._blind.get(sample, self.commands[-1] if self._held is None else self._held))
        self._next = index

    def extend(self, index: int, state: Array) -> Array:
        """The controller's whole state at sample `index`."""
        self._catch_up(index)
        self.commands[-1], self._blind = self.newest, {}
        if not self._remembered and not len(self._motors):
            return state
        return np.concatenate([state, self._motors, *self.commands[len(self.commands) - self._remembered :]])

    def sent(self, index: int, command: Array) -> Array:
        """Note the answer to sample `index`. Returns the command that acts until the next."""
        self._push(command)
        self._next, self._held = index + 1, None
        return self.commands[self._older]

    def resume(self, index: int, commands: Array, motors: Array) -> None:
        """The (any, m) `commands` answered the samples up to `index`, at which the motors had these forces."""
        self.commands, self._motors = [*self.commands, *commands[-1 - self._length : -1]][-self._length :], motors
        self.sent(index, commands[-1])

    def _push(self, command: Array) -> None:
        self._before, self.commands = (self.commands, self._motors), [*self.commands[1:], command]
        if len(self._motors):
            acting = self.commands[self._older][self._lagging]
            self._motors = acting + self._decay * (self._motors - acting)
            if len(self._by_changes):
                changes = np.diff(self.commands[self._older :: -1], axis=0)[:, self._lagging]
                self._motors = self._motors + (self._by_changes * changes).sum(axis=0)


def _by_changes(rig: Description) -> Array:
    """(changes, motors): the share of each outstanding change that the model leaves in a motor, as the sample ends."""
    timing, lags = rig.timing, rig.physics.lag[rig.physics.lagging]
    times = np.array([timing.outstanding(latency) for latency in (timing.least_latency, timing.most_latency)])
    return np.exp((times[..., None] - rig.sample_time) / lags).mean(axis=0) - np.exp(-rig.sample_time / lags)
