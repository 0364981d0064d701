"""Where a supervisor's decisions go, and the safe command on its way there."""

import math
from typing import Protocol

from dampc_ros.arrays import Array
from dampc_ros.identify.pooling import Stretch
from dampc_ros.records.sample import Sample
from dampc_ros.supervise.data_check import Transition
from dampc_ros.supervise.modes import Mode

LONGEST_PAUSE = 0.1  # seconds between two safe commands


class Port(Protocol):
    """A node, or a `Loop`."""

    is_direct: bool  # a command reaches the plant for certain, with no link that must first come up

    @property
    def keeps_samples(self) -> bool:
        """Whether it wants the record of each, also in a cruise."""

    def command(self, command: Array) -> None: ...

    def obstacle(self) -> str:
        """Why no command should be sent yet, such as that no driver would hear it; or nothing."""

    def learn(self, transition: Transition | Stretch | None) -> None:
        """The step or the cruise just ended, or None if it is no data. An estimate set now serves this very sample."""

    def record(self, sample: Sample, stamp: float) -> None: ...

    def announce(self, mode: Mode, cause: str, now: float) -> None: ...


class Output:
    """Once anything has been sent, the rig gets either the controller's commands or the safe one, again and again."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self.safe_command: Array | None = None  # while it is in force
        self.used = False
        self.muted = False  # someone else has the rig, whom a safe command would only fight
        self._repeated = -math.inf

    @property
    def commanding(self) -> bool:
        return self.used and self.safe_command is None

    def send(self, command: Array) -> None:
        self.used, self.safe_command = True, None
        self._port.command(command)

    def send_safe(self, command: Array) -> None:
        self.used, self.safe_command, self._repeated = True, command, math.inf
        if not self.muted:
            self._port.command(command)

    def fall_silent(self) -> None:
        """As if nothing had ever been sent."""
        self.used, self.safe_command = False, None

    def repeat(self, time: float, interval: float) -> None:
        """Send the safe command again if it is in force, and `interval` has passed. Any clock will do for `time`."""
        if self.safe_command is None or 0 <= time - self._repeated < 0.99 * interval:
            return
        if self._repeated < math.inf and not self.muted:
            self._port.command(self.safe_command)
        self._repeated = time
