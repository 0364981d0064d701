"""Points with velocities or accelerations, against SciPy's own Hermite splines."""

import numpy as np
import pytest
from scipy.interpolate import BPoly, CubicSpline
from support import variant

from benchmarks.internals import inside
from dampc_ros import DampcError, Loop
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.supervise.trajectory import Point, Trajectory

STEP = 0.1
TIMES = np.array([0.0, 0.73, 1.5, 1.55, 3.0])
GIVEN = np.random.default_rng(0).normal(size=(len(TIMES), 3, 2))  # values, velocities and accelerations
SECONDS = STEP * np.arange(40)
AT_REST = np.zeros((3, 2))


def followed(points, start=0.0, present=AT_REST, names="ab"):
    trajectory = Trajectory("ab", names, points, start)
    trajectory.require_timely(0.0)
    return trajectory.reference(0.0, present, STEP)


@pytest.mark.parametrize("orders", [1, 2, 3], ids=["lines", "cubics", "quintics"])
def test_the_degree_is_that_of_what_is_given(orders):
    points = [Point(time, *rows[:orders, ::-1]) for time, rows in zip(TIMES, GIVEN, strict=True)]
    expected = BPoly.from_derivatives(TIMES, GIVEN[:, :orders])(SECONDS.clip(0, 3))
    found = followed(points, names="ba").window(0, 40)
    assert found[np.arange(40) != 15] == pytest.approx(expected[np.arange(40) != 15])
    assert (found[31:] == GIVEN[-1, 0]).all()


def test_accelerations_alone_give_the_cubic_spline_that_has_them():
    curve = CubicSpline(TIMES, GIVEN[:, 0])
    points = [Point(time, curve(time), (), curve(time, 2)) for time in TIMES]
    assert followed(points).window(0, 30) == pytest.approx(curve(SECONDS[:30]))


def test_a_piece_is_straight_unless_both_its_ends_have_velocities():
    found = followed([Point(0, [0, 0], [0, 0]), Point(1, [1, 1], [0, 0]), Point(2, [0, 0])]).window(0, 20)[:, 0]
    assert found[[2, 12]] == pytest.approx([0.104, 0.8])


def test_a_trajectory_that_is_sent_again_on_the_way_leads_in_with_no_jolt():
    whole = followed([Point(3, [1, 2], [0, 0], [0, 0])])
    present = np.vstack([whole.window(12, 1), whole.rates(12)])
    again = followed([Point(1.8, [1, 2], [0, 0], [0, 0])], present=present)
    assert again.window(0, 25) == pytest.approx(whole.window(12, 25))


def test_it_waits_at_rest_for_a_later_start():
    found = followed([Point(1, [1, 1], [0, 0])], start=0.5, present=np.ones((3, 2)) * [[0], [9], [9]]).window(0, 16)
    assert found[[0, 5, 7, 15], 0] == pytest.approx([0, 0, 0.104, 1])


def test_a_loop_takes_them_too():
    loop, references = Loop(rig := read_rig("two_state")), []
    inside(loop).on_sample = lambda sample: references.append(sample.reference[0])
    loop.set_reference([0, 0])
    loop.set_trajectory([10 * rig.sample_time], [[0.01, 0]], velocities=[[0, 0]])
    for index in range(4):
        loop.update(index * rig.sample_time, [0, 0])
    assert references == pytest.approx([0, 0.00028, 0.00104, 0.00216])
    with pytest.raises(DampcError, match="accelerations must hold 1 rows of 2"):
        loop.set_trajectory([1], [[0, 0]], accelerations=[0])


def references_of(loop, act, samples=16):
    found = []
    inside(loop).on_sample = lambda sample: found.append(sample.reference[0])
    for index in range(samples):
        act(index)
        loop.update(index * STEP, [0, 0])
    return np.array(found)


@pytest.mark.parametrize("is_repeated", [False, True])
def test_a_setpoint_is_spread_over_its_ramp_even_if_it_is_sent_again(is_repeated):
    loop, way = Loop(read_rig("two_state"), setpoint_ramp=1.0), ((np.arange(16) - 2) / 10).clip(0, 1)
    loop.set_reference([0, 0])

    def act(index):
        if index == 3 or (index > 3 and is_repeated):
            loop.set_trajectory([0], [[0.01, 0]])

    assert references_of(loop, act) == pytest.approx(0.01 * way**2 * (3 - 2 * way))


def test_the_steps_of_a_rig_file_are_spread_too_and_a_trajectory_is_not():
    points = [{"time": 0, "value": [0.01, 0]}, {"time": 0.6, "value": [0, 0]}, {"time": 0.8, "value": [0.02, 0]}]
    loop = Loop(
        variant("two_state", reference={"points": points, "interpolation": "hold"}), setpoint_ramp=0.4, hold_still=False
    )
    found = references_of(loop, lambda index: index == 12 and loop.set_trajectory([0.2], [[0, 0]]))
    assert 1e3 * found == pytest.approx([1.5625, 5, 8.4375, 10, 10, 10, 5, 0, 3.125, 10, 16.875, 20, 20, 10, 0, 0])
