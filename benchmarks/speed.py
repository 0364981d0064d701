"""The step on three_mass beside four opponents, in one run, on the same seeds: `make bench`.

A machine's speed drifts. So the quick controllers take many short turns, and a ratio is the median over the rounds.
"""

import argparse
import os
import sys
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.internals import planner_of
from benchmarks.opponents import MultiStage, NominalAcados, NominalDaqp, silenced
from benchmarks.timing import PHASES, Steal, Timed, hardware, timed_opponent, timed_run
from dampc_ros import Controller
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.reference import Reference
from dampc_ros.rigfile.checks import simulation_settings
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.plants import make_plant

OURS, DUAL, IPOPT, MULTI = "ours", "ours, caution 1", "IPOPT, caution 1", "do-mpc"
FLOOR, SECOND_FLOOR = "nominal acados", "nominal DAQP"
_SLOW = (IPOPT, MULTI)  # these take one turn for each seed


def _trial(controller: Any, seed: int, stressed: bool) -> Timed:
    """Stressed: a corner parameter, disturbances at their bounds, and a reference just beyond the limits."""
    changes: dict[str, Any] = {"seed": seed}
    is_ours, reference = isinstance(controller, Controller), None
    rig = planner_of(controller).rig if is_ours else controller.rig
    if stressed:
        corner = np.where(np.random.default_rng(seed).random(len(rig.middle)) < 0.5, rig.prior.lower, rig.prior.upper)
        changes |= {"true_parameters": corner, "disturbance": "bounds"}
        values = np.outer([0, 1.04, 1.04, -1.04], estimation_of(rig).system.output_scale)
        reference = Reference(np.array([0.0, 15, 30, 55]), values, "smooth", rig.reference.steps)
    timed = timed_run if is_ours else timed_opponent
    with silenced():
        return timed(controller, make_plant(rig, simulation_settings(rig, changes)), reference)


def _milliseconds(runs: list[Timed], seeds: int) -> np.ndarray:
    """(rounds, samples, PHASES). A run's first step may build the program: that is start-up, not a step."""
    return 1e3 * np.array([run.seconds[1:] for run in runs]).reshape(len(runs) // seeds, -1, len(PHASES))


def _report(results: dict[str, list[Timed]], seeds: int) -> None:
    times = {name: _milliseconds(runs, seeds) for name, runs in results.items()}
    print("| controller | step: median (ms) | p99 | whole sample: median | p99 | cost | violations |")
    for name, runs in results.items():
        sample, step = np.median(np.percentile(times[name][..., :2], [50, 99], axis=1), axis=1).T
        cost, violations = np.mean([run.cost for run in runs[:seeds]]), sum(run.violations for run in runs[:seeds])
        print(f"| {name} | {' | '.join(f'{each:.3g}' for each in (*step, *sample))} | {cost:.1f} | {violations} |")
    print("\nOur mean (ms):", ", ".join(map("{} {:.3f}".format, PHASES, times[OURS].mean(axis=(0, 1)))))
    print(f"samples that need the whole program: {np.mean([run.whole for run in results[OURS]]):.0%}")
    for slow, fast in ((IPOPT, DUAL), (MULTI, OURS), (OURS, FLOOR), (OURS, SECOND_FLOOR)):
        for phase, level in ((1, 50), (1, 99), (0, 50), (0, 99)) if slow in times else ():
            ratios = np.percentile(times[slow][..., phase], level, axis=1) / np.percentile(
                times[fast][..., phase], level, axis=1
            )
            lower, middle, upper = np.percentile(ratios, [25, 50, 75])
            print(
                f"{slow} over {fast}, {PHASES[phase]}, p{level}: {middle:.3g} (quartiles {lower:.3g} and {upper:.3g})"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument(
        "--rounds", type=int, default=15, help="in each, the quick controllers take a turn on every seed"
    )
    parser.add_argument("--quick", "--without-ipopt", action="store_true", help="leave out IPOPT and do-mpc")
    options = parser.parse_args()
    os.environ.pop("ACADOS_SOURCE_DIR", None)  # the floor is built on the bundled acados, and a process holds only one
    rig = read_rig("three_mass")
    controllers = {
        OURS: Controller(rig),
        DUAL: Controller(rig, caution=1),
        FLOOR: NominalAcados(rig),
        SECOND_FLOOR: NominalDaqp(rig),
    }
    if not options.quick:
        controllers |= {MULTI: MultiStage(rig), IPOPT: Controller(rig, caution=1, solver="ipopt")}
    print(f"{hardware()}; three_mass, seeds 0 to {options.seeds - 1}")
    for stressed in (False, True):
        steal, results = Steal(), {name: list[Timed]() for name in controllers}
        for turn in range(options.rounds * options.seeds):
            for name, controller in controllers.items():
                if name not in _SLOW or turn < options.seeds:
                    results[name].append(_trial(controller, turn % options.seeds, stressed))
            print(".", end="", file=sys.stderr, flush=True)
        print(f"\n\n{'Against the limits' if stressed else 'Ordinary'}; CPU steal {steal}\n")
        _report(results, options.seeds)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
