"""The nodes for a long time against encoders at 1 kHz, with their log on: cart at 100 Hz, horizon 20.

It fails if memory grows, if the latency drifts, on a fault, or on a false alarm. An alarm is true if this machine had
just held the driver up for more than a sample.
"""

import argparse
import contextlib
import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import live
from benchmarks.timing import Steal, hardware, megabytes
from dampc_ros.records.log import read_log
from dampc_ros.records.run import Run

_SAMPLE_RATE, _DRIVER_RATE, _HORIZON = 100, 1000, 20
_LATENCY = 0.015  # seconds
_BUSY_LOOP = ["-c", "while True: pass"]
_LEARNING = 60  # seconds before the first part, in which the shrinking set fills the caches. Their alarms count
_PARTS = 10
_MOST_GROWTH = 2.0  # MB, of either node after the first part
_MOST_DRIFT = 1.25  # the latency of the last three parts, over that of the first three


class _Part(NamedTuple):
    start: float  # by the stamps
    memory: list[float]  # MB, of the controller and the identifier at its end
    stall: float  # the driver's own longest, in seconds; zero if none was over a sample


def _drive(driver: live.Driver, processes: list[int], seconds: float) -> list[_Part]:
    """A fault ends the run at once."""
    parts: list[_Part] = []
    while len(parts) < _PARTS and not driver.sees_fault:
        start = driver.time
        driver.run(seconds / _PARTS)
        stall = max((behind for at, behind in driver.stalls if at >= start), default=0.0)
        parts.append(_Part(start, [megabytes(each) for each in processes], stall))
    return parts


def _table(run: Run, parts: list[_Part]) -> list[float]:
    """Prints a line for each part, and returns their median latencies."""
    print("| part | controller (MB) | identifier | latency: median (ms) | p99 | plans late | driver's stall (ms) |")
    places = run.column("time").searchsorted([part.start for part in parts] + [np.inf])
    latency, late = 1e3 * run.column("latency_seconds"), np.array([each.status != "optimal" for each in run.samples])
    medians = []
    for number, (part, first, last) in enumerate(zip(parts, places, places[1:], strict=False), start=1):
        if first == last:
            print(f"no sample was answered in part {number}")
            return [np.nan]
        median, p99 = np.percentile(latency[first:last], [50, 99])
        medians.append(median)
        memory = " | ".join(f"{size:.1f}" for size in part.memory)
        timing = f"{median:.2f} | {p99:.2f} | {late[first:last].mean():.2%} | {1e3 * part.stall:.0f}"
        print(f"| {number} | {memory} | {timing} |")
    return medians


def _false_alarms(run: Run, driver: live.Driver, start: float) -> int:
    """Prints every alarm from `start` until the driver ended, and counts the false ones."""
    alarms, false = live.alarms(run, start, driver.time), 0
    for at, mode, cause in alarms:
        stall = live.stall_before(at, driver.stalls)
        false += not stall
        print(f"at {at - start:.2f} s, after a stall of {1e3 * stall:.0f} ms: {mode}: {cause}")
    print(f"{len(alarms)} alarms, {false} of them false")
    return false


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=3600, help="in seconds")
    parser.add_argument("--log", type=Path, help="keep the controller's log here")
    parser.add_argument("--latency", type=float, default=_LATENCY, help="for the rig file, in seconds")
    parser.add_argument("--busy", action="store_true", help="run a busy loop on each core meanwhile")
    parser.add_argument("--priority", type=int, default=0, help="real-time, for the controller and the driver")
    options = parser.parse_args()
    duration = options.duration
    with live.ros_on_this_machine() as folder:
        rig = live.cart_file(folder, _SAMPLE_RATE, duration, _HORIZON, _DRIVER_RATE, options.latency)
        namespace, busy_loops = (
            live.new_namespace(),
            [_BUSY_LOOP] * (os.cpu_count() or 1) * options.busy,
        )
        log, steal = options.log or folder / "run.jsonl", Steal()
        settings = {"realtime_priority": options.priority}
        if log.exists():
            sys.exit(f"{log} exists")
        with (
            live.running(*live.node_commands(namespace, rig, log_file=log, **settings)) as processes,
            contextlib.closing(live.Driver(rig, namespace, _DRIVER_RATE)) as driver,
        ):
            if options.priority:
                os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(options.priority + 1))
            driver.start()
            with live.running(*busy_loops):
                start = driver.time
                driver.run(_LEARNING)
                parts = _drive(driver, processes, duration)
        run, size = read_log(log), log.stat().st_size
    print(f"{hardware()}; {duration:g} s; time stolen by the host: {steal}")
    medians = _table(run, parts)
    growth, drift = np.subtract(parts[-1].memory, parts[0].memory).max(), np.mean(medians[-3:]) / np.mean(medians[:3])
    print(f"memory grew by {growth:.1f} MB, and the latency ended at {drift:.2f} times its start")
    print(f"the log takes {size / 1e6:.0f} MB, {size / len(run.samples):.0f} bytes a sample")
    print(f"largest share of a limit: {driver.plant.limit_use:.2f}; false readings: {driver.figures['false readings']}")
    false_alarms = _false_alarms(run, driver, start)
    steady = growth <= _MOST_GROWTH and drift <= _MOST_DRIFT
    sys.exit(bool(false_alarms or driver.sees_fault or not steady or driver.plant.limit_use > 1))


if __name__ == "__main__":
    main()
