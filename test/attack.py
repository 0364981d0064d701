"""The worst that a plant may do to a `Loop` whose guarantee rests on forces and readings."""

import numpy as np
from nonlinear import NonlinearPlant
from observed import ExactPlant
from support import corner, plant_for

from benchmarks.internals import inside
from dampc_ros.estimate.estimation import estimation_of


def attacked(loop, seed, readings_per_sample=None, flip_after=None, samples=240, latency=(0, 0)):
    """Forces and readings at their bounds, and references far beyond the limits. Returns the plant and the samples.

    By turns, the forces push towards the reference, and follow the motion, which makes the rig resonate. The
    parameters that vary jump to their other end every `flip_after` readings. Each command acts after one of the
    two `latency` values, in seconds, but never before an older one.
    """
    rig, random, taken = inside(loop).rig, np.random.default_rng(seed), []
    count = readings_per_sample or round(rig.sample_time / rig.reading_period)
    period, parameters, command = rig.sample_time / count, corner(rig, seed), rig.idle_input
    plant = (ExactPlant if rig.physics.is_linear else NonlinearPlant)(rig, parameters, period)
    forced, waiting, dice = rig.signals.forced, [], np.random.default_rng(seed)
    plant.state, inside(loop).on_sample = plant_for(rig, true_parameters=parameters.tolist()).state, taken.append
    for tick in range(samples * count * 4):
        side = (1, -1)[len(taken) // (samples // 3) % 2]
        loop.set_reference(rig.output @ rig.center[: rig.states] + 3 * side * estimation_of(rig).system.output_scale)
        error = -side if len(taken) // 7 % 2 else random.choice([-1, 1])
        if (answer := loop.update(tick * period, plant.reading(error))) is not None:
            waiting.append((tick * period + dice.choice(latency), answer))
        if flip_after and tick % flip_after == 0:
            parameters = np.where(rig.varies, rig.prior.lower + rig.prior.upper - parameters, parameters)
            plant.retune(parameters)
        for part in range(plant.slices if taken else 0):
            while waiting and waiting[0][0] <= (tick + part / plant.slices) * period + 1e-9:
                command = waiting.pop(0)[1]
            motion = np.sign((plant.state - rig.center[: rig.states])[forced])
            plant.advance(command, motion if len(taken) // 25 % 2 else np.full(len(forced), side))
        assert loop.estimate.contains(parameters)
        if len(taken) >= samples:
            break
    assert len(taken) >= samples
    assert plant.use <= 1
    assert [sample.cause for sample in taken if not sample.guaranteed] == []
    return plant, taken
