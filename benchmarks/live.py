"""cart on the wall clock: its rig file at any rate, its nodes as processes, and a driver that costs little."""

import contextlib
import copy
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from dampc_ros import Controller
from dampc_ros.nodes import messages
from dampc_ros.nodes.subscription import waiting
from dampc_ros.records.run import Run
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.plants import make_plant

_REFERENCE_SECONDS = 4  # of cart's own, which is repeated
_LONGEST_START = 90  # seconds
_AFTERMATH = 0.2  # seconds in which an alarm follows its cause


@contextlib.contextmanager
def ros_on_this_machine() -> Iterator[Path]:
    """Starts ROS in a domain of its own. Yields a folder for the files of the run."""
    with tempfile.TemporaryDirectory() as scratch:
        domain = str(1 + os.getpid() % 100)
        os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=domain, ROS_LOG_DIR=scratch)
        rclpy.init()
        yield Path(scratch)


def cart_file(
    folder: Path, rate: float, seconds: float = 240, horizon: int = 10, encoders: float = 0, latency: float = 0
) -> Path:
    """cart, sampled at `rate`, with its solver built.

    With `encoders`, their rate, it has no measured velocity, and may state the most `latency` of its commands.
    """
    data = copy.deepcopy(read_rig("cart").document)
    by_sensors, share = (
        np.array([2e-5, 1.1e-3]),
        1 / rate / data["sample_time"],
    )  # friction's part grows with the sample
    data["disturbance"]["bound"] = (by_sensors + share * (data["disturbance"]["bound"] - by_sensors)).tolist()
    data["sample_time"], data["controller"]["horizon"] = 1 / rate, horizon
    data["reference"]["points"] = [
        point | {"time": point["time"] + start}
        for start in range(0, int(seconds) + _REFERENCE_SECONDS, _REFERENCE_SECONDS)
        for point in data["reference"]["points"]
    ]
    if encoders:
        data["sensor"] = {"resolution": data["simulation"]["position_resolution"], "rate": encoders}
        data["disturbance"] = {"bound": 0, "force": 1.2 * data["simulation"]["friction"]}
    if latency:
        data["driver"] = {"latency": latency}
    (path := folder / f"cart_{rate:g}_{horizon}_{encoders:g}.yaml").write_text(yaml.safe_dump(data))
    Controller(read_rig(path))
    return path


@contextlib.contextmanager
def running(*commands: list[str]) -> Iterator[list[int]]:
    """Runs Python with each list of arguments. Yields the ids of the processes."""
    processes = [subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL) for command in commands]
    try:
        yield [process.pid for process in processes]
    finally:
        for process in processes:
            process.terminate()
            process.wait()


def new_namespace() -> str:
    return f"/bench_{time.monotonic_ns()}"


def echo_command(namespace: str) -> list[str]:
    return ["-m", "benchmarks.echo", "--ros-args", "-r", f"__ns:={namespace}"]


def node_commands(namespace: str, rig: Path, **settings: Any) -> list[list[str]]:
    """Of the controller, which gets the `settings` and plays the file's reference, and of the identifier."""
    shared = ["--ros-args", "-r", f"__ns:={namespace}", "-p", f"rig:={rig}"]
    own = [word for key, value in ({"hold_still": False} | settings).items() for word in ("-p", f"{key}:={value}")]
    return [["-m", "dampc_ros.nodes.controller", *shared, *own], ["-m", "dampc_ros.nodes.identifier", *shared]]


class Stall(NamedTuple):
    """A time at which a driver was over a sample behind, or its command was."""

    due: float
    seconds: float


def alarms(run: Run, start: float, end: float) -> list[tuple[float, str, str]]:
    """Every change to a mode other than tracking."""
    return [event for event in run.events if start <= event[0] < end and event[1] != "tracking"]


def stall_before(alarm: float, stalls: list[Stall]) -> float:
    """The seconds of the longest that can explain an alarm at that time. With none, the alarm is false."""
    return max((each.seconds for each in stalls if 0 <= alarm - each.due <= each.seconds + _AFTERMATH), default=0.0)


class Driver:
    """Publishes the simulated rig `rate` times a second. A command that comes before the next tick acts on this one.

    It has no executor, whose own cost would be half a core at 1 kHz.
    """

    def __init__(self, path: Path, namespace: str, rate: float) -> None:
        self.rig, self._period = read_rig(path), 1 / rate
        self.plant, self.commands = make_plant(self.rig, self.rig.simulation), 0
        self.figures: dict[str, str] = {}  # the controller's newest diagnostics
        self.stalls: list[Stall] = []
        self._command, self._controller = np.zeros(self.rig.inputs), f"{namespace}/controller"
        self._node = rclpy.create_node("driver", namespace=namespace)
        self._states = self._node.create_publisher(JointState, "joint_states", 20)
        self._commands = self._node.create_subscription(Float64MultiArray, "commands", print, messages.STATES)
        self._diagnostics = self._node.create_subscription(DiagnosticArray, "/diagnostics", print, messages.STATES)
        self._message = messages.state_messages(self.rig, self.plant.state, 0.0, self.plant.encoders_only)[0]
        self.time, self._ticks = time.time(), 0  # of the next reading

    def start(self) -> None:
        """Run until commands come, and a second more."""
        for _ in range(_LONGEST_START):
            begun = self.commands
            self.run(1)
            if begun:
                return
        sys.exit(f"no command came: {self.figures.get('cause')}")

    @property
    def sees_fault(self) -> bool:
        return self.figures.get("mode") == "fault"

    def run(self, seconds: float) -> None:
        """For so long, or until the controller has a fault."""
        for _ in range(round(seconds / self._period)):
            if self.sees_fault:
                return
            self._publish()
            self.time, self._ticks = self.time + self._period, self._ticks + 1
            time.sleep(max(self.time - time.time(), 0))
            if (behind := time.time() - self.time) > self.rig.sample_time:
                self.stalls.append(Stall(self.time, behind))
            for message in waiting(self._commands):
                self._command, self.commands = np.array(message.data), self.commands + 1
            if self._ticks % 20 == 0:
                self._read_diagnostics()
            self.plant.advance(self._command, self._period)

    def _publish(self) -> None:
        """One message is filled again and again."""
        message, (positions, velocities) = self._message, self.plant.reading()
        message.header.stamp.sec, message.header.stamp.nanosec = int(self.time), int(self.time % 1 * 1e9)
        message.position[0] = positions[0]
        if velocities is not None:
            message.velocity[0] = velocities[0]
        self._states.publish(message)

    def _read_diagnostics(self) -> None:
        for message in waiting(self._diagnostics):
            if message.status[0].name == self._controller:
                self.figures = {entry.key: entry.value for entry in message.status[0].values}

    def close(self) -> None:
        self._node.destroy_node()
