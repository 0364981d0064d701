"""Stops at speed, and recoveries from a rig that has changed."""

from collections import deque

import numpy as np
import pytest
from bench import Driver, bench
from mishaps import Scene
from support import plant_for

from dampc_ros import Loop


def at_speed(name, samples):
    scene = Scene(name, timing="ahead").hold(-0.5, 50)
    scene.aim(1.2)
    scene.run(samples)
    return scene


@pytest.mark.parametrize("name", ["bench", "arm", "crane"])
def test_a_brake_holds_the_rig_under_the_guarantee_until_it_is_released(name):
    scene = at_speed(name, 3)
    scene.said.clear()
    scene.loop.brake()
    scene.aim(0.5)
    states, _ = scene.run(70)
    assert (scene.said, scene.loop.guaranteed, scene.loop.sample.guaranteed) == (
        [("braking", "on request")],
        True,
        True,
    )
    assert np.abs(states).max() <= 1
    assert states[-1, 0] < 0.2
    assert np.ptp(states[-len(states) // 5 :, 0]) < 0.02
    scene.loop.resume()
    assert (scene.run(150)[0][-1, 0], scene.loop.mode) == (pytest.approx(0.5, abs=0.03), "tracking")


@pytest.mark.parametrize("samples", [2, 4, 6, 8])
def test_an_outage_at_any_moment_of_a_move_breaks_no_limit(samples):
    scene = at_speed("bench", samples)
    scene.alter = lambda _: None
    scene.run(15)
    scene.mend()
    scene.run(120)
    assert np.abs(np.array(scene.states)[:, 0]).max() <= 1
    assert (scene.output > 0.8, scene.loop.guaranteed) == (True, True)


def test_an_outage_that_lasts_ends_in_the_safe_command():
    scene = at_speed("bench", 6)
    scene.alter = lambda _: None
    scene.run(70)
    assert [mode for mode, _ in scene.said[-2:]] == ["braking", "stale"]
    assert scene.command.tolist() == [0]
    assert np.abs(np.array(scene.states)[:, 0]).max() <= 1


def test_stop_is_immediate_while_braking():
    scene = at_speed("bench", 4)
    scene.loop.brake()
    assert (scene.loop.stop().tolist(), scene.loop.mode) == ([0], "inactive")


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
