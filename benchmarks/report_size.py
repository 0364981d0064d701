"""`dampc report` on a log of two hours: its memory, and the size of its page.

python -m benchmarks.report_size [RIG]

The log is a simulated run, repeated, with ten readings a sample as a `Loop` writes them.
"""

import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.internals import simulate
from dampc_ros import Controller, Identifier
from dampc_ros.records.log import RunLog
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Reading
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.plants import make_plant

SECONDS, READINGS = 7200, 10


def write_long_log(path: Path, run: Run, samples: int, readings: int = 0) -> None:
    rig = run.rig
    log = RunLog(path, Run(rig, run.settings))
    for index in range(samples):
        sample = replace(run.samples[index % len(run.samples)], index=index, time=index * rig.sample_time)
        log.put(sample)
        for _ in range(readings):
            log.put(Reading(sample.time, sample.state[rig.signals.measured], None, sample.input))
    log.close()


def main(name: str, folder: Path) -> None:
    rig = read_rig(name)
    run = simulate(Controller(rig), Identifier(rig), make_plant(rig, rig.simulation))
    write_long_log(log := folder / "long.jsonl", run, samples := round(SECONDS / rig.sample_time), READINGS)
    subprocess.run(
        [sys.executable, "-m", "dampc_ros.cli.main", "report", log], cwd=folder, capture_output=True, check=True
    )
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    page = (folder / "long.html").stat().st_size
    print(
        f"{name}: {samples} samples need {used.ru_maxrss / 1e3:.0f} MB and {used.ru_utime:.0f} s; "
        f"the page has {page / 1e6:.1f} MB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else "cart", Path(scratch))
