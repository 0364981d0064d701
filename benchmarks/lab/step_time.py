"""The whole sample of a `Loop` on each lab rig, over the sample time. It should stay under a quarter at p99.

    python -m benchmarks.lab.step_time [RIG...]

The whole sample is all that `Loop.update` does for the readings of one sample time, in the trial's run. It is timed
on the thread's own clock, so other work on the machine counts little.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.lab import plants, trial
from benchmarks.lab.cases import CASES, Case
from benchmarks.timing import hardware
from dampc_ros import Loop
from dampc_ros.rigfile.loading import read_rig

_MOST = 0.25  # of the sample time


def _shares(case: Case, file: Path) -> tuple[int, np.ndarray]:
    """The horizon, and the time of each whole sample over the sample time."""
    rig, seconds, wanted = read_rig(file), [0.0], None
    loop = Loop(rig, safe_command=np.full(rig.inputs, case.idle))

    def timed(now: float, plant: plants.Plant, reference: np.ndarray) -> np.ndarray | None:
        nonlocal wanted
        if list(reference) != wanted:
            loop.set_reference(wanted := list(reference))
        readings, start = plant.read(), time.thread_time()
        command = loop.update(now, readings)
        seconds[-1] += time.thread_time() - start
        if command is not None:
            seconds.append(0.0)
        return command

    trial.run(case, timed)
    return rig.controller.horizon, np.array(seconds[1:-1]) / rig.sample_time


def main(names: list[str]) -> None:
    print(f"{hardware()}\n| rig | sample time (ms) | horizon | whole sample: median | p99 |")
    slowest = 0.0
    for name in names:
        case = CASES[name]
        with tempfile.TemporaryDirectory() as scratch:
            horizon, shares = _shares(case, trial.calibrate(case, Path(scratch)))
        median, p99 = np.percentile(shares, [50, 99])
        print(f"| {name} | {case.rough['sample_time'] * 1e3:g} | {horizon} | {median:.1%} | {p99:.1%} |", flush=True)
        slowest = max(slowest, p99)
    sys.exit(bool(slowest > _MOST))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:] or ["crane", "cart_pole", "arm", "heater", "tanks"])
