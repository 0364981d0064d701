"""Learning through friction: what 30 s of ordinary tracking make of springs that are known only to ±15%.

    python -m benchmarks.field.learning [RIG...] [--width 0.15] [--draws 4]

Each draw puts every true spring somewhere else in its range, and never near the middle.
"""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.field.physics import RATE, Spec
from benchmarks.field.tracking import HOLD, LoopPolicy, follow
from benchmarks.field.trial import LEVELS, calibrated, rough_rig, spec_named
from benchmarks.internals import inside, planner_of
from dampc_ros import DesignError
from dampc_ros.design.setpoints import reachable_setpoints

SECONDS = 30
_BEYOND = 1.2  # of the travel


@dataclass
class Lesson:
    widths: dict[str, float]  # of each spring's range, as a share of its first
    keeps_truth: bool  # at every sample
    use: float  # the largest share of any limit
    reach_before: float  # what the design can hold with the first ranges
    reach_after: float  # what the rig holds afterwards, when the reference is beyond the limit

    def __str__(self) -> str:
        widths = ", ".join(f"{name} {width:.2f}" for name, width in self.widths.items())
        truth = "kept" if self.keeps_truth else "LOST"
        return f"{widths}; truth {truth}; reach {self.reach_before:.0%} to {self.reach_after:.0%}; use {self.use:.0%}"


def true_springs(spec: Spec) -> dict[str, float]:
    return {name: value for name, value in rough_rig("", spec)[1].items() if name.startswith("k_")}


def widened(rig: dict[str, Any], spec: Spec, width: float, seed: int) -> dict[str, Any]:
    """`rig` with each spring's range at ±`width` of its middle, and the truth 30 to 80% of the way to one end."""
    random, ranges = np.random.default_rng(seed), {}
    for name, value in true_springs(spec).items():
        middle = value / (1 + width * random.choice([-1, 1]) * random.uniform(0.3, 0.8))
        ranges[name] = {"range": [middle * (1 - width), middle * (1 + width)]}
    return rig | {"parameters": rig["parameters"] | ranges}


def learn(spec: Spec, rig: dict[str, Any]) -> Lesson:
    """Step through the trial's levels that are within the limits, and then ask for one beyond."""
    policy, samples, springs = LoopPolicy(rig), [], true_springs(spec)
    inside(policy.loop).on_sample = samples.append
    position, use, _ = follow(spec, policy, [*np.resize(LEVELS[:4], round(SECONDS / HOLD)), _BEYOND])
    places, truth = [list(rig["parameters"]).index(name) for name in springs], np.array(list(springs.values()))
    lower, upper = np.array([(sample.lower, sample.upper) for sample in samples])[..., places].swapaxes(0, 1)
    widths = (upper - lower)[np.searchsorted([sample.time for sample in samples], SECONDS) - 1] / (upper - lower)[0]
    return Lesson(
        widths=dict(zip(springs, widths, strict=True)),
        keeps_truth=bool(((lower <= truth) & (truth <= upper)).all()),
        use=use.max(),
        reach_before=(reachable_setpoints(planner_of(policy.loop).design, 1.0)[0, 1] - spec.origin) / spec.travel,
        reach_after=position[-1, -RATE // 2 :].mean(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", default=["two_carts"])
    parser.add_argument("--width", type=float, default=0.15)
    parser.add_argument("--draws", type=int, default=4)
    options = parser.parse_args()
    for name in options.rigs:
        spec = spec_named(name)
        with tempfile.TemporaryDirectory() as scratch:
            rig = calibrated(name, spec, Path(scratch))
        for seed in range(options.draws):
            try:
                print(f"{name}, draw {seed}: {learn(spec, widened(rig, spec, options.width, seed))}", flush=True)
            except DesignError as error:
                print(f"{name}, draw {seed}: {error}")


if __name__ == "__main__":
    main()
