"""Parameters with `varies: true`."""

import numpy as np
import pytest
from bench import Driver, bench
from support import plant_for, variant

from benchmarks.internals import simulate
from dampc_ros import Controller, DampcError, Identifier, Loop
from dampc_ros.design.changes import shrunk
from dampc_ros.model import zoh

PAYLOAD = bench(parameters={"mass": {"range": [2.1, 3], "varies": True}, "spring": {"range": [160, 200]}})


def test_a_payload_keeps_the_guarantee_and_the_estimate_follows_it_both_ways():
    rig = Driver(Loop(PAYLOAD), plant_for(PAYLOAD))
    for mass in (2.15, 2.95, 2.15):
        rig.run(0.047, [9])  # in full flight, and between two samples
        rig.plant.retune(np.array([mass, 180, 3]))
        for target in (9, -9, 0.17, 0.13):
            rig.run(0.4, [target])
        estimate = rig.loop.estimate
        assert estimate.center[0] == pytest.approx(mass, rel=0.05)
        assert (estimate.lower[0], estimate.upper[0]) == (2.1, 3)
    before = rig.run(0.5)[1][-1].center[0]
    assert rig.run(3)[1][-1].center[0] == before  # at rest, stiction does not pass for a weight
    rig.assert_sound()


def test_a_load_that_varies_is_followed():
    hanging = bench(
        model={"load": {"cart": "weight"}},
        parameters={"weight": {"range": [-1, 3], "varies": True}},
        simulation={"true_parameters": [2.2, 180, 3, -0.8]},
    )
    rig = Driver(Loop(hanging), plant_for(hanging))
    for weight in (-0.8, 2.8):
        rig.plant.retune(np.array([2.2, 180, 3, weight]))
        for target in (0.17, 0.13, 0.16):
            assert abs(rig.run(0.8, [target])[0][-1, 0] - target) < 1e-4
        assert rig.loop.estimate.center[3] == pytest.approx(weight, abs=0.7)
    rig.assert_sound()


def test_a_jump_at_every_sample_breaks_nothing_and_the_other_parameter_is_still_learned():
    rig = variant("two_state", parameters={"theta1": {"range": [-1, 1], "varies": True}})
    plant = plant_for(rig, true_parameters=[1, -0.9], jump_interval=0.1, disturbance="bounds")
    run = simulate(Controller(rig), Identifier(rig), plant)
    assert plant.parameters[0] != 1
    assert run.loads().max() <= 1
    assert all(sample.guaranteed and sample.lower[1] <= -0.9 <= sample.upper[1] for sample in run.samples)
    assert run.samples[-1].upper[1] < 0


def test_a_jump_within_a_sample_stays_within_what_the_model_allows():
    system, random, used = PAYLOAD.discretization.plant, np.random.default_rng(0), []
    for _ in range(300):
        point, moment, side = np.append(random.choice([-1, 1], 4), 1), random.uniform(0, 0.02), random.choice([-1, 1])
        state = point[:3] * system.scale[:3] + system.center[:3]
        for theta, seconds in ((side, moment), (-side, 0.02 - moment)):
            matrices = PAYLOAD.physics.matrices(PAYLOAD.coordinates.physical(np.array([theta, 0, 0])))
            step = zoh.discretize(PAYLOAD.physics.with_motors(matrices), seconds)
            state = step @ [*state, point[3] * system.scale[3] + system.center[3], 1]
        effects, mean = (system.terms @ point)[:, :2], side * (2 * moment / 0.02 - 1)
        left = ((state - system.center[:3]) / system.scale[:3])[:2] - effects[0] - mean * effects[1]
        used.append(np.abs(left) / (np.abs(effects[4:]).sum(axis=0) + PAYLOAD.discretization.remainder))
    assert 0.5 < np.max(used) <= 1


def test_a_set_that_narrows_a_varying_parameter_is_refused():
    narrow = shrunk(PAYLOAD, ranges=0.5).prior
    with pytest.raises(DampcError, match="varies in 'mass'"):
        Identifier(PAYLOAD).reset(narrow)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_jump_at_any_reading_under_full_force_raises_no_alarm(direction):
    rig = Driver(Loop(PAYLOAD, command_latency=0, input_change_weight=1e-9), plant_for(PAYLOAD, friction=0.5))
    before, after = [np.array([mass, 180, 3]) for mass in (2.1, 3)][::direction]
    for reading in range(1, 26, 2):
        rig.plant.retune(before)
        rig.run(0.4, [-9])
        rig.run(0.002 * reading, [9])
        rig.plant.retune(after)
        rig.run(0.3 - 0.002 * reading)
    rig.assert_sound()
    assert (np.abs(rig.errors) <= rig.error_bound).all()
