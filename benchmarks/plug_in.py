"""The plug-in's `update` on the real manager, and its latency beside that of the route by topics.

`make bench-ros2-control` runs it. The route by topics needs joint_state_broadcaster and forward_command_controller.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from benchmarks import live
from benchmarks.managed import COMMAND, TIME, Managed
from benchmarks.timing import Steal, hardware
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.msg import PilotJournal
from dampc_ros.nodes.plug_in import JOURNAL
from dampc_ros.records.log import read_log

_TYPES = {
    "pilot": "dampc_ros/PilotController",
    "force": "forward_command_controller/ForwardCommandController",
    "broadcaster": "joint_state_broadcaster/JointStateBroadcaster",
}
_CONTROLLERS = {
    "controller_manager": {"update_rate": 1000} | {name: {"type": kind} for name, kind in _TYPES.items()},
    "pilot": {"state_interfaces": ["cart/position"], "command_interfaces": ["cart/effort"]},
    "force": {"joints": ["cart"], "interface_name": "effort"},
    "broadcaster": {"use_local_topics": True},
}


def _updates(folder: Path, seconds: float) -> np.ndarray:
    """The seconds of each, on the example as it moves."""
    with Managed(folder) as bench:
        bench.launch()
        bench.until_says("tracking", guarantee="holds")
        parts: list[np.ndarray] = []
        bench.node.create_subscription(
            PilotJournal, "pilot/journal", lambda each: parts.append(np.array(each.entries)), JOURNAL
        )
        for move in range(round(seconds)):
            bench.aim(0.02 * (-1) ** move)
            bench.spin(1)
    return np.concatenate(parts).reshape(-1, C.ENTRY + 2)[:, C.LATENCY]


def _latencies(folder: Path, rig: Path, controller: str, seconds: float) -> np.ndarray:
    """From each sample's stamp until the hardware had its command."""
    file, log = folder / "controllers.yaml", folder / f"{controller}.jsonl"
    file.write_text(yaml.safe_dump({f"/**/{name}": {"ros__parameters": own} for name, own in _CONTROLLERS.items()}))
    with Managed(folder, rig) as bench:

        def run(name: str, *arguments: str, **settings: object) -> None:
            words = (word for key, value in (settings | {"rig": rig}).items() for word in ("-p", f"{key}:={value}"))
            bench.start(
                "ros2", "run", "dampc_ros", name, "--ros-args", "-r", f"__ns:={bench.namespace}", *arguments, *words
            )

        bench.new_hardware()
        run("manager_node", urdf_file=bench.urdf, controllers_file=file, plug_in=controller)
        if controller == "pilot":
            run("controller_node", plug_in=controller, hold_still=False, log_file=log)
        else:
            bench.start(
                "ros2",
                "run",
                "controller_manager",
                "spawner",
                "broadcaster",
                "-p",
                file,
                "-c",
                f"{bench.namespace}/controller_manager",
            )
            topics = "-r", "commands:=force/commands", "-r", "joint_states:=broadcaster/joint_states"
            run("controller_node", *topics, hold_still=False, log_file=log)
        run("identifier_node")
        bench.until_says("tracking", guarantee="holds")
        start = time.time()
        bench.spin(seconds)
        rows = bench.truth.since(start)
    firsts = rows[1:][np.diff(rows[:, COMMAND]) != 0]
    stamps = {sample.input[0]: sample.time for sample in read_log(log).samples}
    return np.array([row[TIME] - stamps[row[COMMAND]] for row in firsts if row[COMMAND] in stamps])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="of each trial")
    seconds, steal = parser.parse_args().seconds, Steal()
    print(f"{hardware()}\n| what | median (µs) | p99 | worst | count |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rig = live.cart_file(folder, 100, horizon=20, encoders=1000, latency=0.015)
        for what, measure in {
            "update, at 1,000 Hz": lambda: _updates(folder, seconds),
            "stamp to hardware, at 100 Hz: the plug-in": lambda: _latencies(folder, rig, "pilot", seconds),
            "the same by topics": lambda: _latencies(folder, rig, "force", seconds),
        }.items():
            times = 1e6 * measure()
            figures = " | ".join(f"{each:.1f}" for each in np.percentile(times, [50, 99, 100]))
            print(f"| {what} | {figures} | {len(times)} |", flush=True)
    print(f"time stolen by the host: {steal}")


if __name__ == "__main__":
    main()
