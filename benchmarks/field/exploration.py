"""What probing is worth on the bench rigs: the default against two controllers that never probe, paired over seeds.

    python -m benchmarks.field.exploration [RIG...] [--runs 12] [--width 0.15]

The file has each spring to ±`width`. Each seed draws the true springs from those ranges, and a task: two seconds of
rest, then five unannounced levels of up to 70% of the travel.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from scipy import stats

from benchmarks.field.learning import true_springs
from benchmarks.field.physics import Spec
from benchmarks.field.tracking import LoopPolicy, follow
from benchmarks.field.trial import calibrated, spec_named
from dampc_ros import DesignError
from dampc_ros.sim.variants import PRESETS

CONTROLLERS = {"default": {}, "ce": PRESETS["ce"], "lookahead=0": {"lookahead": 0}}


def _errors(spec: Spec, rig: dict[str, Any], width: float, seed: int) -> list[float]:
    """Each controller's mean error, as a share of the travel."""
    random = np.random.default_rng(seed)
    wall, between = (
        (springs * random.uniform(1 - width, 1 + width, len(springs))).tolist()
        for springs in (np.array(spec.wall), np.array(spec.between))
    )
    spec, levels, errors = replace(spec, wall=wall, between=between), np.append(0, random.uniform(-0.7, 0.7, 5)), []
    for settings in CONTROLLERS.values():
        position, use, _ = follow(spec, LoopPolicy(rig, **settings), levels)
        if use.max() > 1:
            raise RuntimeError(f"seed {seed} breaks a limit")
        errors.append(np.abs(position - levels[:, None]).mean())
    return errors


def paired(differences: np.ndarray) -> str:
    half = stats.t.ppf(0.975, len(differences) - 1) * stats.sem(differences)
    return f"{differences.mean() - half:+.2%} to {differences.mean() + half:+.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", default=["cart", "tilted_cart", "flexible_joint", "two_carts"])
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--width", type=float, default=0.15)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print("| rig |", " | ".join(CONTROLLERS), "| default less ce, paired 95% | default less lookahead=0 |")
    for name in options.rigs:
        spec, ends = spec_named(name), np.array([1 - options.width, 1 + options.width])
        with tempfile.TemporaryDirectory() as scratch:
            rig = calibrated(name, spec, Path(scratch))
        rig["parameters"] |= {key: {"range": (value * ends).tolist()} for key, value in true_springs(spec).items()}
        try:
            LoopPolicy(rig)  # design and compile once
        except DesignError as error:
            print(f"| {name} | {error} |", flush=True)
            continue
        tasks = (joblib.delayed(_errors)(spec, rig, options.width, seed) for seed in range(options.runs))
        default, *others = errors = np.array(joblib.Parallel(options.jobs)(tasks)).T
        cells = [*(f"{each.mean():.2%}" for each in errors), *(paired(default - other) for other in others)]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
