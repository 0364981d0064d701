"""A MuJoCo rig behind a ROS 2 driver: encoder positions at 500 Hz on joint_states, and a force from commands.

    python -m benchmarks.driver RIG TRUTH.npy [--lab] [--lockstep] [--ros-args ...]

RIG is one of the bench trial or, with --lab, a mechanism of the lab trial. On SIGINT or SIGTERM it saves a row for
each tick since the first command: the time, the true positions, the true velocities and the command. With --lockstep
it keeps its own time, and never moves on while a command is due, so a busy machine changes nothing.
"""

import argparse
import math
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass

import mujoco
import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks.field.physics import RATE, Bench
from benchmarks.field.trial import spec_named
from benchmarks.lab.cases import CASES
from benchmarks.lab.plants import Mechanism
from dampc_ros.msg import ControlStep
from dampc_ros.nodes import messages

_PATIENCE = 2.0  # wall seconds that a lockstep driver waits for a command


@dataclass(frozen=True)
class Hardware:
    joints: list[str]  # those with an encoder
    sample_time: float
    read: Callable[[], np.ndarray]
    step: Callable[[float], None]
    data: mujoco.MjData
    origin: float = 0.0


def bench_rig(name: str) -> Hardware:
    spec = spec_named(name)
    bench, joints = Bench(spec), [spec.joints[mass] for mass in spec.encoders]
    return Hardware(joints, spec.sample_time, lambda: bench.read()[spec.encoders], bench.step, bench.data, spec.origin)


def lab_rig(name: str) -> Hardware:
    plant, file = CASES[name].plant(0), CASES[name].rough
    if not isinstance(plant, Mechanism):
        raise SystemExit(f"{name} is not simulated in MuJoCo")
    return Hardware(file["model"]["measured"], file["sample_time"], plant.read, plant.step, plant.data)


class Driver:
    def __init__(self, hardware: Hardware, lockstep: bool) -> None:
        self.rows, self.running, self._hardware, self._lockstep = [], True, hardware, lockstep
        self._command, self._commands, self._steps, self._due = 0.0, 0, 0, math.inf
        node, self._executor = rclpy.create_node("mujoco"), SingleThreadedExecutor()
        self._states = node.create_publisher(JointState, "joint_states", 20)
        node.create_subscription(Float64MultiArray, "commands", self._on_command, 10)
        if lockstep:
            node.create_subscription(ControlStep, "control_step", self._on_step, messages.STEPS)
        self._executor.add_node(node)

    def _on_command(self, message: Float64MultiArray) -> None:
        self._command, self._commands = message.data[0], self._commands + 1

    def _on_step(self, step: ControlStep) -> None:
        self._steps, self._due = self._steps + 1, messages.seconds(step.header.stamp) + self._hardware.sample_time

    def _listen(self, until: float) -> None:
        while (left := until - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def _wait_for_answer(self) -> None:
        commands, steps, deadline = self._commands, self._steps, time.monotonic() + _PATIENCE
        while self.running and (self._commands == commands or self._steps == steps) and time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.05)

    def run(self) -> None:
        first_stamp, start, tick = 1000.0 if self._lockstep else time.time(), time.monotonic(), 0
        hardware = self._hardware
        while self.running:
            stamp = first_stamp + tick / RATE
            message = JointState(name=hardware.joints, position=messages.floats(hardware.read()))
            message.header.stamp = messages.stamp_at(stamp)
            self._states.publish(message)
            tick += 1
            if self._lockstep and stamp > self._due - 0.5 / RATE:
                self._wait_for_answer()
            elif self._lockstep:  # until control has begun, any reading may be answered
                self._listen(time.monotonic() + (1 / RATE if self._steps else 0.05))
            else:  # a command that comes before the next tick acts on this one
                self._listen(start + tick / RATE)
            hardware.step(self._command)
            if self._commands:
                data = hardware.data
                self.rows.append([stamp, *(data.qpos + hardware.origin), *data.qvel, self._command])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rig")
    parser.add_argument("truth")
    parser.add_argument("--lab", action="store_true")
    parser.add_argument("--lockstep", action="store_true")
    options = parser.parse_known_args()[0]
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    driver = Driver((lab_rig if options.lab else bench_rig)(options.rig), options.lockstep)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: setattr(driver, "running", False))
    driver.run()
    np.save(options.truth, driver.rows)


if __name__ == "__main__":
    main()
