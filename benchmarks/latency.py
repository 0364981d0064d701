"""State-to-command latency over DDS beside a bare rclpy echo, and the highest rate that cart keeps up with.

This process is the driver: it publishes cart's state once a sample, and times the command that answers it. A command
is late if it has not come by the next sample.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks import live
from benchmarks.timing import Steal, hardware
from dampc_ros import load_rig
from dampc_ros.model.reference import nearest_sample
from dampc_ros.nodes import messages
from dampc_ros.nodes.subscription import waiting
from dampc_ros.records.log import read_log
from dampc_ros.sim.plants import make_plant

LOADS = {"idle": "pass", "loaded": "while True: pass"}  # what runs on each processor meanwhile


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


def _drive(path: Path, seconds: float, namespace: str, priority: int) -> np.ndarray:
    """The round trip of each sample, in ms."""
    rig, node = load_rig(path), rclpy.create_node("driver", namespace=namespace)
    publisher, commands = node.create_publisher(JointState, "joint_states", 10), _Commands(node)
    plant, trips, due = make_plant(rig, rig.simulation), [], time.perf_counter()
    if priority:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority + 1))
    warm_up, give_up = nearest_sample(1.0, rig.sample_time), due + seconds + 60
    state = messages.state_messages(rig, plant.measure(), 0.0)[0]
    while len(trips) < warm_up + seconds / rig.sample_time and due < give_up:
        commands.has_come(0)  # one that answered the last sample late
        state.position[0], state.velocity[0] = plant.measure()
        state.header.stamp, sent = messages.stamp_at(time.time()), time.perf_counter()
        publisher.publish(state)
        due = max(due + rig.sample_time, sent + 0.9 * rig.sample_time)
        is_answered = commands.has_come(due - time.perf_counter())
        if commands.newest is not None:  # a command that has not come within the sample counts as taking all of it
            trips.append(time.perf_counter() - sent if is_answered else rig.sample_time)
            plant.advance(commands.newest, rig.sample_time)
        time.sleep(max(due - time.perf_counter(), 0))
    node.destroy_node()
    return 1e3 * np.array(trips[warm_up:])


def _trial(path: Path, kind: str, seconds: float, priority: int) -> tuple[np.ndarray, float, int]:
    """Round trips, the share of samples whose plan was late or missed its deadline, and the number of alarms."""
    namespace, log = live.new_namespace(), path.with_name(f"{time.monotonic_ns()}.jsonl")
    # A late command is a disturbance here; it must not end the trial in a fault.
    settings = {"timing": kind, "log_file": log, "realtime_priority": priority, "max_recovery_losses": 10**6}
    commands = [live.echo_command(namespace)] if kind == "echo" else live.node_commands(namespace, path, **settings)
    with live.running(*commands):
        trips = _drive(path, seconds, namespace, priority)
    if kind == "echo":
        return trips, 0.0, 0
    run, timed = read_log(log), slice(-len(trips), None)
    times = run.column("time", timed)
    alarms = sum(times[0] <= time <= times[-1] and mode != "tracking" for time, mode, _ in run.events)
    return trips, float(np.mean(run.column("status", timed) != "optimal")), alarms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=8, help="of each trial")
    parser.add_argument("--rates", type=float, nargs="*", default=(200, 300, 400, 500))
    parser.add_argument("--loads", nargs="*", choices=LOADS, default=list(LOADS))
    parser.add_argument("--priority", type=int, default=0, help="real-time priority of driver and controller")
    options = parser.parse_args()
    print(hardware())
    print(
        "| load | responder | rate (Hz) | median (ms) | p99 | over the echo | plans late |"
        " commands late | alarms | steal |"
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
                    trips, late, alarms = _trial(files[rate], kind, options.seconds, options.priority)
                    median, p99 = np.percentile(trips, [50, 99])
                    if kind == "echo":
                        echo = median
                    ratio = f"{median / echo:.2f}"
                    missed = np.mean(trips >= 1e3 / rate * (1 - 1e-9))
                    figures = f"{median:.2f} | {p99:.2f} | {ratio} | {late:.1%} | {missed:.1%} | {alarms} | {steal}"
                    print(f"| {load} | {kind} | {rate:g} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
