"""Points with velocities or accelerations, against SciPy's own Hermite splines."""

import numpy as np
import pytest
from scipy.interpolate import BPoly, CubicSpline

from dampc_ros import DampcError, Loop, load_rig
from dampc_ros.loop.trajectory import Point, trajectory_reference

STEP = 0.1
TIMES = np.array([0.0, 0.73, 1.5, 1.55, 3.0])
GIVEN = np.random.default_rng(0).normal(size=(len(TIMES), 3, 2))  # values, velocities and accelerations
SECONDS = STEP * np.arange(40)
AT_REST = np.zeros((3, 2))


def followed(points, start=0.0, present=AT_REST, names="ab"):
    return trajectory_reference("ab", names, points, start, present, STEP)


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
    loop, references = Loop(rig := load_rig("two_state")), []
    loop.on_sample = lambda sample: references.append(sample.reference[0])
    loop.set_reference([0, 0])
    loop.set_trajectory([10 * rig.sample_time], [[0.01, 0]], velocities=[[0, 0]])
    for index in range(4):
        loop.update(index * rig.sample_time, [0, 0])
    assert references == pytest.approx([0, 0.00028, 0.00104, 0.00216])
    with pytest.raises(DampcError, match="accelerations must hold 1 rows of 2"):
        loop.set_trajectory([1], [[0, 0]], accelerations=[0])
