"""The nonlinear rigs under forces and readings at their bounds, with references far beyond the limits.

    python -m benchmarks.lab.hostile [--samples 100000] [RIG...]

Each run takes a corner of the ranges. By turns, the forces push towards the reference, follow the motion, or are drawn.
The plant is the file's equations, integrated apart from the package's own integrator.
"""

import argparse
import sys
from typing import NamedTuple

import casadi as ca
import joblib
import numpy as np

from benchmarks.internals import inside
from dampc_ros import Loop
from dampc_ros.model.description import Description
from dampc_ros.rigfile.loading import read_rig

RIGS = ("arm", "cart_pole", "crane", "furuta", "heater", "maglev", "tanks")
_RUN, _SLICES = 600, 4  # samples; and parts of a reading's period, at each of which the limits are judged


class Outcome(NamedTuple):
    samples: int
    use: float  # the largest share of a limit
    unguaranteed: int  # samples
    lost: int  # samples at which the true parameters were outside the set
    planned: int  # samples with a new plan


def _slice(rig: Description, seconds: float) -> ca.Function:
    """(x, f, the command, θ, the forces) -> x and f so much later, by the Runge-Kutta rule."""
    _, state, acting, theta = rig.equations.symbols()
    command, forces = ca.SX.sym("command", rig.inputs), ca.SX.sym("forces", len(rig.signals.forced))

    def motors(share: float) -> ca.SX:
        lags = rig.physics.lag
        return command + (acting - command) * np.exp(-share * seconds / np.maximum(lags, 1e-300)) * (lags > 0)

    changes = [seconds * rig.equations.rates(state, motors(0), theta, forces)]
    for share in (0.5, 0.5, 1):
        changes.append(seconds * rig.equations.rates(state + share * changes[-1], motors(share), theta, forces))
    later = state + (changes[0] + 2 * changes[1] + 2 * changes[2] + changes[3]) / 6
    return ca.Function("slice", [state, acting, command, theta, forces], [later, motors(1)])


def attack(name: str, seed: int) -> Outcome:
    rig, random, taken = read_rig(name), np.random.default_rng(seed), []
    n, period, forced = rig.states, rig.reading_period, rig.signals.forced
    parameters = np.where(random.random(len(rig.middle)) < 0.5, rig.prior.lower, rig.prior.upper)
    state, command = rig.center[:n], rig.center[n:]
    loop, advance, acting = Loop(rig, safe_command=command), _slice(rig, period / _SLICES), command
    inside(loop).on_sample, use, lost, turn = taken.append, 0.0, set(), random.integers(40, 160)
    # Beside the bound, dry friction may take either sign at its full size.
    bound = rig.force_bound + _friction(rig, parameters)
    for tick in range(4 * _RUN * round(rig.sample_time / period)):
        side, manner = (1, -1)[len(taken) // turn % 2], len(taken) // 23 % 3
        loop.set_reference(rig.output @ (rig.center[:n] + 3 * side * rig.scale[:n]))
        errors = -side if len(taken) // 7 % 2 else random.choice([-1, 1], len(rig.signals.measured))
        answer = loop.update(tick * period, state[rig.signals.measured] + errors * rig.sensor.error)
        command = command if answer is None else answer
        for _ in range(_SLICES if taken else 0):  # until control begins, the rig is held
            signs = (side, np.sign((state - rig.center[:n])[forced]), random.choice([-1, 1], len(forced)))[manner]
            state, acting = (each.full().ravel() for each in advance(state, acting, command, parameters, signs * bound))
            use = max(use, rig.load(np.append(state, command)))
        lost |= set() if loop.estimate.contains(parameters) else {len(taken)}
        if len(taken) == _RUN:
            break
    unguaranteed = _RUN - sum(sample.guaranteed for sample in taken)
    return Outcome(len(taken), use, unguaranteed, len(lost), sum(sample.status == "optimal" for sample in taken))


def _friction(rig: Description, parameters: np.ndarray) -> np.ndarray:
    """(forced,): the dry friction in each equation."""
    by_state = np.zeros(rig.states)
    by_state[rig.signals.velocities] = rig.equations.friction_at(parameters)
    return by_state[rig.signals.forced]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", default=RIGS)
    parser.add_argument("--samples", type=int, default=100_000, help="in all")
    parser.add_argument("--jobs", type=int, default=-1)
    options, failed = parser.parse_args(), False
    runs = -(-options.samples // (_RUN * len(options.rigs)))
    print("| rig | samples | largest use of a limit | without the guarantee | without the truth | with a new plan |")
    for name in options.rigs:
        found = np.array(joblib.Parallel(options.jobs)(joblib.delayed(attack)(name, seed) for seed in range(runs)))
        total = Outcome(*found.sum(axis=0))._replace(use=found[:, 1].max())
        failed |= bool(total.use > 1 or total.unguaranteed or total.lost)
        counts = f"{total.unguaranteed:.0f} | {total.lost:.0f} | {total.planned / max(total.samples, 1):.0%}"
        print(f"| {name} | {total.samples:.0f} | {total.use:.2%} | {counts} |", flush=True)
    sys.exit(failed)


if __name__ == "__main__":
    main()
