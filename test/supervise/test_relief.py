"""A pilot in another process is safe alone, and a supervisor that comes back picks up from it."""

import numpy as np
import pytest
from attack import attacked
from mishaps import Scene
from nonlinear import nonlinear
from piloted import Remote

from benchmarks.internals import inside
from dampc_ros import Loop
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.supervise.relief import LEFT_ALONE, RESTARTED

RIGS = ["fast_bench", "bench", "cart", "pendulum"]


def samples(scene, seconds):
    return round(seconds / scene.rig.sample_time)


def relieved(name="fast_bench", share=-0.5, **settings):
    scene = Scene(name, readings=None if name == "fast_bench" else 10, timing="ahead", **settings)
    quick = {} if name == "fast_bench" else {"lag": 0.3, "solving": 0.3, "transit": 0.05}
    host = Remote(scene.loop, **quick)
    scene.hold(share, samples(scene, 1 if name == "fast_bench" else 2.5))
    return scene, host


def in_full_flight(name="fast_bench", target=3):
    """A run with no readings has no guarantee, and so needs a `target` that leaves some room."""
    scene, host = relieved(name)
    scene.aim(target)
    scene.run(samples(scene, 0.12))
    return scene, host


@pytest.mark.parametrize("name", RIGS)
def test_the_pilot_gives_the_commands_at_any_sample_rate(name):
    scene, host = relieved(name)
    before = host.by_pilot
    scene.hold(0.5, count := samples(scene, 1.5))
    assert (host.by_pilot - before, scene.output) == (count, pytest.approx(0.5, abs=0.04))


@pytest.mark.parametrize("seed", range(2))
def test_a_path_keeps_its_limits_under_attack_whatever_becomes_of_the_policies(seed):
    loop = Loop(nonlinear("arm", sample_time=0.005, controller={"horizon": 80, "timing": "ahead"}))
    host, random = Remote(loop, seed), np.random.default_rng(seed)

    def spoiled(order):
        damaged = order + (np.arange(len(order)) == random.integers(len(order)))
        fates = [order], [order], [], [order, order.copy()], [damaged], [order[:-1].copy()]
        return fates[random.integers(len(fates)) * (order[C.KIND] == C.POLICY)]

    host.spoiled = spoiled
    plant, records = attacked(loop, seed, samples=900)
    assert (plant.use > 0.7, host.by_pilot >= 900) == (True, True)
    assert {sample.status for sample in records} == {"optimal", "fallback"}


@pytest.mark.parametrize("name", RIGS)
def test_it_holds_the_rig_under_its_proof_until_the_supervisor_is_back(name):
    scene, host = in_full_flight(name)
    host.is_away = True
    states = scene.run(samples(scene, 2))[0]
    assert (np.abs(states).max() <= 1, states[-1, 0] > 0, np.ptp(states[-100:, 0]) < 0.03) == (True, True, True)
    assert host.manager.block.standing == C.PROVED | C.INSIDE
    host.is_away = False
    assert np.ptp(scene.run(samples(scene, 1.5))[0][:, 0]) < 0.1
    assert (scene.loop.mode, scene.loop.guaranteed, LEFT_ALONE in scene.loop.cause) == ("braking", True, True)
    scene.hold(0, samples(scene, 2.5))
    assert scene.output == pytest.approx(0, abs=0.04)


def test_a_quick_rig_that_rests_against_a_limit_leaves_it_again():
    scene = Scene("slide", readings=10, timing="ahead", simulation={"disturbance": "none"})
    Remote(scene.loop, lag=0.5, solving=2.5, transit=0.1)
    scene.hold(3, 150)
    assert 0.98 < scene.output <= 1
    scene.hold(0.5, 100)
    assert scene.output == pytest.approx(0.5, abs=0.02)


def test_a_shorter_hold_up_changes_nothing():
    scene, host = in_full_flight()
    host.is_away = True
    scene.run(samples(scene, 0.8))
    host.is_away = False
    scene.run(samples(scene, 0.5))
    assert (scene.modes <= {"tracking"}, scene.loop.guaranteed, scene.output > 0.7) == (True, True, True)


@pytest.mark.parametrize("name", ["fast_bench", "bench", "pendulum"])
def test_a_new_supervisor_picks_up_where_the_rig_is_held(name):
    scene, old = in_full_flight(name)
    scene.run(samples(scene, 1.5))
    held, scene.loop = scene.output, Loop(scene.rig, timing="ahead")
    Remote(scene.loop, lag=old.lag, solving=old.solving, transit=old.transit, manager=old.manager)
    states = scene.run(samples(scene, 2))[0]
    assert (held > 0.6, np.abs(states[:, 0] - held).max() < 0.1, np.abs(states).max() <= 1) == (True, True, True)
    assert (scene.loop.mode, scene.loop.guaranteed) == ("tracking", True)
    scene.hold(0, samples(scene, 2.5))
    assert scene.output == pytest.approx(0, abs=0.04)


@pytest.mark.parametrize("name", ["bench", "pendulum"])
def test_it_takes_over_from_a_supervisor_that_commands_by_itself(name):
    scene, host = relieved(name, command_latency=0.004)
    scene.propose = lambda: scene.rig.upper[2:]
    before = host.by_pilot
    scene.run(6)
    assert (host.by_pilot - before <= 1, scene.loop.sample.proposal is not None) == (True, True)
    host.is_away, scene.propose = True, lambda: None
    states = scene.run(100)[0]
    assert (np.abs(states).max() <= 1, np.ptp(states[-100:, 0]) < 0.03, host.by_pilot - before > 95) == (True,) * 3


def test_after_a_restart_the_old_setpoint_is_not_gone_back_to():
    scene, host = relieved(share=0.6)
    scene.gain, host.is_away = 0.0, True
    scene.run(samples(scene, 0.9))
    host.pilot.journal.clear()
    host.manager.block.start(2.0)
    scene.gain, host.is_away, scene.command = 1.0, False, np.zeros(1)
    scene.run(samples(scene, 2))
    assert (scene.loop.mode, RESTARTED in scene.loop.cause, scene.output < 0.5) == ("braking", True, True)
    scene.loop.resume()
    scene.run(samples(scene, 3))
    assert (scene.loop.guaranteed, scene.output) == (True, pytest.approx(0.6, abs=0.03))


@pytest.mark.parametrize("is_away", [False, True], ids=["watched", "alone"])
def test_with_no_readings_it_goes_by_the_plan_and_then_eases_off(is_away):
    scene, host = in_full_flight(target=0.8)
    feedback = inside(scene.loop).authority.control.feedback
    while feedback.course()[0][-1, 0] < scene.middle[0] + 0.7 * scene.travel[0]:  # a first plan may go only part way
        scene.run(1)
        assert scene.time < 12
    scene.alter, host.is_away = lambda _: None, is_away
    states, commands = scene.run(samples(scene, 2.5))
    assert (np.abs(states).max() <= 1, states[:, 0].max() > 0.5, commands[-1, 0]) == (True, True, pytest.approx(0))
    assert is_away or (scene.loop.mode, scene.loop.guaranteed) == ("stale", False)


def test_alone_it_steers_on_after_a_hold_up_of_its_manager():
    scene, host = relieved(share=0.6)
    host.is_away, serve, host._serve = True, host._serve, lambda *_: None
    scene.run(50)
    host._serve, before = serve, host.by_pilot
    scene.run(1000)
    assert (host.by_pilot - before > 990, scene.output) == (True, pytest.approx(0.6, abs=0.05))


@pytest.mark.parametrize("count", [1, 10, 40, 100])
def test_a_gap_takes_the_guarantee_for_a_while(count):
    scene, _ = in_full_flight()
    scene.alter = lambda _: None
    scene.run(count)
    scene.mend()
    assert np.abs(scene.run(samples(scene, 1.5))[0]).max() <= 1
    assert ("no command in time" in scene.causes or "no state" in scene.causes, "contradict" in scene.causes) == (
        True,
        False,
    )
    assert (scene.loop.mode, scene.loop.guaranteed, scene.output > 0.6) == ("tracking", True, True)


@pytest.mark.parametrize("name", ["fast_bench", "bench"])
def test_a_frozen_sensor_is_not_steered_by(name):
    scene, _ = in_full_flight(name, target=0.8)
    frozen = scene.plant.measure()
    scene.alter = lambda _: frozen
    assert np.abs(scene.run(samples(scene, 3))[0]).max() <= 1
    assert (scene.loop.mode in ("stale", "fault"), scene.command.tolist()) == (True, [0])


@pytest.mark.parametrize("name", ["fast_bench", "bench"])
@pytest.mark.parametrize(("mishap", "cause"), [({"gain": 0.0}, "no effect"), ({"push": 0.3}, "contradict")])
def test_a_fault_is_told(name, mishap, cause):
    scene, _ = relieved(name, 0.5)
    vars(scene).update(mishap)
    scene.run(200)
    assert cause in scene.causes


def test_a_stop_parks_the_rig_and_leaves_the_pilot_with_the_safe_command():
    scene, host = in_full_flight()
    scene.loop.park()
    assert np.abs(scene.run(samples(scene, 3))[0]).max() <= 1
    assert (scene.loop.mode, scene.command.tolist(), host.manager.block.law) == ("inactive", [0], 0)


def test_a_stop_allows_for_the_move_that_goes_on_until_its_order_acts():
    scene, _ = relieved(share=0.0)
    authority = inside(scene.loop).authority
    scene.aim(3)
    while not authority.must_park:
        scene.run(1)
        assert scene.output < 0.7
    assert not authority.stopping.must_park(authority.last, authority.rules)
