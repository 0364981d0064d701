"""Closed-loop cost of every controller on the shipped rigs and on drawn ones: seeds 0 to 7.

    python -m benchmarks.costs [--nlp] [--jobs N]

Finished runs are kept in benchmarks/results/; delete them after changing a controller.
"""

import argparse
from pathlib import Path

from benchmarks.rigs import drawn
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.study import Study
from dampc_ros.sim.variants import parse_variant

RESULTS = Path(__file__).parent / "results"
SHIPPED = ("two_state_weak_input", "two_state", "two_state_idle_input", "two_state_near_limits", "three_mass")
CONTROLLERS = (
    "fhocp",
    "known",
    "default",
    "ce",
    "dual",
    "passive",
    "timing=ahead",
    "facets=32",
    "estimator=least_squares",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nlp", action="store_true", help="only the paper's program, which takes half an hour")
    parser.add_argument("--drawn", type=int, nargs="*", default=range(100, 103), help="seeds of the drawn rigs")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    labels = ("nlp",) if options.nlp else CONTROLLERS
    print("| rig |", " | ".join(labels), "|")
    for rig in [*map(read_rig, SHIPPED), *map(drawn, options.drawn)]:
        folder = RESULTS / ("nlp" if options.nlp else "costs") / rig.name
        study = Study(rig, [parse_variant(rig, label) for label in labels], folder, runs=8)
        study.run(options.jobs)
        rows = study.summary()["controllers"]
        trouble = {name: sum(row[name] for row in rows) for name in ("violations", "fallbacks", "recoveries")}
        print(f"| {rig.name} |", " | ".join(f"{row['cost']:.1f}" for row in rows), "|", trouble, flush=True)


if __name__ == "__main__":
    main()
