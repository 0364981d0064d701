"""A short part of the bench trial: two shipped rigs, and one drawn rig of another kind."""

import pytest

from benchmarks.field import learning, trial


@pytest.mark.parametrize("name", ["cart", "free:20"])
def test_from_a_rough_guess_to_closed_loop_on_mujoco(name):
    assert trial.trial(name, trial.spec_named(name)) == []


@pytest.fixture(scope="module")
def two_carts(tmp_path_factory):
    spec = trial.SHIPPED["two_carts"]
    return spec, trial.calibrated("two_carts", spec, tmp_path_factory.mktemp("two_carts"))


def test_two_carts_on_one_motor_hold_most_of_their_travel(two_carts):
    spec, rig = two_carts
    rival = trial.run(spec, trial.regulator(spec, haste=3))
    assert trial.shortfalls(trial.control(spec, rig)[0], spec.reach, 1.3 * rival.error) == []


def test_their_springs_are_learned_through_the_friction_and_that_wins_back_reach(two_carts):
    spec, rig = two_carts
    lesson = learning.learn(spec, learning.widened(rig, spec, width=0.15, seed=7))
    assert lesson.keeps_truth
    assert lesson.use <= 1
    assert max(lesson.widths.values()) <= 1 / 3
    assert lesson.reach_after > 1.25 * lesson.reach_before


def test_a_belt_with_its_only_encoder_on_the_load_is_calibrated_and_tracks(tmp_path):
    name = "belt@last"
    spec = trial.spec_named(name)
    rig, rival = trial.calibrated(name, spec, tmp_path), trial.run(spec, trial.regulator(spec, haste=3))
    assert trial.shortfalls(trial.control(spec, rig)[0], reach=0.8, error=1.5 * rival.error) == []
