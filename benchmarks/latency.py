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
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks import live
from benchmarks.timing import Steal, hardware
from dampc_ros import load_rig
from dampc_ros.model.reference import nearest_sample
from dampc_ros.nodes import messages
from dampc_ros.records.log import read_log
from dampc_ros.sim.plants import make_plant

LOADS = {"idle": "pass", "loaded": "while True: pass"}  # what runs on each processor meanwhile


def _drive(path: Path, seconds: float, namespace: str, priority: int) -> np.ndarray:
    """The round trip of each sample, in ms."""
    rig, heard = load_rig(path), []
    node, executor = rclpy.create_node("driver", namespace=namespace), SingleThreadedExecutor()
    executor.add_node(node)
    publisher = node.create_publisher(JointState, "joint_states", 10)
    node.create_subscription(
        Float64MultiArray, "commands", lambda message: heard.append((time.perf_counter(), message.data)), 10
    )
    plant, trips, due = make_plant(rig, rig.simulation), [], time.perf_counter()
    if priority:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority + 1))
    warm_up, give_up = nearest_sample(1.0, rig.sample_time), due + seconds + 60
    while len(trips) < warm_up + seconds / rig.sample_time and due < give_up:
        state, count = messages.state_messages(rig, plant.measure(), time.time())[0], len(heard)
        sent = time.perf_counter()
        publisher.publish(state)
        due = max(due + rig.sample_time, sent + 0.9 * rig.sample_time)
        while len(heard) == count and time.perf_counter() < due:
            executor.spin_once(timeout_sec=max(due - time.perf_counter(), 0))
        if heard:  # a command that has not come within the sample counts as taking all of it
            trips.append(heard[count][0] - sent if len(heard) > count else rig.sample_time)
            plant.advance(np.array(heard[-1][1]), rig.sample_time)
        while (left := due - time.perf_counter()) > 0:
            executor.spin_once(timeout_sec=left)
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
    print("| load | responder | rate (Hz) | median (ms) | p99 (ms) | over the echo | plans late | commands late | alarms | steal |")
    with live.ros_on_this_machine() as folder:
        files = {rate: live.cart_file(folder, rate) for rate in (50, *options.rates)}
        for load in options.loads:
            with live.running(*[["-c", LOADS[load]]] * os.cpu_count()):
                for kind, rate in [
                    ("echo", 50),
                    ("ahead", 50),
                    ("immediate", 50),
                    *(("ahead", rate) for rate in options.rates),
                ]:
                    steal = Steal()
                    trips, late, alarms = _trial(files[rate], kind, options.seconds, options.priority)
                    median, p99 = np.percentile(trips, [50, 99])
                    if kind == "echo":
                        echo = median
                    ratio = f"{median / echo:.2f}" if rate == 50 else ""
                    missed = np.mean(trips >= 1e3 / rate * (1 - 1e-9))
                    figures = f"{median:.2f} | {p99:.2f} | {ratio} | {late:.1%} | {missed:.1%} | {alarms} | {steal}"
                    print(f"| {load} | {kind} | {rate:g} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
