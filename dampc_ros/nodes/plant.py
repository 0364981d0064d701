"""The plant node: a `SimulatedDriver` on the topics of a real one."""

import time
from typing import Any

import numpy as np
from rclpy.clock import Clock, ClockType
from rosgraph_msgs.msg import Clock as ClockMessage
from std_msgs.msg import Empty

from dampc_ros.errors import InputError
from dampc_ros.nodes import messages, process
from dampc_ros.nodes.commands import CommandForm, simulators_topic
from dampc_ros.nodes.parameters import RigNode, part
from dampc_ros.nodes.queue_time import QueueTime
from dampc_ros.nodes.settings import CommandSettings
from dampc_ros.rigfile.checks import simulation_settings
from dampc_ros.settings.fields import Section
from dampc_ros.settings.sections import SimulationSettings, overridden
from dampc_ros.sim.driver import PlantSettings, SimulatedDriver

_START_WAIT = 0.25  # seconds a sample, while no controller answers


class PlantNode(RigNode):
    def __init__(self) -> None:
        super().__init__("plant")
        rig = self.load_rig()
        simulation = simulation_settings(rig, self.given(SimulationSettings))
        settings = overridden(PlantSettings(), {"input_delay": rig.controller.input_delay} | self.given(PlantSettings))
        self._driver = SimulatedDriver(rig, simulation, settings)
        self._simulation = simulation_settings(
            rig, {"true_parameters": self._driver.plant.parameters.tolist() or None}, simulation
        )
        form = overridden(CommandSettings(), self.given(CommandSettings))
        self.declare(self._simulation, settings, form)
        self._form = CommandForm(self, form)
        # Publishers are discovered in order, so a controller that hears our states knows that they are simulated.
        self.create_publisher(Empty, simulators_topic(self.resolve_topic_name("commands")), 1)
        self._states = [self.publisher(*topic, 10) for topic in messages.state_topics(rig)]
        self._clocks = self.publisher(ClockMessage, "/clock", 10) if settings.publish_clock else None
        self._queue = QueueTime()
        self._commands = self.subscription(self._form.kind, "commands", self._on_command, 10)
        self._time, self._ticked, self._overdue = 0.0, 0.0, False
        # The executor serves timers before subscriptions, and guards after: commands must be in before a tick.
        due = self.create_guard_condition(self._on_timer)
        self._timer = self.create_timer(self._driver.period, due.trigger, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._pace()
        if self._clocks:
            self.create_timer(1.0, self.shared_clock, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _pace(self) -> None:
        if self._clocks and self._driver.settings.speed:
            self._timer.timer_period_ns = max(int(1e9 * self._driver.period / self._driver.settings.speed), 50_000)

    def retune(self, changes: dict[str, Any]) -> tuple[Section, ...]:
        simulation = simulation_settings(self.rig, part(changes, SimulationSettings), self._simulation)
        if "true_parameters" in changes and simulation.true_parameters is None and len(self.rig.middle):
            raise InputError("true_parameters: a running plant needs values")
        self._driver.configure(overridden(self._driver.settings, part(changes, PlantSettings)), set(changes))
        if simulation != self._simulation:
            self._simulation = simulation
            self._driver.plant.retune(np.array(simulation.true_parameters))
        self._pace()
        return simulation, self._driver.settings

    def _now(self) -> float:
        return self._time if self._clocks else float(self.get_clock().now().nanoseconds * 1e-9)

    def _on_command(self, message: Any, info: dict[str, Any]) -> None:
        # A command acts from when it arrived, not from when this process got round to it.
        waited = 0.0 if self._clocks else self._queue.of(info)
        try:
            self._driver.command(self._form.command(message), self._now() - waited)
        except InputError as error:
            self.get_logger().warning(f"a command was dropped: {error}", throttle_duration_sec=1)
        if self._overdue and self._clocks:
            self._on_timer()

    def _patience(self) -> float:
        """Physics on the wall clock cannot wait for a command. A discrete model can, and so can simulated time."""
        driver = self._driver
        if driver.expects_command and (self._clocks or not self.rig.continuous):
            return driver.settings.command_wait
        # Any state may be the one that a controller starts from. Moving on before its answer would put
        # every later command one sample out.
        if self._clocks and driver.unanswered and self.count_publishers(self._commands.topic_name):
            return _START_WAIT * driver.period / self.rig.sample_time
        return 0.0

    def _on_timer(self) -> None:
        driver, period = self._driver, self._driver.period
        if self._clocks and not driver.settings.speed:
            return
        self._overdue = time.monotonic() - self._ticked < self._patience()
        if self._overdue:
            return
        now = self._time + period if self._clocks else self._now()
        if not self.rig.continuous and abs(now - self._time - period) < period / 2:
            now = self._time + period  # the model's own time, free of the timer's jitter
        if now <= self._time < now + 1:
            return
        self._time, self._ticked = now, time.monotonic()
        if self._clocks:
            self._clocks.publish(ClockMessage(clock=messages.stamp_at(now)))
        for stamp, state in driver.tick(now):
            parts = messages.state_messages(self.rig, state, stamp, driver.plant.encoders_only)
            for publisher, message in zip(self._states, parts, strict=True):
                publisher.publish(message)


def main() -> None:
    process.main(PlantNode)


if __name__ == "__main__":
    main()
