"""The watchdog node: runs beside the driver, and sends the safe command when the controller falls silent."""

import math
import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType

from dampc_ros.errors import InputError
from dampc_ros.loop.health import ERROR, OK
from dampc_ros.loop.port import LONGEST_PAUSE
from dampc_ros.loop.settings import safe_command
from dampc_ros.nodes import messages, process
from dampc_ros.nodes.claims import Claims
from dampc_ros.nodes.commands import CommandForm, CommandPublisher
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.settings import CommandSettings, WatchdogSettings
from dampc_ros.nodes.subscription import ThreadedSubscription
from dampc_ros.rigfile.settings import overridden

_LONGEST_FAREWELL = 2.0  # seconds for which it watches on, when told to end


class WatchdogNode(RigNode):
    """It is armed by the first command that it hears, and sends nothing before."""

    def __init__(self) -> None:
        super().__init__("watchdog")
        rig = self.load_rig()
        settings = overridden(WatchdogSettings(), self.given(WatchdogSettings))
        form = overridden(CommandSettings(), self.given(CommandSettings))
        self.declare(settings, form)
        self._safe_command = safe_command(rig, settings.safe_command)
        self._timeout = settings.command_timeout or max(5 * rig.sample_time, 0.1)
        self._simulated = bool(self.get_parameter("use_sim_time").value)
        self._heard, self._sent = math.inf, -math.inf
        self._overdue = self._tripped = False
        self._commands = CommandPublisher(self, CommandForm(self, form, settings.joints))
        self._claims = Claims(
            self, self._commands.topic, self._safe_command, self._adopt_safe_command, is_watchdog=True
        )
        self._diagnostics = self.publisher(DiagnosticArray, "/diagnostics", 10)
        self._subscription = ThreadedSubscription(
            self, [(self._commands.form.kind, "commands")], self._on_command, messages.STATES
        )
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(min(self._timeout / 10, 0.05), self._watch, clock=steady)
        self.create_timer(0.5, self._show, clock=steady)
        process.schedule(self, None, settings.realtime_priority and min(settings.realtime_priority + 1, 99), None)

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9) if self._simulated else time.monotonic()

    def _adopt_safe_command(self) -> None:
        """The node that commands knows best what is safe."""
        for claim in self._claims.others:
            if claim.commands and len(claim.safe_command) == self.rig.inputs:
                self._safe_command = np.array(claim.safe_command)

    def _on_command(self, message: Any, _info: dict[str, Any]) -> None:
        try:
            command = self._commands.form.command(message)
        except InputError as error:
            self.warn("commands", f"a command does not count: {error}")
            return
        if not (self._tripped and np.array_equal(command, self._safe_command)):  # that may be our own
            self._heard, self._overdue, self._tripped = self._now(), False, False

    def _watch(self) -> None:
        self._heard = min(self._heard, self._now()) if self._heard < math.inf else math.inf  # a clock can go back
        if self._now() - self._heard < self._timeout:
            return
        if not self._overdue:  # look once more: after a hold-up of our own, commands may be waiting to be read
            self._overdue = True
            return
        if not self._tripped:
            self._tripped = True
            self.get_logger().error(self._complaint())
        if time.monotonic() - self._sent >= min(self._timeout, LONGEST_PAUSE):
            self._sent = time.monotonic()
            self._commands.send(self._safe_command)

    def _complaint(self) -> str:
        return f"no command for {self._timeout:g} s: sending the safe command, {self._safe_command.tolist()}"

    def _show(self) -> None:
        message = "watching" if self._heard < math.inf else "no command yet"
        level, message = (ERROR, self._complaint()) if self._tripped else (OK, message)
        self._diagnostics.publish(messages.diagnostics(self, level, message, {}))

    def close(self, cause: str) -> None:
        """A launch that has lost its controller ends us at once. Leave no force on, unless commands still come."""
        if self._heard < math.inf and not self._tripped:
            time.sleep(min(self._timeout, _LONGEST_FAREWELL) / 2)
            heard = self._heard
            time.sleep(min(self._timeout, _LONGEST_FAREWELL))
            self._tripped = self._heard == heard
        self._subscription.close()
        if self._tripped:
            self._commands.send_last(self._safe_command)


def main() -> None:
    process.main(WatchdogNode)


if __name__ == "__main__":
    main()
