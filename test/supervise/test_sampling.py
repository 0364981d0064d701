import math

import numpy as np
import pytest
from support import variant

from dampc_ros import DampcError
from dampc_ros.feedback.estimator import StateEstimator
from dampc_ros.feedback.flags import Flag
from dampc_ros.feedback.slopes import Slopes
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.supervise.joints import JointAssembler
from dampc_ros.supervise.trajectory import Point, Trajectory


def ticks(stamps, nows=None):
    estimator = StateEstimator(read_rig("cart"), DriverSettings(max_state_age=0.04))
    pairs = zip(stamps, nows or stamps, strict=True)
    return estimator.runtime, [estimator.tick() for stamp, now in pairs if estimator.runtime.offer(stamp, now)]


@pytest.mark.parametrize("period", [0.001, 0.01, 0.02])
def test_samples_are_the_states_nearest_a_sample_time_apart(period):
    stamps = 100 + period * (np.arange(2000) + np.random.default_rng(0).uniform(-0.05, 0.05, 2000))
    _, taken = ticks(stamps.tolist())
    assert [tick.index for tick in taken] == list(range(len(taken)))
    assert max(abs(tick.interval - 0.02) for tick in taken[1:]) < 0.6 * period


def test_states_that_miss_the_samples_are_those_nearest_their_times():
    _, taken = ticks((100 + 0.003 * (np.arange(2000) + np.random.default_rng(0).uniform(-0.05, 0.05, 2000))).tolist())
    assert [tick.index for tick in taken] == list(range(len(taken)))
    assert max(abs(tick.stamp - 100 - 0.02 * tick.index) for tick in taken) < 0.6 * 0.003


def test_a_gap_skips_indices_but_one_wild_stamp_does_not():
    assert [tick.index for tick in ticks([1.0, 1.02, 1.1])[1]] == [0, 1, 5]
    stamps = [1.0, 5000.0, 1.04, 1.06, 1.08, 1.1, 1.12]
    _, taken = ticks(stamps, [1.0 + 0.02 * k for k in range(7)])
    assert taken[-1].stamp == 1.12
    assert taken[-1].index < 9


@pytest.mark.parametrize(
    ("stamps", "nows", "flag"),
    [
        ([1.0, 1.0, 1.0, 1.0, 1.0], None, Flag.STAMP_REPEATS),
        ([1.0, 0.99], [1.0, 1.02], Flag.STAMP_GOES_BACK),
        ([1.0, 1.02], [1.0, 1.5], Flag.TOO_OLD),
    ],
)
def test_unfresh_states_are_no_samples(stamps, nows, flag):
    runtime, taken = ticks(stamps, nows)
    assert len(taken) == 1
    assert runtime.refusal == flag


def test_split_messages_pair_up_by_stamp_wherever_listening_began():
    assembler = JointAssembler(variant("two_carts", sample_time=0.02), ["a", "b"], False)
    states = []
    for k in range(5):
        for name in ("a", "b") if k else ("b",):
            states.append(assembler.add([name], [k], [0.0], 1 + 0.002 * k))
    assert [state[0].tolist() for state in states if state][-3:] == [[k, 0, k, 0] for k in (2, 3, 4)]


def test_velocity_is_estimated_exactly_under_constant_acceleration():
    assembler, slopes = JointAssembler(read_rig("cart"), ["a"], True), Slopes(read_rig("cart"))
    for time in np.arange(1, 1.1, 0.004):
        found = slopes.completed(assembler.add(["a"], [3 * time**2], [math.nan], time)[0], time)
    assert found[1] == pytest.approx(6 * time)


def test_a_trajectory_is_reordered_and_leads_in_from_the_present():
    trajectory = Trajectory(["a", "b"], ["b", "a"], [Point(2, [4, 2]), Point(4, [0, 0])], None)
    reference = trajectory.reference(0.0, np.zeros((3, 2)), 1.0)
    assert reference.window(0, 6).tolist() == [[0, 0], [1, 2], [2, 4], [1, 2], [0, 0], [0, 0]]


@pytest.mark.parametrize(
    ("names", "points"),
    [
        (["c"], [(0, [1])]),
        (["a", "a"], [(0, [1, 1])]),
        (["a"], [(0, [])]),
        (["a"], [(0, [math.nan])]),
        (["a"], [(1, [0]), (1, [1])]),
        (["a"], [(1, [0], [1, 1])]),
        (["a"], [(1, [0], [1], [math.inf])]),
    ],
)
def test_a_malformed_trajectory_is_refused(names, points):
    with pytest.raises(DampcError):
        Trajectory(["a"], names, [Point(*point) for point in points], None)
