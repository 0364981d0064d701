"""`dampc tune` on calibrated rigs, and the settling time that MuJoCo then gives.

python -m benchmarks.lab.tuning [RIG...]
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.field import trial as field
from benchmarks.field.physics import RATE, Bench
from benchmarks.internals import inside
from benchmarks.lab import trial as lab
from dampc_ros import Loop
from dampc_ros.rigfile.loading import read_rig

BAND, TOLERANCE = 0.02, 0.15
LEVELS = (-1, 1, -1, 1, -1, 1)  # of half a move; the first is a lead-in


@dataclass
class Simulated:
    """A rig in MuJoCo, with one output."""

    period: float
    read: Callable[[], np.ndarray]
    step: Callable[[np.ndarray], object]
    output: Callable[[], float]


def simulated(name: str) -> Simulated:
    if name in lab.CASES:
        case = lab.CASES[name]
        plant = case.plant(1)
        return Simulated(plant.period, plant.read, plant.step, lambda: plant.state[case.outputs[0]])
    bench = Bench(spec := field.SHIPPED[name])
    return Simulated(1 / RATE, bench.read, lambda force: bench.step(force[0]), lambda: bench.data.qpos[spec.output])


def settling_times(name: str, loop: Loop, move: float, hold: float) -> np.ndarray:
    """Of the true output, for setpoints that come unannounced."""
    plant, command, times = simulated(name), np.zeros(1), []
    ticks = round(hold / inside(loop).rig.sample_time) * round(inside(loop).rig.sample_time / plant.period)
    for number, level in enumerate(LEVELS):
        loop.set_reference([level * move / 2])
        errors = []
        for tick in range(ticks):
            answer = loop.update((number * ticks + tick) * plant.period, plant.read())
            plant.step(command := command if answer is None else answer)
            errors.append(abs(plant.output() - level * move / 2))
        times.append((np.flatnonzero(np.array(errors) > BAND * move)[-1] + 1) * plant.period)
    return np.array(times[1:])


WANTED = {"cart": (0.2, 0.35, 0.8), "belt": (0.4, 0.7, 1.5), "crane": (1.5, 2.2, 3.5)}  # seconds


def misses(name: str, folder: Path) -> int:
    if name in lab.CASES:
        lab.calibrate(lab.CASES[name], folder)
    else:
        field.calibrated(name, field.SHIPPED[name], folder)
    count = 0
    for wanted in WANTED[name]:
        arguments = ["tune", "rig.yaml", "--settling", str(wanted), "-o", "tuned.yaml", "--force", "--json"]
        command = [sys.executable, "-m", "dampc_ros.cli.main", *arguments]
        told = json.loads(subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False).stdout)
        (move,) = told["move"].values()
        times = settling_times(name, Loop(read_rig(folder / "tuned.yaml")), move, 3 * told["settling_time"] + 1)
        error = np.median(times) / wanted - 1
        count += not (told["met"] and abs(error) <= TOLERANCE)
        print(
            f"{name}: wanted {wanted:g} s, told {told['settling_time']:.3g} s with chatter {told['chatter']:.2%}; "
            f"MuJoCo {np.median(times):.3g} s ({error:+.0%}), from {times.min():.3g} to {times.max():.3g} s"
        )
    return count


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(bool(sum(misses(name, Path(scratch)) for name in sys.argv[1:] or WANTED)))
