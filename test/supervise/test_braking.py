"""Stops at speed: on request, with no readings, and before the safe command."""

import numpy as np
import pytest
from mishaps import Scene, rig_named

from benchmarks.internals import inside
from dampc_ros.feedback.blind import BlindRun
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.supervise.modes import Event


def at_speed(name, samples, target=1.2):
    scene = Scene(name, timing="ahead").hold(-0.5, 35)
    scene.aim(target)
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


def test_the_first_blind_command_makes_up_for_the_old_one_having_acted_too_long():
    rig = rig_named("slow_cart")
    run = BlindRun(rig, np.zeros((4, 2)), np.array([[5.0], [3.0], [2.0], [2.0]]), SafeCommand(rig))
    assert run.advance(1.25, acting=np.array([5.0])) == pytest.approx(first := 3 - 0.25 * 2 / 0.75)
    assert run.advance(2.0, acting=np.array([first])) == pytest.approx(2)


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


def strike(scene, mishap):
    if mishap == "deactivation":
        command = scene.loop.park()
        scene.command = scene.command if command is None else command
    elif mishap == "fault":
        inside(scene.loop).authority.park(Event.FAILED, "a fault", scene.time)
    elif mishap == "outage":
        scene.alter = lambda _: None
    else:
        reading = scene.plant.measure()
        scene.alter = lambda _: reading


ENDS = {"deactivation": "inactive", "fault": "fault", "outage": "stale", "frozen": "stale"}
# A sensor that freezes at rest cannot be told from one that works.
MOMENTS = {"deactivation": (5,), "fault": (3, 9, 30), "outage": (3, 7, 14, 30), "frozen": (3, 7)}


@pytest.mark.parametrize("name", ["bench", "arm", "crane"])
@pytest.mark.parametrize(
    ("mishap", "samples"), [(mishap, samples) for mishap, moments in MOMENTS.items() for samples in moments]
)
def test_a_stop_at_any_moment_of_a_move_breaks_no_limit(name, mishap, samples):
    # Above the horizontal an arm is unstable, so with no readings it cannot be held right at its limit.
    scene = at_speed(name, samples, 0.7 if name == "arm" and ENDS[mishap] == "stale" else 1.2)
    strike(scene, mishap)
    while scene.loop.mode != ENDS[mishap] and len(scene.states) < 400 * scene.readings:
        scene.run(5)
    scene.run(50)
    assert (scene.loop.mode, scene.command.tolist()) == (ENDS[mishap], [0])
    assert np.abs(scene.states).max() <= 1


@pytest.mark.parametrize(("name", "samples"), [("bench", 5), ("arm", 30)])
def test_without_parking_the_same_stop_does_break_one(name, samples):
    scene = at_speed(name, samples)
    scene.loop.tune(max_parking_time=0)
    strike(scene, "deactivation")
    assert (scene.loop.mode, np.abs(scene.run(60)[0]).max() > 1) == ("inactive", True)


def test_an_arm_is_lowered_gently_under_the_guarantee_and_resume_calls_that_off():
    scene = at_speed("arm", 50)
    height = scene.output
    strike(scene, "deactivation")
    states, _ = scene.run(40)
    assert (scene.loop.cause, scene.loop.guaranteed) == ("parking before a stop: deactivated", True)
    assert (scene.output < height - 0.1, np.abs(states[:, 1]).max() < 0.3) == (True, True)
    scene.loop.resume()
    scene.run(100)
    assert (scene.loop.mode, scene.output) == ("tracking", pytest.approx(height, abs=0.02))


def test_parking_takes_no_longer_than_its_setting():
    scene = at_speed("arm", 50)
    scene.loop.tune(max_parking_time=10 * scene.rig.sample_time)
    strike(scene, "deactivation")
    scene.run(9)
    assert scene.loop.mode == "braking"
    scene.run(2)
    assert (scene.loop.mode, scene.command.tolist()) == ("inactive", [0])
