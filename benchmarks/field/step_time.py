"""The step of a `Loop` on each bench rig, over the sample time. It must stay under a quarter.

    python -m benchmarks.field.step_time [RIG...]

The step is identification, solve and check. The whole sample also has the observer and the screening of every one of
the driver's 500 readings a second, and the final approach.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.field.physics import RATE, Spec
from benchmarks.field.tracking import LoopPolicy, follow
from benchmarks.field.trial import LEVELS, SHIPPED, calibrated, spec_named
from benchmarks.internals import inside, planner_of
from benchmarks.timing import Steal, hardware

_MOST = 0.25  # of the sample time, at the 99th percentile


def _shares(spec: Spec, rig: dict[str, Any]) -> tuple[str, np.ndarray, np.ndarray]:
    """The tube's shape, and the time of each step and of each whole sample over the sample time, in the trial's run."""
    policy, seconds, steps = LoopPolicy(rig), [], []
    inside(policy.loop).on_sample = lambda sample: steps.append(sample.step_seconds)

    def timed(now: float, positions: np.ndarray, reference: float) -> float | None:
        start = time.perf_counter()
        command = policy(now, positions, reference)
        seconds.append(time.perf_counter() - start)
        return command

    follow(spec, timed, LEVELS)
    samples = np.reshape(seconds, (-1, round(spec.sample_time * RATE))).sum(axis=1)
    return planner_of(policy.loop).design.shape, np.array(steps) / spec.sample_time, samples / spec.sample_time


def main(names: list[str]) -> None:
    print(f"{hardware()}\n| rig | tube | sample time (ms) | step: median | p99 | whole sample: median | p99 |")
    steal, slowest = Steal(), 0.0
    for name in names:
        spec = spec_named(name)
        with tempfile.TemporaryDirectory() as scratch:
            shape, steps, samples = _shares(spec, calibrated(name, spec, Path(scratch)))
        cells = " | ".join(f"{share:.0%}" for each in (steps, samples) for share in np.percentile(each, [50, 99]))
        print(f"| {name} | {shape} | {spec.sample_time * 1e3:g} | {cells} |", flush=True)
        slowest = max(slowest, np.percentile(steps, 99))
    print(f"time stolen by the host: {steal}")
    sys.exit(bool(slowest >= _MOST))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:] or list(SHIPPED))
