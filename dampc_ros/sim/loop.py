"""The closed loop in one process."""

import time
from collections.abc import Callable

from dampc_ros.control.controller import Controller, Status
from dampc_ros.errors import RunError
from dampc_ros.identify.identifier import Identifier
from dampc_ros.model.delay import DelayLine
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.reference import Reference
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Sample, next_bounds, tube_extent
from dampc_ros.sim.plants import Plant


def simulate(
    controller: Controller,
    identifier: Identifier | None,
    plant: Plant,
    reference: Reference | None = None,
    on_sample: Callable[[Sample], None] | None = None,
) -> Run:
    """Run `reference`, by default the rig's, to its end. With no identifier, the controller is told the truth."""
    rig, settings = controller.rig, controller.settings
    reference = reference or rig.reference
    run = Run(rig, settings, true_parameters=plant.parameters)
    estimate = identifier.estimate if identifier else Estimate.box(plant.parameters, plant.parameters, plant.parameters)
    delay, extent = DelayLine(settings.input_delay, rig.inputs), tube_extent(controller.design)
    controller.reset()
    state, guaranteed = plant.measure(), True
    for k in range(reference.steps):
        window = reference.window(k, settings.horizon + 1)
        start = time.perf_counter()
        step = controller.step(state, window, estimate, steps_left=reference.steps - k)
        seconds = time.perf_counter() - start
        acting = delay(step.input)
        plant.advance(acting, rig.sample_time)
        following, used = plant.measure(), estimate
        if not abs(following).max() < 1e100:
            raise RunError(f"the plant diverged at sample {k}: {step.cause}")
        if identifier:
            start = time.perf_counter()
            estimate = identifier.update(state, step.input, following)
            seconds += time.perf_counter() - start
        guaranteed = guaranteed and used.consistent and step.status is not Status.RECOVERY
        cause = step.cause or ("" if used.consistent else "the last sample contradicts the model")
        bounds = next_bounds(step.plan, controller.plan_age, extent, state)
        sample = Sample(
            k, k * rig.sample_time, state, step.input, acting, window[0], step.status.value, cause, guaranteed,
            used.lower, used.upper, used.center, bounds[0], bounds[1], "tracking" if guaranteed else "recovering",
            step_seconds=seconds, solver_seconds=step.outcome.solver, check_seconds=step.outcome.check,
        )  # fmt: skip
        run.samples.append(sample)
        if on_sample:
            on_sample(sample)
        state = following
    return run
