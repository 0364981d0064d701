"""The whole controller around a simulated plant, in one process."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dampc_ros.errors import RunError
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.reference import Reference
from dampc_ros.plan.planner import Planner
from dampc_ros.records.log import add_sample
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Sample
from dampc_ros.sim.plants import Plant
from dampc_ros.sim.wiring import Wiring
from dampc_ros.supervise.direct import DirectLoop
from dampc_ros.supervise.modes import Mode
from dampc_ros.supervise.settings import Rules, SupervisorSettings
from dampc_ros.supervise.tube_keeper import TubeKeeper

_PATIENCE = 200  # samples that may pass with no command


def simulate(
    planner: Planner,
    identifier: SetMembership | None,
    plant: Plant,
    reference: Reference | None = None,
    on_sample: Callable[[Sample], None] | None = None,
    announced: bool = True,
    supervised: bool = False,
) -> Run:
    """Run `reference`, by default the rig's, to its end. With no identifier, the controller is told the truth.

    Unless the reference is `announced`, the controller hears of each value only as it comes, as a setpoint.
    Unless it is `supervised` as any `Loop` is, this is the bare control law: it starts with or without a safe plan,
    believes every reading, and plays a run outside the guarantee to its end.
    """
    rig, delay = planner.rig, planner.settings.input_delay
    reference = reference or rig.reference
    bare = SupervisorSettings(hold_still=False, command_latency=0, max_recovery_losses=1_000_000, check_readings=False)
    rules = Rules.of(rig, SupervisorSettings(hold_still=False) if supervised else bare)
    rules = replace(rules, waits_for_feasible_start=supervised)
    loop = DirectLoop(planner, identifier, rules)
    run = Run(rig, planner.settings, true_parameters=plant.parameters)
    loop.supervisor.tubes = TubeKeeper()
    loop.authority.guidance.playback.play(reference, ends=True)

    def keep(sample: Sample) -> None:
        add_sample(run, sample)
        if on_sample:
            on_sample(sample)

    loop.on_sample = keep
    readings, wiring, command = plant.readings_per_sample, Wiring(rig, plant, delay), plant.resting_input
    for count in itertools.count():
        if not announced and count % readings == 0:
            loop.set_reference(reference.window(len(run.samples), 1)[0])
        if identifier is None and (
            loop.authority.estimate is rig.prior or (loop.authority.estimate.center != plant.parameters).any()
        ):
            loop.authority.estimate = _known(loop, plant)
        if (answer := loop.update(count * wiring.period, *plant.reading())) is not None:
            command = answer
        if loop.authority.mode is Mode.FAULT or count > (len(run.samples) + _PATIENCE) * readings:
            if supervised and run.events:
                break  # the run shows why
            raise RunError(f"the controller stopped at sample {len(run.samples)}: {loop.authority.modes.cause}")
        if run.samples:  # until then, the plant is held at its initial state
            wiring.advance(command)
        if not abs(plant.state).max() < 1e100:
            raise RunError(f"the plant diverged at sample {len(run.samples) - 1}: {run.samples[-1].cause}")
        if len(run.samples) >= reference.steps:
            break
    run.true_limit_use = plant.limit_use
    return run


def _known(loop: DirectLoop, plant: Plant) -> Estimate:
    """The truth as an estimate. A parameter that varies keeps its range, as it may jump."""
    rig, truth = loop.rig, plant.parameters
    return Estimate.box(
        np.where(rig.varies, rig.prior.lower, truth), np.where(rig.varies, rig.prior.upper, truth), truth
    )
