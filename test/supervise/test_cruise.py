"""Rigs with short samples, which the runtime answers by itself while the planner may be late."""

import functools
import threading

import numpy as np
import pytest
from attack import attacked
from bench import Driver, bench
from mishaps import Scene
from nonlinear import nonlinear
from support import plant_for

from benchmarks.internals import inside
from dampc_ros import Loop, SettingError
from dampc_ros.feedback import follower
from dampc_ros.supervise.job import Job


@functools.cache
def fast_arm():
    return nonlinear("arm", sample_time=0.005, controller={"horizon": 80, "timing": "ahead"})


def cruise_of(loop):
    return inside(loop).authority.control.cruise


def cruising(share=0.5, **settings):
    scene = Scene("fast_bench", **settings).hold(share, 400)
    assert cruise_of(scene.loop).is_on
    return scene


def test_few_samples_need_the_supervisor_and_fewer_a_plan(monkeypatch):
    scene, looks, plans = cruising(), [], []
    control, run = inside(scene.loop).authority.control, Job.run
    on_sample = control.on_sample
    monkeypatch.setattr(control, "on_sample", lambda *given: looks.append(1) or on_sample(*given))
    monkeypatch.setattr(Job, "run", lambda job: plans.append(job.request) or run(job))
    scene.hold(-0.5, 600)
    assert scene.output == pytest.approx(-0.5, abs=0.02)
    assert 0 < len(plans) < len(looks) < 0.15 * 600
    assert all(request.now.index > request.known.index for request in plans)
    assert scene.loop.sample.time == pytest.approx(scene.time - 0.002)


def test_looking_at_the_samples_changes_no_command():
    unseen, seen, samples = Scene("fast_bench"), Scene("fast_bench"), []
    inside(seen.loop).on_sample = samples.append
    for scene in (unseen, seen):
        scene.hold(0.5, 300).hold(-0.2, 100)
    assert np.array_equal(unseen.commands, seen.commands)
    assert np.diff([sample.index for sample in samples]).tolist() == [1] * (len(samples) - 1)
    assert [sample.input[0] / 14 for sample in samples] == pytest.approx(np.ravel(seen.commands[-len(samples) :]))


@pytest.mark.parametrize("seed", range(2))
def test_a_planner_whose_answers_are_late_lost_and_repeated_breaks_no_limit(seed, monkeypatch):
    loop, random, under_way, outcomes = Loop(fast_arm()), np.random.default_rng(seed), [], []
    supervisor, update, hand_over = inside(loop).supervisor, loop.update, follower.hand_over
    on_result = supervisor.on_result

    def unreliably(job, outcome, now):
        if not job.request.lead:
            on_result(job, outcome, now)
        else:
            copies = random.choice([0, 1, 1, 1, 2])
            under_way.extend((now + random.exponential(0.02), job, outcome) for _ in range(copies))

    def with_the_answers(time, reading):
        for answer in [each for each in under_way if each[0] <= time]:
            under_way.remove(answer)
            on_result(*answer[1:], time)
        return update(time, reading)

    def at_times_damaged(runtime, policy):
        if policy[3] and random.random() < 0.15:
            policy[random.integers(len(policy))] += 0.5
        outcomes.append(hand_over(runtime, policy))
        return outcomes[-1]

    monkeypatch.setattr(supervisor, "on_result", unreliably)
    monkeypatch.setattr(loop, "update", with_the_answers)
    monkeypatch.setattr(follower, "hand_over", at_times_damaged)
    plant, samples = attacked(loop, seed, samples=900)
    assert plant.use > 0.8
    assert np.ptp([sample.state[0] for sample in samples]) > 0.7 * (fast_arm().upper[0] - fast_arm().lower[0])
    assert len(set(outcomes)) > 1
    assert {sample.status for sample in samples} == {"optimal", "fallback"}


def test_with_no_new_plan_it_follows_the_last_to_rest_under_the_guarantee(monkeypatch):
    scene = cruising(-0.5)
    scene.aim(3)
    scene.run(30)
    monkeypatch.setattr(inside(scene.loop).supervisor, "on_result", lambda *_: None)
    states = scene.run(900)[0]
    assert np.abs(states).max() <= 1
    assert (states[-1, 0] > 0.5, np.ptp(states[-100:, 0]) < 0.01, scene.loop.guaranteed) == (True, True, True)
    assert (scene.loop.sample.status, "no new plan" in scene.loop.cause) == ("fallback", True)


def test_it_learns_from_pools_of_samples():
    scene = cruising()
    for share in (-0.6, 0.6):
        scene.hold(share, 400)
    estimate = scene.loop.estimate
    assert estimate.contains(scene.plant.parameters)
    assert estimate.upper[1] - estimate.lower[1] < 0.6 * (230 - 130)


@pytest.mark.parametrize(("mishap", "cause"), [({"gain": 0.0}, "no effect"), ({"push": 0.3}, "contradict")])
def test_a_fault_is_told(mishap, cause):
    scene = cruising()
    vars(scene).update(mishap)
    scene.run(150)
    assert cause in scene.causes


def test_it_goes_on_by_the_plan_through_an_outage_and_cruises_again():
    scene = cruising(-0.5)
    scene.aim(3)
    scene.run(40)
    scene.alter = lambda _: None
    scene.run(12)
    scene.mend()
    assert np.abs(scene.run(700)[0]).max() <= 1
    assert (scene.output > 0.6, scene.loop.guaranteed, cruise_of(scene.loop).is_on) == (True, True, True)


def test_a_brake_a_proposal_and_a_stop_each_take_over_from_it():
    scene = cruising(-0.5)
    scene.aim(0.8)
    scene.run(25)
    scene.loop.brake()
    states = scene.run(400)[0]
    assert (scene.loop.mode, scene.loop.guaranteed, np.ptp(states[-80:, 0]) < 0.02) == ("braking", True, True)
    assert scene.output < 0.7
    scene.loop.resume()
    scene.run(20)
    scene.propose = lambda: [0.5]
    scene.run(1)
    assert (cruise_of(scene.loop).is_on, scene.loop.sample.proposal.tolist()) == (False, [0.5])
    scene.propose = lambda: None
    scene.hold(0, 200)
    assert cruise_of(scene.loop).is_on
    assert (scene.loop.stop().tolist(), cruise_of(scene.loop).is_on) == ([0], False)


def test_new_limits_come_into_force_with_a_policy():
    scene = cruising(0.0)
    scene.loop.tune(state_upper=[0.17, 0.5])
    scene.hold(3, 500)
    assert 0.3 < np.array(scene.states)[:, 0].max() <= 0.5


@pytest.mark.parametrize("sample_time", [0.002, 0.02])
def test_in_the_background_no_call_waits_for_a_solve(sample_time, monkeypatch):
    rig = Scene("fast_bench").rig if sample_time < 0.01 else bench()
    loop, may_solve, run = Loop(rig, background=True), threading.Semaphore(0), Job.run
    driver, inner = Driver(loop, plant_for(rig)), inside(loop)
    monkeypatch.setattr(Job, "run", lambda job: may_solve.acquire(timeout=60) and run(job))
    for _ in range(60):  # each solve takes 20 ms of the rig's time, during which all calls return
        outputs = driver.run(0.02, [0.17])[0]
        may_solve.release(max(len(inner._solver.under_way), 1))
        for worker in (inner._solver, inner._learner):
            for future, _ in worker.under_way:
                future.result()
        while may_solve.acquire(blocking=False):
            pass
    may_solve.release(100)
    driver.assert_sound()
    assert outputs[-1, 0] == pytest.approx(0.17, abs=0.001)
    assert loop.estimate.upper[1] - loop.estimate.lower[1] < 100


def test_the_background_needs_ahead_timing():
    with pytest.raises(SettingError, match="timing"):
        Loop(bench(), background=True, timing="immediate")
