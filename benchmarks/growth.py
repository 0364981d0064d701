"""Time and memory against masses, parameters and horizon, and memory over a long run."""

import argparse
import multiprocessing
from typing import NamedTuple

import numpy as np

from benchmarks.rigs import chain
from benchmarks.timing import RESULTS, hardware, megabytes, timed_run
from dampc_ros import Controller, Identifier
from dampc_ros.report.figures import panels, png
from dampc_ros.rigfile.checks import simulation_settings
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.plants import make_plant
from dampc_ros.storage.outputs import PLOT

# (masses, uncertain links, horizon) by the value on each axis.
SWEEPS = {
    "masses": {masses: (masses, None, 6) for masses in (2, 3, 5, 7, 10)},
    "parameters, with five masses": {1 + 2 * links: (5, links, 6) for links in (0, 1, 2, 4)},
    "horizon, with three masses": {horizon: (3, None, horizon) for horizon in (6, 15, 30, 60)},
}


class _Point(NamedTuple):
    step: float  # the median, in ms
    ratio: float  # the same over the three-mass step
    memory: float  # the controller's, in MB
    violations: int
    whole_share: float  # of the samples that need the whole program
    whole_step: float  # the median of those, in ms
    tail: float  # the step's 97th percentile, over the three-mass step's


def _measure(masses: int, links: int | None, horizon: int) -> _Point:
    base, rig = chain(3), chain(masses, links)
    yardstick = Controller(base)
    timed_run(yardstick, make_plant(base, base.simulation))
    before = megabytes()
    controller = Controller(rig, horizon=horizon)
    pairs = [
        [
            timed_run(its, make_plant(each, simulation_settings(each, {"seed": seed})))
            for each, its in ((rig, controller), (base, yardstick))
        ]
        for seed in range(4)
    ]
    own, other = (1e3 * np.array([run.seconds[:, 1] for run in runs]) for runs in zip(*pairs, strict=True))
    whole = np.array([pair[0].whole for pair in pairs])
    return _Point(
        step=np.median(own),
        ratio=np.median(own) / np.median(other),
        memory=megabytes() - before,
        violations=sum(pair[0].violations for pair in pairs),
        whole_share=whole.mean(),
        whole_step=np.median(own[whole]) if whole.any() else np.nan,
        tail=np.percentile(own, 97) / np.percentile(other, 97),
    )


def _long_run(steps: int) -> list[float]:
    rig = read_rig("three_mass")
    controller, identifier, plant = Controller(rig), Identifier(rig), make_plant(rig, rig.simulation)
    marks = []
    for k in range(1, steps + 1):
        state = plant.measure()
        step = controller.step(state, rig.reference.window(k % rig.reference.steps, 7), identifier.estimate)
        plant.advance(step.input, rig.sample_time)
        identifier.update(state, step.input, plant.measure())
        if k % (steps // 10) == 0:
            marks.append(megabytes())
    return marks


def _plot(results: dict[str, dict[int, _Point]]) -> object:
    figure, axes = panels(6, columns=3, share_x=False)
    for column, (name, points) in enumerate(results.items()):
        for row, (index, label) in enumerate(((1, "step, over the three-mass step"), (2, "controller's memory (MB)"))):
            axes[3 * row + column].plot(list(points), [point[index] for point in points.values()], "o-")
            axes[3 * row + column].set(xlabel=name, ylabel=label, ylim=(0, None))
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000, help="of the long run")
    parser.add_argument("--only", choices=[name.partition(",")[0] for name in SWEEPS], help="print this sweep alone")
    options = parser.parse_args()
    steps = options.steps
    print(hardware())
    results: dict[str, dict[int, _Point]] = {name: {} for name in SWEEPS}
    for name, sweep in SWEEPS.items():
        if not name.startswith(options.only or ""):
            continue
        for value, (masses, links, horizon) in sweep.items():
            Controller(chain(masses, links))  # designing and compiling are not part of the figure
            with multiprocessing.get_context("spawn").Pool(1) as pool:  # a fresh heap for each
                point = results[name][value] = pool.apply(_measure, (masses, links, horizon))
            print(
                f"{name}: {value}: {point.step:.2f} ms, {point.ratio:.1f} times, {point.tail:.1f} at p97, "
                f"{point.memory:.1f} MB, "
                f"{point.violations} violations; the whole program in {point.whole_share:.0%} of the samples, "
                f"at {point.whole_step:.2f} ms",
                flush=True,
            )
    if options.only:
        return
    PLOT.write(RESULTS / "growth.png", png(_plot)(results))
    print(f"MB after each tenth of {steps:,} steps:", " ".join(f"{mark:.1f}" for mark in _long_run(steps)))


if __name__ == "__main__":
    main()
