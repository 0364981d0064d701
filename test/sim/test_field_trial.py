"""A short part of the bench trial: one shipped rig whole, and one drawn rig of another kind."""

import pytest

from benchmarks.field import trial


@pytest.mark.parametrize("name", ["cart", "free:20"])
def test_from_a_rough_guess_to_closed_loop_on_mujoco(name):
    assert trial.trial(name, trial.spec_named(name)) == []
