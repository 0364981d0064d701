"""The watchdog node: runs beside the driver, and brings the rig to rest when the controller falls silent."""

import math
import time
from collections import deque
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.nodes import messages, process
from dampc_ros.nodes.claims import Claims
from dampc_ros.nodes.commands import CommandForm, CommandPublisher
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.nodes.settings import CommandSettings, WatchdogSettings
from dampc_ros.nodes.stand_in import StandIn
from dampc_ros.nodes.subscription import ThreadedSubscription
from dampc_ros.settings.sections import overridden
from dampc_ros.supervise.health import ERROR, OK
from dampc_ros.supervise.port import LONGEST_PAUSE
from dampc_ros.supervise.settings import stated_safe_command

_LONGEST_FAREWELL = 2.0  # seconds for which it watches on, when told to end
_PATIENCE = 1.5  # samples with no command, after which it goes on by the controller's plan
_LONGEST_SETPOINT = 0.5  # seconds for which the safe command is repeated to a position drive
_NOTABLE = 0.05  # of an input's limit


class WatchdogNode(RigNode):
    """It is armed by the first command that it hears, and sends nothing before."""

    def __init__(self) -> None:
        super().__init__("watchdog")
        rig = self.load_rig()
        settings = overridden(WatchdogSettings(), self.given(WatchdogSettings))
        form = overridden(CommandSettings(), self.given(CommandSettings))
        self.declare(settings, form)
        self._safe = SafeCommand(rig, stated_safe_command(rig, settings.safe_command))
        self._standing: Array | None = None  # the safe command that was last sent, by us or by the controller
        self._timeout = settings.command_timeout or max(5 * rig.sample_time, 0.1)
        self._simulated = bool(self.get_parameter("use_sim_time").value)
        self._heard, self._sent = math.inf, -math.inf
        self._needed = math.inf  # when the rig was last steered, by the controller or by its plan
        self._patience = min(_PATIENCE * rig.sample_time + rig.timing.jitter, self._timeout)
        self._overdue, self._complaint = False, ""
        self._acting = rig.idle_input  # the newest command, whoever sent it
        self._played: deque[list[float]] = deque(maxlen=100)  # commands of the plan that have yet to come back
        self._farewell, self._last_time, self._last_heard = math.inf, math.nan, (math.nan, math.inf)  # as it ends
        self._commands = CommandPublisher(self, CommandForm(self, form, settings.joints))
        self._stand_in = StandIn(self, self._commands.topic, self._safe, self._now)
        self._claims = Claims(self, self._commands.topic, self._safe.fixed, self._adopt_safe_command, is_watchdog=True)
        self._diagnostics = self.publisher(DiagnosticArray, "/diagnostics", 10)
        self._subscription = ThreadedSubscription(
            self, [(self._commands.form.kind, "commands")], self._on_command, messages.STATES
        )
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(min(self._timeout / 10, rig.sample_time / 2, 0.05), self._watch, clock=steady)
        self.create_timer(0.5, self._show, clock=steady)
        process.schedule(self, None, settings.realtime_priority and min(settings.realtime_priority + 1, 99))

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9) if self._simulated else time.monotonic()

    def _adopt_safe_command(self) -> None:
        """The node that commands knows best what is safe."""
        for claim in self._claims.others:
            if claim.commands and len(claim.safe_command) == self.rig.inputs:
                self._safe.fixed = np.array(claim.safe_command)
            elif claim.commands and not (claim.safe_command or self._safe.is_stated):
                self._safe.fixed = None
            if len(claim.standing) == self.rig.inputs and not self._complaint:
                self._standing = np.array(claim.standing)

    def _is_standing(self, command: Array) -> bool:
        return self._standing is not None and np.array_equal(command, self._standing)

    def _let_go(self) -> Array:
        """The safe command. One that is on already stays."""
        if not self._is_standing(self._acting):
            self._acting = self._standing = self._stand_in.safe_command(self._acting)
        self._stand_in.forget()
        self._claims.announce(self._safe.fixed, self._acting)
        return self._acting

    def _on_command(self, message: Any, _info: dict[str, Any]) -> None:
        try:
            command = self._commands.form.command(message)
        except InputError as error:
            self.warn("commands", f"a command does not count: {error}")
            return
        if command.tolist() in self._played:
            self._played.remove(command.tolist())
        elif not (self._complaint and self._is_standing(command)):  # that may be our own too
            self._acting, self._heard, self._overdue, self._complaint = command, self._now(), False, ""
            self._needed = self._heard

    def _watch(self) -> None:
        self._heard = min(self._heard, self._now()) if self._heard < math.inf else math.inf  # a clock can go back
        if (silence := self._now() - self._heard) < self._patience:
            return
        if not self._overdue:  # look once more: after a hold-up of our own, commands may be waiting to be read
            self._overdue = True
            return
        planned = self._stand_in.command(self._acting)
        if silence < self._timeout:
            self._play(planned)
        elif self._stand_in.is_needed:
            self._needed = self._now()
            self._complain("braking by the controller's last plan")
            self._play(planned)
        else:
            safe = self._let_go()
            self._complain(f"sending the safe command, {safe.tolist()}")
            if not self._is_out_of_date and time.monotonic() - self._sent >= min(self._timeout, LONGEST_PAUSE):
                self._sent = time.monotonic()
                self._commands.send(safe)

    @property
    def _is_out_of_date(self) -> bool:
        """A drive keeps its setpoint by itself, and one that is restarted elsewhere must not be sent back there."""
        return self._safe.is_a_place and self._now() - self._needed > self._timeout + _LONGEST_SETPOINT

    def _play(self, planned: Array | None) -> None:
        """A controller that is only late is left alone while its last command will do."""
        if planned is None:
            return
        least = 0.0 if self._complaint else _NOTABLE * self.rig.scale[self.rig.states :]
        if (np.abs(planned - self._acting) > least).any():
            self._played.append(planned.tolist())
            self._acting = planned
            self._commands.send(planned)

    def _complain(self, action: str) -> None:
        if (complaint := f"no command for {self._timeout:g} s: {action}") != self._complaint:
            self._complaint = complaint
            self.get_logger().error(complaint)

    def _show(self) -> None:
        message = "watching" if self._heard < math.inf else "no command yet"
        level, message = (ERROR, self._complaint) if self._complaint else (OK, message)
        self._diagnostics.publish(messages.diagnostics(self, level, message, {}))

    def winds_down(self, cause: str) -> bool:
        """A launch that has lost its controller ends us at once. Stay to see whether commands still come.

        Then stay on for as long as the rig is being parked or braked, unless the clock stands.
        """
        now, wall = self._now(), time.monotonic()
        self._farewell = min(self._farewell, wall + 1.5 * min(self._timeout, _LONGEST_FAREWELL))
        is_stopping = self._stand_in.controller_parks or (
            now - self._heard > self._patience and self._stand_in.is_needed
        )
        if is_stopping and now != self._last_time:
            self._farewell = max(self._farewell, wall + min(self._timeout, _LONGEST_FAREWELL))
        self._last_time = now
        if self._heard != self._last_heard[0]:
            self._last_heard = self._heard, wall
        return self._heard < math.inf and wall < self._farewell

    def close(self, cause: str) -> None:
        """Leave the safe command on, unless commands still come."""
        self._subscription.close()
        is_silent = time.monotonic() - self._last_heard[1] >= min(self._timeout, _LONGEST_FAREWELL)
        if (self._complaint or (self._heard < math.inf and is_silent)) and not self._is_out_of_date:
            self._commands.send_last(self._let_go())


def main() -> None:
    process.main(WatchdogNode)


if __name__ == "__main__":
    main()
