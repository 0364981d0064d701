"""One timed closed loop, for any controller."""

import itertools
import os
import platform
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.internals import planner_of
from dampc_ros import Controller, Mode
from dampc_ros.arrays import Array
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.model.description import Description
from dampc_ros.model.reference import Reference
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Sample
from dampc_ros.sim.plants import Plant
from dampc_ros.sim.wiring import Wiring
from dampc_ros.supervise.direct import DirectLoop
from dampc_ros.supervise.settings import Rules, SupervisorSettings

RESULTS = Path(__file__).parent / "results"
PHASES = ("sample", "step", "check", "acados or IPOPT", "identifier's LPs", "generated code")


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


def _scored(rig: Description, samples: list[Sample], plant: Plant, seconds: Array, whole: Array) -> Timed:
    run = Run(rig, rig.controller, samples, plant.parameters)
    return Timed(seconds, run.cost(), int(run.broken(run.loads()).sum()), whole)


def timed_run(controller: Controller, plant: Plant, reference: Reference | None = None) -> Timed:
    """On the road that the nodes run: all that a `Loop` does for each sample, its supervision included."""
    rig, reference = planner_of(controller).rig, reference or planner_of(controller).rig.reference
    identifier, rules = SetMembership(rig), Rules.of(rig, SupervisorSettings(command_latency=0, hold_still=False))
    loop, samples = DirectLoop(planner_of(controller), identifier, rules), list[Sample]()
    loop.on_sample, solver, wiring = samples.append, planner_of(controller).solver, Wiring(rig, plant, 0)
    loop.authority.guidance.playback.play(reference, ends=True)
    seconds, whole = np.zeros((reference.steps, len(PHASES))), np.zeros(reference.steps, dtype=bool)
    command, readings = plant.resting_input, itertools.count()
    while (k := len(samples)) < reference.steps:
        now, reading = next(readings) * wiring.period, plant.reading()
        start = time.perf_counter()
        answer = loop.update(now, *reading)
        seconds[k, 0] += time.perf_counter() - start
        if loop.authority.mode is Mode.FAULT or now > (k + 200) * rig.sample_time:
            raise RuntimeError(f"it stopped at sample {k}: {loop.authority.modes.cause}")
        if len(samples) > k:
            last, generated = samples[-1], getattr(solver, "generated_seconds", 0.0)
            seconds[k, 1:] = (
                last.step_seconds,
                last.check_seconds,
                last.solver_seconds,
                identifier.solver_seconds,
                generated,
            )
            whole[k] = getattr(solver, "whole_solves", 1)
        if samples:
            wiring.advance(command := command if answer is None else answer)
    return _scored(rig, samples, plant, seconds, whole)


def timed_opponent(opponent: Any, plant: Plant, reference: Reference | None = None) -> Timed:
    rig, reference, samples = opponent.rig, reference or opponent.rig.reference, list[Sample]()
    seconds = np.zeros((reference.steps, len(PHASES)))
    opponent.reset()
    for k in range(reference.steps):
        state, window = plant.measure(), reference.window(k, opponent.horizon + 1)
        opponent.prepare(window)
        start = time.perf_counter()
        command = opponent.step(state)
        seconds[k, :2] = time.perf_counter() - start
        plant.advance(command, rig.sample_time)
        fields = {"reference": window[0], "status": "", "mode": "", "cause": ""}
        samples.append(Sample.unplanned(k, k, state, command, rig.prior, **fields))
    return _scored(rig, samples, plant, seconds, np.zeros(reference.steps, dtype=bool))
