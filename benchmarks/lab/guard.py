"""The safety filter on the lab rigs: around a gentle regulator that is asked to pass a limit, and around a vandal.

python -m benchmarks.lab.guard [RIG...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import Score, report
from benchmarks.internals import inside
from benchmarks.lab import plants
from benchmarks.lab.cases import CASES, Case
from benchmarks.lab.trial import Policy, calibrate, regulator, run
from dampc_ros import Loop
from dampc_ros.records.sample import Sample
from dampc_ros.rigfile.loading import read_rig

_LEAST_UNTOUCHED, _MOST_CHATTER = 0.9, 0.1


def _filtered(case: Case, file: Path, user: Policy) -> tuple[Score, list[Sample]]:
    """It raises if the guarantee is lost."""
    rig, samples = read_rig(file), list[Sample]()
    loop, proposal = Loop(rig, safe_command=np.full(rig.inputs, case.idle)), np.full(rig.inputs, case.idle)
    inside(loop).on_sample = samples.append

    def policy(time: float, plant: plants.Plant, reference: np.ndarray) -> np.ndarray | None:
        nonlocal proposal
        proposal = proposal if (wanted := user(time, plant, reference)) is None else wanted
        command = loop.update(time, plant.read(), proposal=proposal)
        if time > case.hold / 2 and not loop.guaranteed:
            raise RuntimeError(f"no guarantee at {time:.2f} s, in mode {loop.mode}: {loop.cause}")
        return command

    return run(case, policy), samples


def _input_limits(case: Case) -> np.ndarray:
    return case.limits[:, len(case.rough["limits"]["state"]) :]


def _vandal(case: Case) -> Policy:
    """Full force one way or the other, for stretches from one sample to a whole level."""
    random, until = np.random.default_rng(1), 0.0

    def policy(time: float, _plant: plants.Plant, _reference: np.ndarray) -> np.ndarray | None:
        nonlocal until
        if time < until:
            return None
        until = time + np.exp(random.uniform(*np.log([case.rough["sample_time"], case.hold])))
        return np.array([random.choice(ends) for ends in _input_limits(case).T])

    return policy


def trial(_name: str, case: Case) -> list[str]:
    """What falls short. The chatter is that of the last quarter of the level beyond the limit."""
    with tempfile.TemporaryDirectory() as scratch:
        file = calibrate(case, Path(scratch))
        gentle, samples = _filtered(case, file, regulator(case, 0.3, case.plant(0)))
        wild, _ = _filtered(case, file, _vandal(case))
    untouched = np.mean([not each.limited_by for each in samples if 1 <= each.time / case.hold < 5])
    held = [each.input for each in samples if 5.75 <= each.time / case.hold < 6]
    chatter = np.sqrt(np.mean((2 * np.diff(held, axis=0) / np.ptp(_input_limits(case), axis=0)) ** 2))
    use = max(gentle.use, wild.use)
    holds = {
        f"untouched {untouched:.1%}": untouched >= _LEAST_UNTOUCHED,
        f"reach {gentle.reach:.1%}": gentle.reach >= case.reach - 0.1,
        f"chatter {chatter:.1%}": chatter <= _MOST_CHATTER,
        f"use {use:.2%}": use <= 1 + 1e-9,
    }
    print(f"  {', '.join(holds)}", flush=True)
    return [text for text, is_good in holds.items() if not is_good]


if __name__ == "__main__":
    report({name: CASES[name] for name in sys.argv[1:] or CASES}, trial)
