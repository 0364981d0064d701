"""A `Loop` with a command for every reading, beside a bare NumPy observer and gain that is timed in the same run.

    python -m benchmarks.lab.pace [RIG...]

The rigs are recorded, calibrated and scored as in the trial, with a reading's period as their sample time.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from threadpoolctl import threadpool_limits

from benchmarks import harness
from benchmarks.lab import plants, trial
from benchmarks.lab.cases import CASES, Case
from benchmarks.timing import hardware
from dampc_ros import Loop, load_rig

_MEDIAN, _MEAN = 3, 30  # times the bare one: the usual call, and all the work for a reading


def _trial(_: str, case: Case) -> list[str]:
    first = case.plant(0)
    with tempfile.TemporaryDirectory() as scratch:
        trial.calibrate(case, folder := Path(scratch))
        (rough := folder / "fast.yaml").write_text(
            yaml.safe_dump(case.rough | {"sample_time": first.period}, sort_keys=False)
        )
        header, *rows = (folder / "log.csv").read_text().splitlines()
        rig = load_rig(harness.calibrated_file(rough, header.split(","), np.loadtxt(rows, delimiter=","), folder, {}))
        fast = replace(case, file=rough)
        loop, wanted, times = Loop(rig), None, []
        n, m, y = len(first.state), rig.inputs, len(first.read())
        a, b, c, gain, by_readings = (np.full(shape, 0.01) for shape in ((n, n), (n, m), (y, n), (m, n), (n, y)))
        estimate, effort = np.zeros(n), np.zeros(m)

        def timed(now: float, plant: plants.Plant, reference: np.ndarray) -> np.ndarray | None:
            nonlocal wanted, estimate, effort
            if list(reference) != wanted:
                loop.set_reference(wanted := list(reference))
            reading, start = plant.read(), time.perf_counter()
            estimate = a @ estimate + b @ effort
            estimate = estimate + by_readings @ (reading - c @ estimate)
            effort = np.clip(gain @ estimate, -1, 1)
            middle, command = time.perf_counter(), loop.update(now, reading)
            times.append((middle - start, time.perf_counter() - middle))
            if now > case.hold / 2 and not loop.guaranteed:
                raise RuntimeError(f"no guarantee at {now:.2f} s: {loop.cause}")
            return command

        score = trial.run(fast, timed)
    bare, ours = np.transpose(times)
    median, mean = np.median(ours) / np.median(bare), ours.mean() / np.median(bare)
    print(f"  {score}\n  median {median:.1f} and mean {mean:.0f} times {1e6 * np.median(bare):.0f} µs")
    return ["the median"] * int(median > _MEDIAN) + ["the mean"] * int(mean > _MEAN) + ["use"] * int(score.use > 1)


if __name__ == "__main__":
    print(hardware())
    with threadpool_limits(1):
        harness.report({name: CASES[name] for name in sys.argv[1:] or ("arm", "crane", "cart_pole")}, _trial)
