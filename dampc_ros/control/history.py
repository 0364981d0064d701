"""What has been commanded: the part of the state that no sensor gives."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.rigfile.rig import Rig

_LONGEST_GAP = 1000  # samples; after these, a held command has filled the history and the motors have settled


class CommandHistory:
    """The commands in flight and the force of each lagging motor, in physical units."""

    def __init__(self, rig: Rig, delay: int, resting: Array) -> None:
        """`resting` is the command that the plant has had so far."""
        self._lagging = rig.physics.lagging
        self._decay = np.exp(-rig.sample_time / rig.physics.lag[self._lagging])
        self._remembered = max(delay, int(rig.input_change is not None))
        # Oldest first: the command before the acting one, the acting one, then those that wait.
        self.commands = [resting] * (delay + 2)
        self._motors = resting[self._lagging]
        self._next: int | None = None  # the sample that all this is valid for

    def interrupt(self, command: Array) -> None:
        """`command` went out between samples, and stays."""
        self.commands = [command] * len(self.commands)

    def extend(self, index: int, state: Array) -> Array:
        """The controller's whole state at sample `index`. Over a gap, the driver held the last command."""
        for _ in range(0 if self._next is None else min(index - self._next, _LONGEST_GAP)):
            self._push(self.commands[-1])
        self._next = index
        if not self._remembered and not len(self._motors):
            return state
        return np.concatenate([state, self._motors, *self.commands[len(self.commands) - self._remembered :]])

    def sent(self, index: int, command: Array) -> Array:
        """Note the answer to sample `index`. Returns the command that acts until the next."""
        self._push(command)
        self._next = index + 1
        return self.commands[1]

    def _push(self, command: Array) -> None:
        self.commands = [*self.commands[1:], command]
        if len(self._motors):
            acting = self.commands[1][self._lagging]
            self._motors = acting + self._decay * (self._motors - acting)
