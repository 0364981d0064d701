"""`guaranteed` is true only where the proof applies, and a rig within its premises raises no alarm."""

import itertools
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from bench import Driver, bench
from exact_plants import ARM, CART, HEATER, RIGS, STAGE, TANKS
from mishaps import Scene
from support import plant_for

from benchmarks.internals import inside
from dampc_ros import Loop
from dampc_ros.rigfile.loading import read_rig


def test_the_limits_hold_between_the_samples_of_a_rig_with_no_sensor_section():
    loop = Loop(CART.rig())

    def ask(time, state):
        loop.set_reference([0.05 if time // 1.5 % 2 else -0.05])
        return loop.update(time, state[:1], state[1:])

    states = CART.run(ask, [0, 0], [0], 6)
    assert CART.use(states) <= 1
    assert np.ptp(states[:, 0]) > 0.02


@pytest.mark.parametrize(
    ("plant", "start", "target", "seconds", "error"),
    [
        (replace(ARM, period=1 / 625), [0, 0, 0], 2, 2, 0),
        (replace(ARM, period=1 / 1030), [0, 0, 0], 2, 1, 0),
        (HEATER, [21, 21], 70, 500, 0.3079),
    ],
    ids=["a faster driver", "a much faster one", "errors at their bound"],
)
def test_a_healthy_rig_keeps_its_guarantee(plant, start, target, seconds, error):
    rig = plant.rig()
    loop, shown, sign, last = Loop(rig), [], 1.0, np.inf
    loop.set_reference([target])

    def ask(time, state):
        nonlocal sign, last
        if time + plant.period / 2 > last + rig.sample_time:
            sign, last = -sign, np.inf
        command = loop.update(time, plant.read(state) + sign * error)
        last = last if command is None else time
        shown.append(loop.guaranteed)
        return command

    assert plant.use(plant.run(ask, start, [0], seconds)) <= 1
    assert all(shown[shown.index(True) :])


@pytest.mark.parametrize("slow_from", [0, 0.5])
def test_readings_that_come_at_a_tenth_of_the_rate_carry_no_guarantee(slow_from):
    loop, shown = Loop(ARM.rig()), {}
    loop.set_reference([0.5])

    def ask(time, state):
        is_read = time < slow_from or round(time / ARM.period) % 10 == 0
        command = loop.update(time, ARM.read(state)) if is_read else None
        shown[time] = loop.guaranteed
        return command

    ARM.run(ask, [0, 0, 0], [0], 1.5)
    assert any(shown.values()) == bool(slow_from)
    assert not any(holds for time, holds in shown.items() if time > slow_from + 0.1)
    assert "sensor.rate" in loop.cause


def test_nothing_is_learned_outside_the_limits():
    loop, truth = Loop(TANKS.rig()), np.array([0.210764, 0.43, 0.49])
    loop.set_reference([30])
    loop.bring_inside()
    TANKS.run(loop.update, [0, 0.6], [0], 140)
    assert ((loop.estimate.lower <= truth + 1e-9) & (truth - 1e-9 <= loop.estimate.upper)).all()
    assert loop.guaranteed


def test_a_recovery_ends_only_on_a_plan_that_was_made_since_the_loss():
    rig = bench()
    driver = Driver(loop := Loop(rig, plan_every=100), plant_for(rig))
    for target in (0.175, 0.125, 0.175):
        driver.run(1.0, [target])
    assert loop.estimate.lower[1] > 140
    driver.plant.retune(np.array([2.2, 135.0, 3.0]))
    lost, plans = [], []

    def note(sample):
        if not sample.guaranteed and not lost:
            lost.append(sample.index)
        elif sample.guaranteed and lost:
            plans.append(inside(loop).authority.control.feedback.policy.index)

    inside(loop).on_sample = note
    for target in (0.13, 0.175):
        driver.run(3, [target])
    assert min(plans) >= lost[0]


@pytest.mark.parametrize("into_the_move", range(1, 8))
def test_a_restart_counts_the_commands_that_are_under_way(into_the_move):
    loop, under_way, guaranteed = Loop(CART.rig(), input_delay=2), deque([np.zeros(1)] * 100), []
    ticks = itertools.count()

    def ask(time, state):
        loop.set_reference([0.015 if time > 1 else -0.015])
        command = loop.update(time, state[:1], state[1:])
        if next(ticks) == 500 + 50 * into_the_move:
            command = loop.stop()
            loop.resume()
        under_way.append(under_way[-1] if command is None else command)
        guaranteed.append(loop.guaranteed)
        assert loop.mode != "recovering"
        return under_way.popleft()

    states = CART.run(ask, [0, 0], [0], 3)
    assert CART.use(states[guaranteed]) <= 1
    assert (guaranteed[550 + 50 * into_the_move], guaranteed[-1]) == (False, True)


def test_a_trajectory_that_is_set_before_control_begins_keeps_to_its_start():
    loop, references = Loop(STAGE.rig()), {}
    inside(loop).on_sample = lambda sample: references.update({sample.time: sample.reference[0]})
    loop.set_trajectory([0, 2], [[0.3], [0.4]], start=0)
    STAGE.run(lambda time, state: loop.update(time, state[:1]) if time > 0.2 else None, [0.3, 0], [0.3], 1.5)
    times, values = np.array([pair for pair in references.items() if pair[0] > 0.5]).T
    assert values == pytest.approx(0.3 + 0.05 * times, abs=3e-4)


def test_a_heavy_stage_with_twice_its_friction_tracks_on_and_says_so():
    rig = read_rig(RIGS / "heavy_stage.yaml")
    driver = Driver(Loop(rig), plant_for(rig, friction=40))
    for target in (0.03, -0.03, 0.054, -0.054):
        outputs, _ = driver.run(2.5, [target])
        assert outputs[-1] == pytest.approx([target], abs=1e-3), driver.loop.cause
    assert any("more friction" in sample.cause and not sample.guaranteed for sample in driver.samples)


@pytest.mark.parametrize("name", ["bench", "cart", "arm"])
def test_an_amplifier_that_is_off_from_the_start_is_named_once_a_move_is_asked_for(name):
    scene = Scene(name)
    scene.gain = 0
    scene.run(20)
    scene.aim(0.4)
    scene.run(60)
    assert (scene.loop.guaranteed, "the commands have no effect" in scene.loop.cause) == (False, True), scene.causes
