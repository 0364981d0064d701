"""The whole of `dampc calibrate`, start-up and plot included, on a long recording in each format.

python -m benchmarks.calibration.speed [FILE_NAME...] [--rows 1000000]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from benchmarks.calibration.synthetic import SPRING, Cart
from benchmarks.calibration.writers import BY_FILE_NAME
from benchmarks.timing import hardware


def _seconds(name: str, rows: np.ndarray) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "rig.yaml").write_text(yaml.safe_dump(SPRING, sort_keys=False))
        BY_FILE_NAME[name](Path(scratch, name), rows)
        command, start = (
            [sys.executable, "-m", "dampc_ros.cli.main", "calibrate", "rig.yaml", name],
            time.perf_counter(),
        )
        subprocess.run(command, cwd=scratch, check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(BY_FILE_NAME), metavar="FILE_NAME")
    parser.add_argument("--rows", type=int, default=1_000_000)
    options = parser.parse_args()
    rows, tenth = Cart(dry=0.4, lag=0.005).pushed(options.rows), options.rows // 10
    print(f"{hardware()}\n| format | {tenth:,} rows (s) | {options.rows:,} rows (s) | ratio | over the first format |")
    first = None
    for name in options.names:
        short, long = _seconds(name, rows[:tenth]), _seconds(name, rows)
        first = first or long
        print(f"| {name} | {short:.1f} | {long:.1f} | {long / short:.1f} | {long / first:.1f} |", flush=True)


if __name__ == "__main__":
    main()
