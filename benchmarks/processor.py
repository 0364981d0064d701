"""Processor time of the controller and the identifier together, over a bare rclpy echo's: cart at 100 Hz, horizon 20.

A reading between samples costs what a faster driver adds, over the readings that it adds.
"""

import argparse
import contextlib
import os
from pathlib import Path

import numpy as np

from benchmarks import live
from benchmarks.timing import Steal, hardware

_SAMPLE_RATE, _HORIZON = 100, 20


def _processor_seconds(process: int) -> float:
    user, system = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _load(rig: Path, rate: float, seconds: float, echo: bool) -> np.ndarray:
    """The milliseconds of processor that each process takes in a second, when the driver publishes at `rate`."""
    namespace = live.new_namespace()
    # A hold-up of this machine must not end the trial in a fault.
    commands = [live.echo_command(namespace)] if echo else live.node_commands(namespace, rig, max_recovery_losses=10**6)
    with live.running(*commands) as processes, contextlib.closing(live.Driver(rig, namespace, rate)) as driver:
        driver.start()
        before, answered = np.array([_processor_seconds(each) for each in processes]), driver.commands
        driver.run(seconds)
        used = np.array([_processor_seconds(each) for each in processes]) - before
        if driver.commands - answered < 0.95 * _SAMPLE_RATE * seconds or driver.sees_fault:
            print(f"warning: only {driver.commands - answered} commands came; {driver.figures.get('cause')}")
    return 1e3 * used / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=8, help="of each trial")
    parser.add_argument("--rounds", type=int, default=3, help="the trials take turns, and the median counts")
    options = parser.parse_args()
    with live.ros_on_this_machine() as folder:
        measured = live.cart_file(folder, _SAMPLE_RATE, horizon=_HORIZON)
        observed = live.cart_file(folder, _SAMPLE_RATE, horizon=_HORIZON, encoders=500)
        trials = {
            "echo": (measured, 100, True),
            "fast echo": (measured, 1000, True),
            "nodes": (measured, 100, False),
            "fast nodes": (measured, 1000, False),
            "observer": (observed, 500, False),
            "fast observer": (observed, 1000, False),
        }
        steal = Steal()
        rounds = [
            {name: _load(rig, rate, options.seconds, echo) for name, (rig, rate, echo) in trials.items()}
            for _ in range(options.rounds)
        ]
    loads = {name: np.median([each[name] for each in rounds], axis=0) for name in trials}
    echo, fast_echo = loads["echo"].sum() / 100, loads["fast echo"].sum() / 1000
    print(f"{hardware()}; time stolen by the host: {steal}")
    print(f"the echo takes {echo:.2f} ms a message at 100 Hz, and {fast_echo:.2f} ms at 1 kHz")
    print("| what | controller (ms) | identifier | over the echo at 100 Hz | at 1 kHz |\n|---|---|---|---|---|")
    for what, times in {
        "a sample": loads["nodes"] / 100,
        "a reading between samples": (loads["fast nodes"] - loads["nodes"]) / 900,
        "the same through the observer": (loads["fast observer"] - loads["observer"]) / 500,
    }.items():
        print(
            f"| {what} | {times[0]:.2f} | {times[1]:.2f} | {times.sum() / echo:.2f} | {times.sum() / fast_echo:.2f} |"
        )


if __name__ == "__main__":
    main()
