"""A trajectory that is spliced in later, and one whose outcome is waited for."""

import numpy as np
import pytest
from mishaps import Scene

from benchmarks.internals import inside
from dampc_ros.supervise.errand import Errand, Result, Tolerances
from dampc_ros.supervise.trajectory import Point, Trajectory

NONE = np.zeros((2, 1))


def recorded(**settings):
    scene, samples = Scene("bench", **settings).hold(0), []
    inside(scene.loop).on_sample = samples.append
    return scene, samples


@pytest.mark.parametrize("ahead", [0.07, 0.5], ids=["one waits", "several wait"])
def test_a_planner_that_streams_ahead_gets_no_stop_and_go(ahead):
    scene, samples = recorded()
    began, times = scene.time + ahead, np.arange(1, 6) / 10

    def wave(time):
        return 0.15 + 0.01 * (1 - np.cos(3 * (time - began))), 0.03 * np.sin(3 * (time - began))

    for _ in range(20):
        start = scene.time + ahead
        values, rates = wave(start + times)
        scene.loop.set_trajectory(times, values[:, None], velocities=rates[:, None], start=start)
        scene.run(5)
    wanted = [wave(max(sample.time, began))[0] for sample in samples]
    assert np.ptp(wanted) > 0.019
    assert [sample.reference[0] for sample in samples] == pytest.approx(wanted, abs=1.5 * 0.02 * 0.03)  # 1.5 samples
    assert len(inside(scene.loop).authority.guidance.playback._reference.pieces) <= 2 + ahead / 0.1


@pytest.mark.parametrize("ramp", [0, 0.1])
def test_the_old_reference_runs_on_until_a_later_setpoint_and_a_sooner_one_replaces_that(ramp):
    scene, samples = recorded(setpoint_ramp=ramp)
    scene.loop.set_trajectory([2], [[0.17]])
    scene.run(5)
    scene.loop.set_trajectory([0], [[0.13]], start=scene.time + 0.8)
    scene.loop.set_trajectory([0], [[0.14]], start=scene.time + 0.41)
    scene.run(60)
    references = np.array([sample.reference[0] for sample in samples])
    assert np.diff(references[:24]) == pytest.approx(np.full(23, 2e-4))
    assert (references[33:] == 0.14).all()


def outcome(scene, points, path=NONE, goal=NONE, seconds=0.0, then=lambda errand: None):
    trajectory = Trajectory(["cart"], [], [Point(time, [value], [0]) for time, value in points], None)
    errand = Errand(inside(scene.loop).supervisor, trajectory, Tolerances(np.array(path), np.array(goal), seconds))
    result = errand.begin(scene.time)
    while result is None:
        scene.run(2)
        then(errand)
        result = errand.look(scene.time)
    return *result, errand


def test_a_goal_succeeds_once_its_time_is_up_and_the_rig_is_there():
    scene, seen = recorded()[0], []
    result, words, errand = outcome(scene, [(1, 0.17)], [[0.004], [0.06]], then=lambda each: seen.append(each.desired))
    assert (result, words, 1 <= errand.elapsed < 1.5) == (Result.SUCCESSFUL, "", True)
    assert errand.actual[0] == pytest.approx([0.17], abs=8e-4)
    assert np.nanmax(seen, axis=0).ravel() == pytest.approx([0.17, 0.03], rel=0.01)


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([(1, 0.2)], "0.2, beyond the upper limit of cart/position, 0.19"),
        ([(1, 0.1), (2, 0.15)], "the lower limit of cart/position"),
        ([(0.05, 0.17)], "the upper limit of cart/velocity"),
    ],
)
def test_one_that_the_limits_forbid_is_not_begun(points, words):
    scene, _ = recorded()
    result, said, _ = outcome(scene, points)
    assert (result, words in said) == (Result.INVALID_GOAL, True), said
    assert np.abs(scene.run(30)[0][:, 0]).max() < 0.02


def test_one_that_a_limit_holds_back_names_it():
    result, said, _ = outcome(recorded()[0], [(1, 0.18999)], goal=[[1e-5], [0]], seconds=0.5)
    assert (result, "the upper limit of cart/position holds it back" in said) == (
        Result.GOAL_TOLERANCE_VIOLATED,
        True,
    ), said


def test_the_rig_comes_to_rest_when_it_strays_from_its_path():
    scene, _ = recorded()
    result, said, _ = outcome(scene, [(2, 0.18)], path=[[1e-6], [0]])
    assert (result, said.startswith("cart is off by")) == (Result.PATH_TOLERANCE_VIOLATED, True)
    assert (np.abs(scene.run(100)[0][:, 0]).max() < 0.1, scene.loop.mode) == (True, "tracking")


@pytest.mark.parametrize(
    ("act", "words", "end"),
    [
        (lambda loop: loop.set_reference([0.14]), "a newer reference", -0.25),
        (lambda loop: loop.brake(), "braking: on request", 0),
    ],
    ids=["pre-empted", "braked"],
)
def test_it_gives_way(act, words, end):
    scene, _ = recorded()
    assert words in outcome(scene, [(2, 0.18)], then=lambda _: act(scene.loop))[1]
    scene.run(60)
    assert scene.output == pytest.approx(end, abs=0.03)


def test_none_is_begun_without_control():
    scene, _ = recorded()
    scene.loop.stop()
    assert outcome(scene, [(1, 0.16)])[:2] == (Result.INVALID_GOAL, "the controller is inactive: deactivated")
