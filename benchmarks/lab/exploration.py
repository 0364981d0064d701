"""What probing is worth on a crane whose rope is unknown: the default against two controllers that never probe.

    python -m benchmarks.lab.exploration [--runs 12] [--rope 0.38 0.52] [--set KEY=VALUE,...]

The file is the shipped crane's, with that range for the rope. Each seed draws the true rope from it, and a task:
two seconds of rest, then two levels on either side, at 50 to 90% of the travel. The levels come unannounced, or as
one trajectory at the start.
"""

import argparse
from typing import Any

import joblib
import numpy as np

from benchmarks.field.exploration import CONTROLLERS, paired
from benchmarks.lab import plants
from dampc_ros import Loop, load_rig
from dampc_ros.rigfile.loading import rig_from_data
from dampc_ros.sim.variants import parse_assignments

_STEPS = np.array([2.0, 5.0])  # the seconds at which the levels begin
_END = 8.0
_TRAVEL = 0.4


def _mean_error(loop: Loop, rope: float, levels: np.ndarray, announced: bool) -> float:
    """As a share of the travel."""
    plant, command, errors, wanted = plants.crane(0, rope), np.zeros(1), [], 0.0
    references = np.append(wanted, levels)
    loop.set_reference([wanted])  # in place of the file's own task
    if announced:
        times = np.column_stack([_STEPS - plant.period, _STEPS]).ravel()
        loop.set_trajectory(times, np.repeat(references, 2)[1:-1, None], start=0.0)
    for now in np.arange(0, _END, plant.period):
        reference = references[np.searchsorted(_STEPS, now, side="right")]
        if reference != wanted and not announced:
            loop.set_reference([wanted := reference])
        answer = loop.update(now, plant.read())
        plant.step(command := command if answer is None else answer)
        if loop.rig.load(np.append(plant.state, command)) > 1 or (now > 1 and not loop.guaranteed):
            raise RuntimeError(f"with a rope of {rope:.3f} m, the guarantee fails at {now:.2f} s: {loop.cause}")
        errors.append(abs(plant.state[0] - reference))
    return float(np.mean(errors)) / _TRAVEL


def _errors(file: dict[str, Any], settings: dict[str, Any], announced: bool, seed: int) -> list[float]:
    """Of each controller, on the same rope and task."""
    random, rig = np.random.default_rng(seed), rig_from_data(file)
    rope = random.uniform(*file["parameters"]["rope"]["range"])
    levels = _TRAVEL * random.uniform(0.5, 0.9, 2) * [1, -1]
    return [_mean_error(Loop(rig, **settings | own), rope, levels, announced) for own in CONTROLLERS.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--rope", type=float, nargs=2, default=[0.38, 0.52])
    parser.add_argument("--set", default="", help="settings for all three, as in caution=0.5,lookahead=8")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    file, settings = dict(load_rig("crane").document), parse_assignments(options.set)
    file["parameters"] = file["parameters"] | {"rope": {"range": options.rope}}
    Loop(rig_from_data(file), **settings)  # design and compile once
    print("| levels |", " | ".join(CONTROLLERS), "| default less ce, paired 95% | default less lookahead=0 |")
    for name, announced in (("unannounced", False), ("announced", True)):
        tasks = (joblib.delayed(_errors)(file, settings, announced, seed) for seed in range(options.runs))
        default, *others = errors = np.array(joblib.Parallel(options.jobs)(tasks)).T
        cells = [*(f"{each.mean():.2%}" for each in errors), *(paired(default - other) for other in others)]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
