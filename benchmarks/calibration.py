"""`dampc calibrate` on a million rows of CSV, beside NumPy merely reading them."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.timing import hardware
from dampc_ros import load_rig


def main() -> None:
    rig, random = load_rig("cart"), np.random.default_rng(0)
    # A thousand runs of a thousand samples, simulated side by side.
    model, state, rows = rig.discrete(rig.middle), np.zeros((1000, 2)), []
    for k in range(1000):
        point = np.hstack([state, random.uniform(-4, 4, (1000, 1))])
        rows.append(np.column_stack([np.full(1000, k * rig.sample_time), point]))
        state = point @ model.T + random.uniform(*rig.disturbance.bounds, state.shape)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "long.csv")
        np.savetxt(
            path, np.stack(rows, axis=1).reshape(-1, 4), "%.8g", ",", header="time,position,velocity,force", comments=""
        )
        start = time.perf_counter()
        np.loadtxt(path, delimiter=",", skiprows=1)
        read = time.perf_counter()
        subprocess.run([sys.executable, "-m", "dampc_ros.cli.main", "calibrate", "cart", path], cwd=scratch, check=True)
        seconds = time.perf_counter() - read
    print(f"{hardware()}: {seconds:.1f} s, {seconds / (read - start):.0f} times numpy.loadtxt")


if __name__ == "__main__":
    main()
