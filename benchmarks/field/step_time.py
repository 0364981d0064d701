"""The time that a `Loop` takes for a sample of each bench rig, over the sample time. It must stay under a quarter.

    python -m benchmarks.field.step_time [RIG...]

A sample's time is that of all its readings: observer, supervision, identification, solve and check.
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
from benchmarks.timing import Steal, hardware

_MOST = 0.25  # of the sample time, at the 99th percentile


def _shares(spec: Spec, rig: dict[str, Any]) -> tuple[str, np.ndarray]:
    """The tube's shape, and each sample's time over the sample time, in the trial's run."""
    policy, seconds = LoopPolicy(rig), []

    def timed(now: float, positions: np.ndarray, reference: float) -> float | None:
        start = time.perf_counter()
        command = policy(now, positions, reference)
        seconds.append(time.perf_counter() - start)
        return command

    follow(spec, timed, LEVELS)
    samples = np.reshape(seconds, (-1, round(spec.sample_time * RATE))).sum(axis=1)
    return policy.loop.controller.design.shape, samples / spec.sample_time


def main(names: list[str]) -> None:
    print(f"{hardware()}\n| rig | tube | sample time (ms) | median | p99 | worst |")
    steal, slowest = Steal(), 0.0
    for name in names:
        spec = spec_named(name)
        with tempfile.TemporaryDirectory() as scratch:
            shape, shares = _shares(spec, calibrated(name, spec, Path(scratch)))
        median, p99, worst = np.percentile(shares, [50, 99, 100])
        print(f"| {name} | {shape} | {spec.sample_time * 1e3:g} | {median:.0%} | {p99:.0%} | {worst:.0%} |", flush=True)
        slowest = max(slowest, p99)
    print(f"time stolen by the host: {steal}")
    sys.exit(bool(slowest >= _MOST))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:] or list(SHIPPED))
