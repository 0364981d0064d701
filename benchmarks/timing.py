"""One timed closed loop, for any controller."""

import os
import platform
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dampc_ros import Controller, Identifier, Rig
from dampc_ros.arrays import Array
from dampc_ros.model.reference import Reference
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Sample
from dampc_ros.sim.plants import Plant

RESULTS = Path(__file__).parent / "results"
PHASES = ("step", "identify", "solve", "check", "acados or IPOPT", "identifier's LPs", "generated code")


@dataclass
class Timed:
    seconds: Array  # (steps, PHASES)
    cost: float
    violations: int
    whole: Array  # (steps,): whether the relaxed program was not enough


def hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")] or [platform.machine()]
    return f"{len(names)} x {names[0]}, Python {platform.python_version()}"


def megabytes(process: int | str = "self") -> float:
    """The resident memory of a process."""
    return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


class Steal:
    """The share of its working time that a virtual machine has lost to its host since this was made."""

    def __init__(self) -> None:
        self._start = self._ticks()

    @staticmethod
    def _ticks() -> Array:
        user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
        return np.array([user + nice + system + stolen, stolen], dtype=float)

    def __str__(self) -> str:
        total, stolen = self._ticks() - self._start
        return f"{stolen / max(total, 1):.0%}"


def timed_run(rig: Rig, controller: Any, plant: Plant, reference: Reference | None = None) -> Timed:
    """`controller` is ours, which gets an identifier, or an opponent."""
    reference = reference or rig.reference
    ours = isinstance(controller, Controller)
    identifier, horizon = Identifier(rig), controller.settings.horizon if ours else controller.horizon
    run, seconds = Run(rig, rig.controller, true_parameters=plant.parameters), np.zeros((reference.steps, len(PHASES)))
    whole = np.zeros(reference.steps, dtype=bool)
    controller.reset()
    state, prior = plant.measure(), rig.prior
    for k in range(reference.steps):
        window = reference.window(k, horizon + 1)
        if not ours:
            controller.prepare(window)
        start = time.perf_counter()
        step = (
            controller.step(state, window, identifier.estimate, reference.steps - k) if ours else controller.step(state)
        )
        seconds[k, 0] = time.perf_counter() - start
        command = step.input if ours else step
        plant.advance(command, rig.sample_time)
        following = plant.measure()
        if ours:
            start = time.perf_counter()
            identifier.update(state, command, following)
            identify, outcome = time.perf_counter() - start, step.outcome
            generated = getattr(controller.planner.solver, "generated_seconds", 0.0)
            whole[k] = getattr(controller.planner.solver, "whole_solves", 1)
            seconds[k] += (
                identify,
                identify,
                outcome.solve,
                outcome.check,
                outcome.solver,
                identifier.solver_seconds,
                generated,
            )
        run.samples.append(
            Sample.unplanned(k, k, state, command, prior, reference=window[0], status="", mode="", cause="")
        )
        state = following
    summary = run.summary()
    return Timed(seconds, summary["cost"], summary["violations"], whole)
