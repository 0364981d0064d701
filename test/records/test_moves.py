"""The figures of a move, against responses whose figures are known; and the reasons for a rest short of the target."""

import numpy as np
import pytest
from support import plant_for, variant

from benchmarks.internals import simulate
from dampc_ros import Controller, Identifier
from dampc_ros.records.moves import Response
from dampc_ros.records.reasons import explained_summary

TIMES = np.arange(2000) * 0.01
SINCE = (TIMES - 5).clip(0)
STEP = 1 + 2.0 * (TIMES >= 5)


def moves(values, reference=STEP, commands=0 * TIMES, horizon=100, coarseness=0.0):
    return list(Response(0, TIMES, values, reference, commands[:, None], 5.0, coarseness, horizon).moves())


def test_a_first_order_lag():
    (move,) = moves(3 - 2 * np.exp(-SINCE / 0.5), commands=0.03 * (np.arange(2000) % 2))
    assert (move.time, move.start, move.target, move.overshoot, move.rests_short) == (5, 1, 3, 0, False)
    assert (move.rise_time, move.settling_time) == pytest.approx((0.5 * np.log(9), 0.5 * np.log(50)), rel=1e-3)
    assert (move.steady_error, move.chatter) == pytest.approx((0, 0.03), abs=1e-6)


def test_a_damped_swing_downwards():
    swing = np.exp(-SINCE) * (np.cos(4 * SINCE) + np.sin(4 * SINCE) / 4)
    (move,) = moves(2 * swing - 3, -STEP)
    assert move.overshoot == pytest.approx(np.exp(-np.pi / 4), rel=1e-3)
    assert move.settling_time == pytest.approx(SINCE[np.abs(swing) > 0.02][-1], abs=0.01)


def test_a_rig_that_sets_off_early_does_not_spoil_the_move_before():
    first, second = moves(np.interp(TIMES, [0, 1, 4.5, 5.5], [0, 1, 1, 3]))
    assert (first.settling_time, first.overshoot, first.steady_error) == pytest.approx((0.98, 0, 0))
    assert (second.time, second.rise_time, second.settling_time) == pytest.approx((4.5, 0.8, 0.98))


def test_a_ramp_is_one_move_and_a_wave_is_none():
    ramp = np.interp(TIMES, [5, 7], [1, 3])
    (move,) = moves(np.interp(TIMES, [5.5, 7.5], [1, 3]), ramp)
    assert move.settling_time == pytest.approx(2.46, abs=0.011)
    assert moves(np.sin(TIMES), np.sin(TIMES)) == []


def test_a_rest_short_of_the_target_is_told_from_a_move_that_is_only_slow():
    (short,), (slow,) = moves(2.5 - 1.5 * np.exp(-SINCE / 0.5)), moves(3 - 2 * np.exp(-SINCE / 6))
    assert (short.rise_time, short.settling_time, short.steady_error) == (None, None, pytest.approx(-0.5))
    assert (short.rests_short, slow.rests_short, slow.settling_time) == (True, False, None)


def test_the_band_is_no_narrower_than_a_step_of_the_sensor():
    flickering = np.where(TIMES < 6, 1, 3 + 0.1 * (np.arange(2000) % 2))
    assert moves(flickering)[0].settling_time is None
    assert moves(flickering, coarseness=0.11)[0].settling_time == pytest.approx(1, abs=0.01)


def explained(rig, **settings):
    controller = Controller(rig, **settings)
    result = simulate(controller, Identifier(rig), plant_for(rig, disturbance="none"))
    return explained_summary(result, lambda: controller.design)["moves"]


def holding(*values, seconds=1.5):
    points = [{"time": k * seconds, "value": value} for k, value in enumerate(values)]
    return {"duration": len(values) * seconds, "points": points, "interpolation": "hold"}


@pytest.mark.parametrize("shape", ["polytope", "reachable"])
def test_the_limit_is_named_with_what_takes_the_room_before_it(shape):
    rig = variant("cart", reference=holding(0.005, 0.04, -0.04), limits={"input": {"lower": -20, "upper": 7}})
    near, pushed, pulled = explained(rig, tube_shape=shape)
    assert (near["reason"], pushed["settling_time"]) == ("", None)
    assert pushed["reason"].startswith("the upper limit of cart/input is in the way")
    assert pulled["reason"].startswith("the lower limit of cart/position is in the way")
    taken = [float(part.split()[-2]) for part in pulled["reason"].partition("taken by: ")[2].split(", ")]
    assert sum(taken) == pytest.approx(pulled["steady_error"] - 0.01, rel=0.35)


def test_a_rest_by_an_old_plan_is_named_with_the_solvers_failure():
    rig = variant("cart", reference=holding(0.005, 0.04))
    controller = Controller(rig)
    result = simulate(controller, Identifier(rig), plant_for(rig, disturbance="none"))
    for sample in result.samples[-20:]:
        sample.status, sample.cause = "fallback", "HPIPM gave NaN"
    near, far = explained_summary(result, lambda: controller.design)["moves"]
    assert (near["reason"], far["reason"]) == ("", "it rests by an old plan, as no new one came: HPIPM gave NaN")
    result.samples[-10].status = "optimal"
    assert "is in the way" in explained_summary(result, lambda: controller.design)["moves"][1]["reason"]


def test_with_no_limit_in_the_way_the_setting_is_named():
    rig = variant("cart", reference=holding(0.004), simulation={"load": 0.1})
    (move,) = explained(rig, offset_gain=0, input_weight=1e3)
    assert move["reason"].startswith("no limit is in the way: offset_gain is 0")
