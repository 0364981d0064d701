"""A policy takes effect at its own first sample, or not at all."""

import numpy as np
import pytest
from policies import answered, follower_in_force, policy_for

from dampc_ros.feedback.follower import hand_over
from dampc_ros.feedback.runtime.layout import C


def test_it_takes_effect_exactly_at_its_first_sample():
    runtime = follower_in_force()
    assert hand_over(runtime, policy_for(runtime, 0.5, first=4)) == C.ACCEPTED
    assert [answered(runtime, index) for index in range(1, 6)] == [(0.25, True)] * 3 + [(0.5, True)] * 2


def damaged(policy, place=-5):
    policy.view(np.int64)[place] ^= 1 << 40
    return policy


FLAWED = {
    "late": (lambda runtime: policy_for(runtime, 0.5, first=0), C.LATE),
    "repeated": (lambda runtime: policy_for(runtime, 0.5, serial=1), C.REPEATED),
    "after a lost one": (lambda runtime: policy_for(runtime, 0.5, serial=9, follows=8), C.AFTER_ANOTHER_POLICY),
    "for another design": (lambda _: policy_for(follower_in_force(gain=0.1), 0.5), C.FOR_ANOTHER_RIG),
    "one bit": (lambda runtime: damaged(policy_for(runtime, 0.5)), C.DAMAGED),
    "its head": (lambda runtime: damaged(policy_for(runtime, 0.5), C.FIRST), C.DAMAGED),
    "cut short": (lambda runtime: policy_for(runtime, 0.5)[:-6], C.DAMAGED),
    "empty": (lambda _: np.zeros(0), C.DAMAGED),
    "no rows": (lambda runtime: policy_for(runtime, 0.5, rows=0), C.DAMAGED),
    "too long": (lambda runtime: policy_for(runtime, 0.5, rows=99), C.DAMAGED),
    "no number": (lambda runtime: policy_for(runtime, np.nan), C.DAMAGED),
}


@pytest.mark.parametrize(("flawed", "flaw"), FLAWED.values(), ids=FLAWED)
def test_a_flawed_one_changes_nothing_not_even_for_one_that_waits(flawed, flaw):
    runtime = follower_in_force()
    policy = flawed(runtime)
    assert hand_over(runtime, policy_for(runtime, 0.75, first=5)) == C.ACCEPTED
    assert hand_over(runtime, policy) == (C.REPEATED if flaw == C.LATE else flaw)
    assert [answered(runtime, index)[0] for index in range(1, 6)] == [0.25] * 4 + [0.75]
    alone = follower_in_force()
    assert hand_over(alone, policy) == flaw
    assert [answered(alone, index) for index in range(1, 6)] == [(0.25, True)] * 5


def test_one_whose_first_sample_is_missed_never_takes_effect():
    runtime = follower_in_force()
    hand_over(runtime, policy_for(runtime, 0.5, first=2))
    assert [answered(runtime, index) for index in (1, 3, 4)] == [(0.25, True), (0.25, False), (0.25, False)]


@pytest.mark.parametrize(("since", "is_proved"), [(0, False), (2, True)])
def test_the_proof_needs_each_sample_since_the_policy_was_asked_for(since, is_proved):
    runtime = follower_in_force()
    hand_over(runtime, policy_for(runtime, 0.5, first=4, since=since))
    assert [answered(runtime, index) for index in (2, 3, 4)][-1] == (0.5, is_proved)


@pytest.mark.parametrize("state", [0.95, np.nan])
def test_a_state_outside_the_tube_ends_the_proof(state):
    runtime = follower_in_force()
    assert [answered(runtime, 1, state), answered(runtime, 2)] == [(0.25, False)] * 2


def test_a_command_keeps_its_limits_and_then_carries_no_proof():
    runtime = follower_in_force(gain=10.0)
    assert answered(runtime, 1, 0.5) == (1.0, False)


@pytest.mark.parametrize(
    ("before", "state", "answer"), [(0, 0.05, (0.5, True)), (0, 0.2, (0.25, True)), (0.95, 0.2, (0.5, False))]
)
def test_from_outside_its_entry_it_takes_effect_only_if_there_is_no_proof_to_lose(before, state, answer):
    runtime = follower_in_force()
    entry = np.outer([-1, 1], [0.1, *np.ones(runtime.past + 1)])
    hand_over(runtime, policy_for(runtime, 0.5, first=2, follows=0, since=2, entry=entry))
    answered(runtime, 1, before)
    assert answered(runtime, 2, state) == answer


def test_a_rig_that_has_long_rested_is_eased_to_the_safe_command_from_when_its_readings_stop():
    runtime, commands = follower_in_force(), []
    runtime.fill(ending=-0.25, easing=10)
    for index in range(1, 50):
        answered(runtime, index)
    for age in range(50, 62):
        runtime.go_blind(age)
        commands.append(runtime.point[-1])
    assert (commands[0] > 0.2, np.abs(np.diff(commands)).max() < 0.1, commands[-1]) == (True, True, -0.25)
