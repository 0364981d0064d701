"""The plant node: a `SimulatedDriver` on the topics of a real one."""

import threading
import time
from typing import Any

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock as ClockMessage
from std_msgs.msg import Empty

from dampc_ros.errors import InputError
from dampc_ros.nodes import messages, process
from dampc_ros.nodes.commands import CommandForm, simulators_topic
from dampc_ros.nodes.parameters import RigNode, part
from dampc_ros.nodes.queue_time import QueueTime
from dampc_ros.nodes.settings import CommandSettings
from dampc_ros.nodes.subscription import ThreadedSubscription
from dampc_ros.rigfile.checks import simulation_settings
from dampc_ros.settings.fields import Section
from dampc_ros.settings.sections import SimulationSettings, overridden
from dampc_ros.sim.driver import PlantSettings, SimulatedDriver

_START_WAIT = 0.25  # seconds a sample, while no controller answers

_SHORTEST_TICK = 5e-5  # seconds
_LONGEST_BURST = 0.1  # seconds of readings that are made up for, after this process was held up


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
        self._time, self._ticked, self._overdue = 0.0, 0.0, False
        self._due, self._lock = time.monotonic(), threading.Lock()  # of the next tick; and around the driver
        self._topic = self.resolve_topic_name("commands")
        # An executor would cost several times what the physics does.
        self._commands = ThreadedSubscription(
            self, [(self._form.kind, "commands")], self._on_command, QoSProfile(depth=10), self._keep_time
        )
        if self._clocks:
            self.create_timer(1.0, self.shared_clock, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def close(self, cause: str) -> None:
        self._commands.close()

    def retune(self, changes: dict[str, Any]) -> tuple[Section, ...]:
        simulation = simulation_settings(self.rig, part(changes, SimulationSettings), self._simulation)
        if "true_parameters" in changes and simulation.true_parameters is None and len(self.rig.middle):
            raise InputError("true_parameters: a running plant needs values")
        with self._lock:
            self._driver.configure(overridden(self._driver.settings, part(changes, PlantSettings)), set(changes))
            if simulation != self._simulation:
                self._simulation = simulation
                self._driver.plant.retune(np.array(simulation.true_parameters))
        return simulation, self._driver.settings

    def _now(self) -> float:
        return self._time if self._clocks else float(self.get_clock().now().nanoseconds * 1e-9)

    def _on_command(self, message: Any, info: dict[str, Any]) -> None:
        # A command acts from when it arrived, not from when this process got round to it.
        waited = 0.0 if self._clocks else self._queue.of(info)
        with self._lock:
            try:
                self._driver.command(self._form.command(message), self._now() - waited)
            except InputError as error:
                self.get_logger().warning(f"a command was dropped: {error}", throttle_duration_sec=1)
            if self._overdue and self._clocks:
                self._tick()

    def _patience(self) -> float:
        """Physics on the wall clock cannot wait for a command. A discrete model can, and so can simulated time."""
        driver = self._driver
        if driver.expects_command and (self._clocks or not self.rig.continuous):
            return driver.settings.command_wait
        # Any state may be the one that a controller starts from. Moving on before its answer would put
        # every later command one sample out.
        if self._clocks and driver.unanswered and self.count_publishers(self._topic):
            return _START_WAIT * driver.period / self.rig.sample_time
        return 0.0

    def _keep_time(self) -> float:
        """Tick if that is due. Returns the seconds until the next."""
        with self._lock:
            speed = (self._driver.settings.speed or 1.0) if self._clocks else 1.0
            period = max(self._driver.period / speed, _SHORTEST_TICK)
            self._due = min(self._due, time.monotonic() + period)
            if (behind := time.monotonic() - self._due) >= 0:
                keeps_every_tick = self.rig.continuous and not self._clocks and behind < _LONGEST_BURST
                self._due += period * (1 if keeps_every_tick else 1 + behind // period)
                self._tick(behind * keeps_every_tick)
        return self._due - time.monotonic()

    def _tick(self, behind: float = 0.0) -> None:
        """As with a sensor that has its own clock, a reading is of the time when it was due, so many seconds ago."""
        driver, period = self._driver, self._driver.period
        if self._clocks and not driver.settings.speed:
            return
        self._overdue = time.monotonic() - self._ticked < self._patience()
        if self._overdue:
            return
        now = self._time + period if self._clocks else self._now() - behind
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
