"""State-to-command latency over DDS beside a bare rclpy echo, and the highest rate that cart keeps up with.

This process is the driver: it publishes cart's state once a sample, and times the command that answers it. A command
is late if it has not come by the next sample. An alarm is false unless a command had just been late, or this driver
had stalled for a sample.
"""

import argparse
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks import live
from benchmarks.timing import Steal, hardware
from dampc_ros.nodes import messages
from dampc_ros.nodes.subscription import waiting
from dampc_ros.records.log import read_log
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.plants import make_plant

LOADS = {"idle": "pass", "loaded": "while True: pass"}  # what runs on each processor meanwhile
_PROCESSORS = os.sched_getaffinity(0)
_WARM_UP, _LONGEST_START = 1.0, 60.0  # seconds


class _Commands:
    """Waited for with no executor, which would cost this driver as much processor time as the controller needs."""

    def __init__(self, node: Node) -> None:
        self._subscription = node.create_subscription(Float64MultiArray, "commands", print, 10)
        self._wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, node.context.handle)
        self.newest: np.ndarray | None = None

    def has_come(self, seconds: float) -> bool:
        """Returns as soon as one has."""
        self._wait_set.clear_entities()
        self._wait_set.add_subscription(self._subscription.handle)
        self._wait_set.wait(max(int(1e9 * seconds), 0))
        if taken := list(waiting(self._subscription)):
            self.newest = np.array(taken[-1].data)
        return bool(taken)


class _Drive(NamedTuple):
    trips: np.ndarray  # the round trip of each sample, in ms
    start: float  # of the timed samples, by their stamps
    end: float
    stalls: list[live.Stall]


def _drive(path: Path, seconds: float, namespace: str, priority: int) -> _Drive:
    """The rig keeps real time: while this process is held up, it moves on under the last command."""
    rig, node = read_rig(path), rclpy.create_node("driver", namespace=namespace)
    publisher, commands = node.create_publisher(JointState, "joint_states", 10), _Commands(node)
    plant, period, command = make_plant(rig, rig.simulation), rig.sample_time, np.zeros(rig.inputs)
    if priority:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority + 1))
    state, trips, stalls = messages.state_messages(rig, plant.measure(), 0.0)[0], [], []
    due = time.time()
    start = due + _LONGEST_START
    while due < start + seconds:
        if (behind := time.time() - due) > period:
            stalls.append(live.Stall(due, behind))
            for _ in range(int(behind / period)):
                plant.advance(command, period)
                due += period
        commands.has_come(0)  # one that answered the last sample late
        state.position[0], state.velocity[0] = plant.measure()
        state.header.stamp, sent = messages.stamp_at(due), time.time()
        publisher.publish(state)
        is_answered = commands.has_come(due + period - time.time())
        if due >= start:  # a command that has not come within the sample counts as taking all of it
            trips.append(time.time() - sent if is_answered else period)
        if not is_answered:
            stalls.append(live.Stall(due, period))
        if commands.newest is not None:
            command, start = commands.newest, min(start, due + _WARM_UP)
        plant.advance(command, period)
        due += period
        time.sleep(max(due - time.time(), 0))
    node.destroy_node()
    return _Drive(1e3 * np.array(trips), start, due, stalls)


def _trial(
    path: Path, kind: str, seconds: float, priority: int, pinned: bool = False
) -> tuple[np.ndarray, float, list[float]]:
    """Round trips, the share of samples whose plan was late or missed its deadline, and the stall before each alarm."""
    namespace, log = live.new_namespace(), path.with_name(f"{time.monotonic_ns()}.jsonl")
    # A late command is a disturbance here; it must not end the trial in a fault.
    settings = {"timing": kind, "log_file": log, "realtime_priority": priority, "max_recovery_losses": 10**6}
    commands = [live.echo_command(namespace)] if kind == "echo" else live.node_commands(namespace, path, **settings)
    processors = sorted(_PROCESSORS)
    if pinned and kind != "echo":
        commands[0] += ["-p", f"cpu_affinity:={processors}"]
    os.sched_setaffinity(0, processors[pinned and kind != "echo" :])  # what is started inherits that
    with live.running(*commands):
        os.sched_setaffinity(0, processors[:1] if pinned else processors)
        drive = _drive(path, seconds, namespace, priority)
    if kind == "echo":
        return drive.trips, 0.0, []
    run = read_log(log)
    is_late = run.column("status")[run.column("time") >= drive.start] != "optimal"
    alarms = [live.stall_before(at, drive.stalls) for at, _, _ in live.alarms(run, drive.start, drive.end)]
    return drive.trips, float(is_late.mean()) if is_late.size else 1.0, alarms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=8, help="of each trial")
    parser.add_argument("--rates", type=float, nargs="*", default=(200, 500))
    parser.add_argument("--loads", nargs="*", choices=LOADS, default=list(LOADS))
    parser.add_argument("--priority", type=int, default=0, help="real-time priority of driver and controller")
    parser.add_argument("--pinned", action="store_true", help="keep the first processor for driver and commands")
    options = parser.parse_args()
    print(hardware())
    print(
        "| load | responder | rate (Hz) | median (ms) | p99 | over the echo | plans late |"
        " commands late | alarms | false ones | steal |"
    )
    with live.ros_on_this_machine() as folder:
        files = {rate: live.cart_file(folder, rate) for rate in (50, *options.rates)}
        for load in options.loads:
            with live.running(*[["-c", LOADS[load]]] * os.cpu_count()):
                for kind, rate in [
                    ("echo", 50),
                    ("ahead", 50),
                    ("immediate", 50),
                    *((kind, rate) for rate in options.rates for kind in ("echo", "ahead")),
                ]:
                    steal = Steal()
                    trips, late, alarms = _trial(files[rate], kind, options.seconds, options.priority, options.pinned)
                    median, p99 = np.percentile(trips, [50, 99])
                    if kind == "echo":
                        echo = median
                    ratio = f"{median / echo:.2f}"
                    missed = np.mean(trips >= 1e3 / rate * (1 - 1e-9))
                    figures = f"{median:.2f} | {p99:.2f} | {ratio} | {late:.1%} | {missed:.1%} | {len(alarms)}"
                    print(f"| {load} | {kind} | {rate:g} | {figures} | {alarms.count(0)} | {steal} |", flush=True)


if __name__ == "__main__":
    main()
