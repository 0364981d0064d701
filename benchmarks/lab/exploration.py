"""What probing is worth where one parameter is unknown: the default against two controllers that never probe.

    python -m benchmarks.lab.exploration [RIG...] [--runs 12] [--set KEY=VALUE,...]

The file is the shipped one, with the crane's rope known only to ±15%, or the inertia of the rotary pendulum's arm
to ±4%, which is about the most for which a design exists.
Each seed draws the truth from that range, and a task: a rest, then two levels on either side, at 50 to 90% of the
travel. The levels come unannounced, or as one trajectory at the start.
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import joblib
import numpy as np

from benchmarks.field.exploration import CONTROLLERS, paired
from benchmarks.internals import inside
from benchmarks.lab import hard_plants, plants
from dampc_ros import Loop
from dampc_ros.rigfile.loading import read_rig, rig_from_data
from dampc_ros.sim.variants import parse_assignments


class Unknown(NamedTuple):
    parameter: str
    middle: float
    width: float  # of its range, to each side, as a share of that
    plant: Callable[[float], plants.Plant]
    times: tuple[float, float, float]  # seconds: each of the levels begins, and the run ends


RIGS = {
    "crane": Unknown("rope", 0.45, 0.15, lambda rope: plants.crane(0, rope), (2.0, 5.0, 8.0)),
    "furuta": Unknown("Jr", 4.022e-4, 0.04, lambda inertia: hard_plants.furuta(0, inertia=inertia), (1.0, 2.5, 4.0)),
}


def _mean_error(loop: Loop, unknown: Unknown, truth: float, levels: np.ndarray, announced: bool) -> float:
    """As a share of the travel, as the `levels` are."""
    rig, steps = inside(loop).rig, np.array(unknown.times[:2])
    plant, command, errors, wanted = unknown.plant(truth), np.zeros(1), [], 0.0
    references = np.append(wanted, rig.upper[0] * levels)
    loop.set_reference([wanted])  # in place of the file's own task
    if announced:
        times = np.column_stack([steps - plant.period, steps]).ravel()
        loop.set_trajectory(times, np.repeat(references, 2)[1:-1, None], start=0.0)
    for now in np.arange(0, unknown.times[2], plant.period):
        reference = references[np.searchsorted(steps, now, side="right")]
        if reference != wanted and not announced:
            loop.set_reference([wanted := reference])
        answer = loop.update(now, plant.read())
        plant.step(command := command if answer is None else answer)
        if rig.load(np.append(plant.state, command)) > 1 or (now > 1 and not loop.guaranteed):
            raise RuntimeError(f"with {truth:.4g}, the guarantee fails at {now:.2f} s: {loop.cause}")
        errors.append(abs(plant.state[0] - reference))
    return float(np.mean(errors)) / rig.upper[0]


def _errors(
    file: dict[str, Any], unknown: Unknown, settings: dict[str, Any], announced: bool, seed: int
) -> list[float]:
    """Of each controller, on the same plant and task."""
    random, rig = np.random.default_rng(seed), rig_from_data(file)
    truth = random.uniform(*file["parameters"][unknown.parameter]["range"])
    levels = random.uniform(0.5, 0.9, 2) * [1, -1]
    return [_mean_error(Loop(rig, **settings | own), unknown, truth, levels, announced) for own in CONTROLLERS.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", default=list(RIGS))
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--set", default="", help="settings for all three, as in caution=0.5,lookahead=8")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    settings = parse_assignments(options.set)
    print("| rig | levels |", " | ".join(CONTROLLERS), "| default less ce, paired 95% | default less lookahead=0 |")
    for name in options.rigs:
        file, unknown = dict(read_rig(name).document), RIGS[name]
        ends = [unknown.middle * (1 + side * unknown.width) for side in (-1, 1)]
        file["parameters"] = file["parameters"] | {unknown.parameter: {"range": ends}}
        Loop(rig_from_data(file), **settings)  # design and compile once
        for levels, announced in (("unannounced", False), ("announced", True)):
            tasks = (joblib.delayed(_errors)(file, unknown, settings, announced, seed) for seed in range(options.runs))
            default, *others = errors = np.array(joblib.Parallel(options.jobs)(tasks)).T
            cells = [*(f"{each.mean():.2%}" for each in errors), *(paired(default - other) for other in others)]
            print(f"| {name} | {levels} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
