"""A pilot answers each sample, and the supervisor follows its journal whenever it gets round to that."""

import numpy as np
import pytest
from attack import attacked
from mishaps import Scene
from nonlinear import nonlinear
from piloted import Piloted
from support import corner, plant_for, variant

from benchmarks.internals import inside
from dampc_ros import Loop
from dampc_ros.supervise.health import ERROR, WARN, Health


def piloted(share=0.5, name="fast_bench"):
    scene = Scene(name, timing="ahead")
    host = Piloted(scene.loop)
    scene.hold(share, 400 if name == "fast_bench" else 100)
    assert host.pilot.is_engaged
    return scene, host


def test_the_pilot_gives_every_command_but_the_first_and_each_has_its_record():
    scene, samples = Scene("fast_bench"), []
    host, inside(scene.loop).on_sample = Piloted(scene.loop), samples.append
    scene.hold(0.5, 400).hold(-0.5, 500)
    host.shadow.catch_up()
    inside(scene.loop)._due()
    assert scene.output == pytest.approx(-0.5, abs=0.02)
    assert host.by_pilot == inside(scene.loop).authority.counts["samples"] - 1
    assert np.diff([sample.index for sample in samples]).tolist() == [1] * (len(samples) - 1)
    assert [sample.input[0] / 14 for sample in samples] == pytest.approx(np.ravel(scene.commands[-len(samples) :]))
    boxes, states = np.array([(s.tube_lower, s.tube_upper) for s in samples[:-1]]), [s.state for s in samples[1:]]
    assert ((boxes[:, 0] <= states) & (states <= boxes[:, 1]))[:, 0].all()


def test_a_start_is_not_called_guaranteed_or_lost_before_a_plan_has_proved_it():
    scene = Scene("fast_bench")
    host, supervisor = Piloted(scene.loop, solving=10), inside(scene.loop).supervisor
    while not host.pilot.is_engaged:
        scene.run(1)
    level, _, figures = Health().report(supervisor, 0.0)
    assert (scene.loop.guaranteed, level, figures["guarantee"]) == (False, WARN, "not yet")
    scene.run(150)
    assert (scene.loop.guaranteed, supervisor.authority.counts["losses"]) == (True, 0)


@pytest.mark.parametrize("seed", range(2))
def test_a_path_keeps_its_limits_under_attack_however_late_the_supervisor_is(seed):
    loop = Loop(nonlinear("arm", sample_time=0.005, controller={"horizon": 80, "timing": "ahead"}))
    host = Piloted(loop, seed, solving=8)
    plant, samples = attacked(loop, seed, samples=1500)
    assert (plant.use > 0.8, host.by_pilot >= 1500) == (True, True)
    assert {sample.status for sample in samples} == {"optimal", "fallback"}


@pytest.mark.parametrize("shape", ["polytope", "reachable"])
@pytest.mark.parametrize("seed", range(2))
def test_a_measured_state_keeps_its_limits_too(shape, seed):
    rig = variant(
        "two_state", sample_time=0.005, controller={"timing": "ahead", "tube": None, "gain": None, "tube_shape": shape}
    )
    loop, samples, command, states = Loop(rig), [], np.zeros(rig.inputs), []
    plant = plant_for(rig, seed=seed, disturbance="bounds", true_parameters=corner(rig, seed).tolist())
    host, inside(loop).on_sample = Piloted(loop, seed, lag=1, solving=1), samples.append
    for index in range(600):
        loop.set_reference(2 * rig.upper[:2] * (-1) ** (index // 150))
        answer = loop.update(index * rig.sample_time, plant.state)
        plant.advance(command := command if answer is None else answer, rig.sample_time)
        states.append(np.append(plant.state, command))
    assert 0.7 < rig.load(np.array(states)).max() <= 1
    assert np.ptp(states, axis=0)[0] > rig.upper[0]
    assert (host.by_pilot > 580, [sample.cause for sample in samples if not sample.guaranteed]) == (True, [])
    assert loop.estimate.contains(plant.parameters)
    assert rig.width(loop.estimate.lower, loop.estimate.upper) < 0.5


def test_with_no_supervisor_it_follows_the_last_policy_to_rest():
    scene, host = piloted(-0.5)
    scene.aim(3)
    scene.run(60)
    host._wakes, host._job = np.inf, None
    states = scene.run(450)[0]
    assert (np.abs(states).max() <= 1, states[-1, 0] > 0.3, np.ptp(states[-60:, 0]) < 0.02) == (True, True, True)
    host._wakes, samples = 0.0, []
    inside(scene.loop).on_sample = samples.append
    scene.run(1)
    assert [sample.input[0] / 14 for sample in samples] == pytest.approx(np.ravel(scene.commands[-len(samples) :]))
    assert (len(samples) > 450, scene.loop.guaranteed) == (True, True)
    scene.hold(0, 400)
    assert scene.output == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("samples", [1, 4, 10])
def test_a_gap_takes_the_guarantee_for_a_while_and_is_given_as_the_cause(samples):
    scene, host = piloted(-0.5)
    scene.aim(3)
    scene.run(60)
    scene.alter, before = lambda _: None, host.by_pilot
    scene.run(samples)
    scene.mend()
    scene.run(10)
    assert (scene.loop.guaranteed, "no command in time" in scene.loop.cause) == (False, True)
    assert Health().report(inside(scene.loop).supervisor, 0.0)[0] == ERROR
    assert np.abs(scene.run(400)[0]).max() <= 1
    assert (scene.output > 0.6, scene.loop.guaranteed, scene.modes) == (True, True, {"tracking", "recovering"})
    assert host.by_pilot - before >= 408 + samples


def test_readings_that_stay_away_end_in_the_safe_command_and_the_pilot_is_silent_from_then_on():
    scene, host = piloted()
    scene.alter = lambda _: None
    scene.run(900)
    before = host.by_pilot
    assert (scene.loop.mode, scene.run(20)[1].any(), host.by_pilot) == ("stale", False, before)


def test_a_false_reading_is_not_acted_on():
    scene, host = piloted()
    usual = np.abs(scene.run(20)[1]).max()
    scene.once(scene.shifted(0.4))
    assert np.abs(scene.run(200)[1]).max() < usual + 0.05
    assert (scene.loop.guaranteed, host.pilot.is_engaged) == (True, True)


@pytest.mark.parametrize("name", ["fast_bench", "bench"])
@pytest.mark.parametrize(("mishap", "cause"), [({"gain": 0.0}, "no effect"), ({"push": 0.3}, "contradict")])
def test_a_fault_is_told(name, mishap, cause):
    scene, _ = piloted(name=name)
    vars(scene).update(mishap)
    scene.run(200)
    assert cause in scene.causes


def test_proposals_a_new_horizon_and_a_stop_each_take_over_from_it():
    scene, host = piloted(name="bench")
    scene.propose = lambda: [1.0]
    scene.run(10)
    assert (host.pilot.is_engaged, scene.loop.sample.proposal.tolist()) == (False, [1.0])
    scene.propose = lambda: None
    scene.hold(0, 100)
    scene.loop.tune(horizon=inside(scene.loop).planner.horizon - 4)
    scene.hold(-0.3, 100)
    assert (host.pilot.is_engaged, scene.output) == (True, pytest.approx(-0.3, abs=0.02))
    scene.command = scene.loop.stop()
    assert (scene.command.tolist(), host.pilot.is_engaged) == ([0], False)
    assert not scene.run(10)[1].any()
