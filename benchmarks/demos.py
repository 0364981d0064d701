"""`dampc demo` again and again on the wall clock: how many runs lose the guarantee, and how well they track.

python -m benchmarks.demos [--runs 10] [RIG...]
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import Steal, hardware
from dampc_ros.records.log import read_log

RIGS = ("crane", "cart_pole", "furuta")


def _run(name: str, seed: int) -> tuple[bool, float, float, float, float]:
    """Whether it lost the guarantee; the seconds until that began; the error; the use of the limits; the latency."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [Path(sys.executable).with_name("dampc"), "demo", name, "--seed", str(seed), "--log", "run.jsonl"]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True, check=False)
        if done.returncode:
            print(done.stderr.strip().splitlines()[-1])
            return True, np.nan, np.nan, np.nan, np.nan
        run = read_log(Path(scratch, "run.jsonl"))
    rig, is_guaranteed = run.rig, run.column("guaranteed").astype(bool)
    first, half = int(is_guaranteed.argmax()), rig.output_radius
    error = (np.abs(run.column("state") @ rig.output.T - run.column("reference")) / half).mean()
    for sample in [sample for sample in run.samples[first:] if not sample.guaranteed][:1]:
        print(f"{name}, seed {seed}, sample {sample.index}: {sample.cause}")
    worst = run.column("latency_seconds")[first:].max()
    return not is_guaranteed[first:].all(), run.times()[first], error, run.loads().max(), worst


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", default=RIGS)
    parser.add_argument("--runs", type=int, default=10)
    options = parser.parse_args()
    print(
        f"{hardware()}\n| rig | runs that lost it | proved after (s) | mean error | use | worst latency (ms) | steal |"
    )
    for name in options.rigs:
        steal = Steal()
        lost, begun, error, use, latency = np.array([_run(name, seed) for seed in range(options.runs)]).T
        figures = f"{np.nanmedian(begun):.2f} | {np.nanmean(error):.0%} | {np.nanmax(use):.0%}"
        print(
            f"| {name} | {lost.sum():.0f} of {options.runs} | {figures} | {1e3 * np.nanmax(latency):.0f} | {steal} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
