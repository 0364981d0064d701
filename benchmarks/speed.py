"""The full step on three_mass beside three opponents, in one run, on the same seeds: `make bench`."""

import argparse
import os
import sys
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.opponents import MultiStage, NominalAcados, silenced
from benchmarks.timing import PHASES, Steal, Timed, hardware, timed_run
from dampc_ros import Controller, Rig, load_rig
from dampc_ros.model.reference import Reference
from dampc_ros.sim.plants import make_plant

OURS, DUAL, IPOPT, MULTI, FLOOR = "ours", "ours, caution 1", "IPOPT, caution 1", "do-mpc", "nominal acados"
CARTS = "ours, on two_carts"


def _trial(rig: Rig, controller: Any, seed: int, stressed: bool) -> Timed:
    """Stressed: a corner parameter, disturbances at their bounds, and a reference just beyond the limits."""
    changes: dict[str, Any] = {"seed": seed}
    reference = None
    if stressed:
        corner = np.where(np.random.default_rng(seed).random(len(rig.middle)) < 0.5, rig.prior.lower, rig.prior.upper)
        changes |= {"true_parameters": corner, "disturbance": "bounds"}
        values = np.outer([0, 1.04, 1.04, -1.04], rig.system.output_scale)
        reference = Reference(np.array([0.0, 15, 30, 55]), values, "smooth", rig.reference.steps)
    with silenced():
        return timed_run(rig, controller, make_plant(rig, rig.simulation_settings(changes)), reference)


def _table(results: dict[str, list[Timed]]) -> dict[str, Any]:
    print("| controller | median (ms) | p99 (ms) | worst (ms) | cost | violations |\n|---|---|---|---|---|---|")
    steps = {}
    for name, runs in results.items():
        # A run's first step may build the program: that is start-up, not a step.
        steps[name] = np.vstack([run.seconds[1:] for run in runs]) * 1e3
        median, p99, worst = np.percentile(steps[name][:, 0], [50, 99, 100])
        cost, violations = np.mean([run.cost for run in runs]), sum(run.violations for run in runs)
        print(f"| {name} | {median:.3g} | {p99:.3g} | {worst:.4g} | {cost:.1f} | {violations} |")
    return steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--without-ipopt", action="store_true", help="it takes nearly all of the time")
    options = parser.parse_args()
    os.environ.pop("ACADOS_SOURCE_DIR", None)  # the floor is built on the bundled acados, and a process holds only one
    rig = load_rig("three_mass")
    controllers = {
        OURS: Controller(rig),
        DUAL: Controller(rig, caution=1),
        MULTI: MultiStage(rig),
        FLOOR: NominalAcados(rig),
        CARTS: Controller(load_rig("two_carts")),
    }
    if not options.without_ipopt:
        controllers[IPOPT] = Controller(rig, caution=1, solver="ipopt")
    print(f"{hardware()}; three_mass, seeds 0 to {options.seeds - 1}")
    for stressed in (False, True):
        steal = Steal()
        results: dict[str, list[Timed]] = {name: [] for name in controllers}
        for seed in range(options.seeds):  # taking turns spreads the machine's moods evenly
            print(f"seed {seed}", file=sys.stderr)
            for name, controller in controllers.items():
                results[name].append(_trial(controller.rig, controller, seed, stressed))
        print(
            "\nCorner parameters, disturbances at their bounds, reference beyond the limits\n"
            if stressed
            else "\nThe rig's reference\n"
        )
        steps = _table(results)
        median = {name: np.median(times[:, 0]) for name, times in steps.items()}
        mean = dict(zip(PHASES, steps[OURS].mean(axis=0), strict=True))
        print("\nOur mean step (ms):", ", ".join(f"{phase} {value:.3f}" for phase, value in mean.items()))
        solvers = mean["acados or IPOPT"] + mean["identifier's LPs"]
        print(f"step over time in acados: {mean['step'] / mean['acados or IPOPT']:.2f}")
        print(f"share outside acados and the LP solver: {1 - solvers / mean['step']:.0%}")
        print(f"share in Python: {1 - (solvers + mean['generated code']) / mean['step']:.0%}")
        print(f"samples that need the whole program: {np.mean([run.whole for run in results[OURS]]):.0%}")
        print(f"time stolen by the host: {steal}")
        print(f"p99 over median: {np.percentile(steps[OURS][:, 0], 99) / median[OURS]:.2f}")
        for slow, fast in ((IPOPT, DUAL), (MULTI, OURS), (OURS, FLOOR), (CARTS, OURS)):
            if slow in median:
                print(f"{slow} over {fast}: {median[slow] / median[fast]:.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
