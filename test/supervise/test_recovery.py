"""Recoveries from a rig or a driver that is not as its file says."""

from collections import deque

import numpy as np
import pytest
from bench import Driver, bench
from mishaps import Scene
from support import plant_for
from worked import Bench, worked

from benchmarks.internals import inside
from dampc_ros import Loop


def test_a_rig_with_twice_its_friction_tracks_on_and_says_so():
    rig = bench()
    driver = Driver(Loop(rig), plant_for(rig, friction=1.1))
    for target in (0.17, 0.13, 0.18, 0.14, 0.175, 0.125):
        outputs, _ = driver.run(0.7, [target])
        assert outputs[-1] == pytest.approx([target], abs=5e-4)
    assert any("more friction" in sample.cause and not sample.guaranteed for sample in driver.samples)


def test_a_delay_that_the_file_does_not_know_is_named_before_a_limit_is_broken():
    rig = bench()
    loop, plant, waiting, command = Loop(rig), plant_for(rig), deque([None] * 15), np.zeros(1)
    for tick in range(1500):
        loop.set_reference([0.165 if tick < 700 else 0.135])
        waiting.append(loop.update(0.002 * tick, *plant.reading()))
        command = command if (answer := waiting.popleft()) is None else answer
        plant.advance(command, 0.002)
    assert (loop.mode, "delay" in loop.cause) == ("fault", True), loop.cause
    assert plant.limit_use <= 1


def moved_with(name, gain, delay, **settings):
    scene = Scene(name, 1, **settings).hold(-0.2, 40)
    scene.gain, scene.delay = gain, delay * scene.readings
    scene.aim(0.3)
    scene.run(60)
    return scene


@pytest.mark.parametrize("name", ["slow_cart", "cart", "bench", "crane"])
@pytest.mark.parametrize(("gain", "delay"), [(1, 1), (1, 3), (1, 6), (3, 0), (2, 1)])
def test_feedback_that_would_swing_the_rig_up_breaks_no_limit_that_letting_go_would_keep(name, gain, delay):
    scene = moved_with(name, gain, delay)
    assert (scene.loop.mode, "delay" in scene.loop.cause) == ("fault", True), scene.causes
    if (peak := np.abs(scene.states)[:, 0].max()) > 1:  # too strong a motor can do that with its first commands
        let_go = moved_with(name, gain, delay, on_guarantee_lost="stop", max_parking_time=0)
        assert peak < 1.02 * np.abs(let_go.states)[:, 0].max()


def test_without_the_checks_it_does_swing_it_past():
    assert np.abs(moved_with("slow_cart", 1, 6, check_readings=False).states)[:, 0].max() > 2


def test_a_weak_motor_is_not_taken_for_a_delay():
    assert moved_with("slow_cart", 0.2, 0).loop.cause.startswith("the commands have no effect")


def test_a_step_of_the_reference_is_taken_slowly_while_the_model_is_in_doubt():
    scene = Scene("slow_cart").hold(0)
    scene.push = 0.3
    scene.run(4)
    scene.mend()
    scene.run(2)
    scene.aim(0.7)
    slow = scene.run(12)[0][:, 1].max()
    assert (scene.loop.mode, scene.hold(0.7).output) == ("recovering", pytest.approx(0.7, abs=0.03))
    scene.aim(0)
    assert slow < 0.3 < 0.5 < -scene.run(12)[0][:, 1].min()


def test_a_rig_that_is_slowed_down_in_full_flight_is_not_pulled_back():
    scene = Scene("cart").hold(-0.5)
    scene.aim(0.6)
    scene.run(3)
    scene.kick(0.08)
    states = scene.run(25)[0]
    assert inside(scene.loop).authority.resets > 0
    assert (np.maximum.accumulate(states[:, 0]) - states[:, 0]).max() < 0.1


def filtered(scene, seconds=0.025):
    shown, share = np.zeros(1), -np.expm1(-scene.rig.sample_time / scene.readings / seconds)

    def alter(state):
        shown[:] += share * (state[1] - shown)
        return np.append(state[0], shown)

    return alter


@pytest.mark.parametrize(("name", "readings"), [("cart", None), ("cart", 10), ("pendulum", 4)])
@pytest.mark.parametrize("factor", [0, 1 / (2 * np.pi), None], ids=["zero", "in turns", "filtered"])
def test_a_false_velocity_is_set_aside_with_a_note(name, readings, factor):
    scene = Scene(name, 0, readings)
    scene.alter = filtered(scene) if factor is None else lambda state: state * [1, factor]
    for share in (0, 0.4, -0.4, 1.2, -1.2, 0.3):
        scene.aim(share)
        scene.run(70)
    assert "velocity is not the rate of its position" in scene.loop.cause
    assert not scene.loop.guaranteed  # nothing bounds the error of the velocities that stand in
    assert scene.output == pytest.approx(0.3, abs=0.03)
    assert 0.8 < np.abs(scene.states)[:, 0].max() <= np.abs(scene.states).max() <= 1


def on_an_end_stop(name, share):
    scene = Scene(name)
    edge, advance = scene.middle[0] + share * scene.travel[0], scene.plant.advance
    scene.plant.state[0] = edge

    def stopped(command, seconds):
        advance(command, seconds)
        if scene.loop.mode == "waiting" or scene.plant.state[0] > edge:
            scene.plant.state[:2] = edge, 0

    scene.plant.advance = stopped
    scene.aim(0.7)
    scene.run(20)
    assert (scene.loop.mode, "bring_inside" in scene.loop.cause) == ("waiting", True)
    scene.loop.bring_inside()
    return scene


@pytest.mark.parametrize("name", ["slow_cart", "bench", "arm", "crane"])
def test_a_joint_on_an_end_stop_is_brought_inside_gently_on_request(name):
    scene, samples = on_an_end_stop(name, 1.04), []
    inside(scene.loop).on_sample = samples.append
    states, _ = scene.run(100)
    assert np.abs(states[:, 1]).max() < 0.3
    assert (scene.output, scene.loop.guaranteed) == (pytest.approx(0.7, abs=0.03), True)
    assert not samples[0].guaranteed
    assert all(sample.state[0] < scene.rig.upper[0] for sample in samples if sample.guaranteed)


def test_one_that_is_far_outside_is_not_moved():
    scene = on_an_end_stop("slow_cart", 1.4)
    assert not scene.run(20)[1].any()
    assert "too far" in scene.loop.cause


@pytest.mark.parametrize("mishap", ["fan", "sensor"])
def test_a_process_is_spoken_of_in_its_own_terms(mishap):
    plant, loop = Bench("pipe"), Loop(worked("pipe", model={"measured": ["outlet", "inlet"]}))
    plant.hold(loop, 50, 400)
    if mishap == "fan":
        plant.rates = lambda state, power, _: (17 - state + 0.4 * power) / 80
    else:
        plant.read = lambda *_: [21, 17]
    causes = set()
    plant.run(290, lambda *reading: (loop.update(*reading), causes.add(loop.cause))[0])
    said = " ".join(causes)
    assert loop.mode in ("fault", "stale"), causes
    assert not [word for word in ("encoder", "mass", "Home", "amplifier", "motor", "push") if word in said], said
    assert ("A change of gain would explain it" if mishap == "fan" else "sensor") in said, said
