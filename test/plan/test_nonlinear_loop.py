"""The guarantee on the true nonlinear plant, attacked with the worst forces and readings."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from attack import attacked
from bench import Driver
from nonlinear import ARM, RIGS, nonlinear
from support import plant_for

from benchmarks.internals import planner_of
from dampc_ros import Loop
from dampc_ros.design.designer import design_for
from dampc_ros.design.setpoints import reachable_setpoints
from dampc_ros.errors import DesignError, SettingError


def with_solver(loop, changed):
    """`changed` gets the number of each solve and its plan, and gives the plan that the check will see."""
    solver, calls = planner_of(loop).solver, itertools.count()
    real = solver.solve
    solver.solve = lambda *arguments: changed(next(calls), real(*arguments))
    return loop


@pytest.mark.parametrize(("name", "seed"), [*itertools.product(RIGS, [0]), ("arm", 3), ("crane", 3)])
def test_the_loop_keeps_its_limits_and_the_truth_and_comes_close(name, seed):
    rig = nonlinear(name)
    running = rig.center[rig.states :] if name == "tanks" else None  # the pump is on before control begins
    plant, samples = attacked(Loop(rig, safe_command=running), seed)
    assert plant.use > 0.8
    assert np.mean([sample.status == "optimal" for sample in samples]) > 0.9


def test_a_payload_may_come_and_go_at_any_rate():
    rig = nonlinear("arm", parameters={"payload": {"range": [0.1, 0.3], "varies": True}})
    for flip_after in (1, 9):
        attacked(Loop(rig), flip_after, flip_after=flip_after, samples=150)


def test_a_plan_is_followed_for_ever_with_the_solver_off():
    loop = with_solver(Loop(nonlinear("arm")), lambda number, plan: plan if number <= 12 else None)
    assert {sample.status for sample in attacked(loop, 0, samples=120)[1][15:]} == {"fallback"}


@pytest.mark.parametrize(
    "tamper",
    [
        lambda plan: replace(plan, inputs=plan.inputs + 9.0, sizes=0 * plan.sizes),
        lambda plan: replace(plan, centers=plan.centers + np.array([2.5, 0.0]), sizes=0 * plan.sizes),
        lambda plan: replace(plan, centers=plan.centers * np.nan),
        lambda plan: replace(plan, gain=0.5 * plan.gain),
        lambda plan: replace(plan, stride=5),
    ],
    ids=["inputs", "path", "no numbers", "gain", "stride"],
)
def test_the_check_takes_nothing_of_a_plan_on_trust(tamper):
    def tampered(number, plan):
        return tamper(plan) if plan and 20 <= number < 40 else plan

    samples = attacked(with_solver(Loop(nonlinear("arm")), tampered), 0, samples=120)[1]
    assert sum(sample.status == "fallback" for sample in samples) >= 4  # a sample may solve several times


def test_feedback_may_run_at_every_reading_with_plans_of_longer_steps():
    rig = nonlinear("arm", sample_time=0.005, controller={"horizon": 80})
    plant, samples = attacked(loop := Loop(rig), 0, samples=480)
    assert planner_of(loop).design.stride_for(rig.controller.horizon) > 1
    assert plant.use > 0.8
    assert np.ptp([sample.state[0] for sample in samples]) > 0.9 * (rig.upper[0] - rig.lower[0])
    assert np.mean([sample.status == "optimal" for sample in samples]) > 0.5  # at the speed limit, few new plans fit


def test_a_command_may_arrive_at_any_time_within_the_stated_latency():
    rig = nonlinear("arm", driver={"latency": [0.0025, 0.01]})
    assert attacked(Loop(rig), 1, latency=(0.0025, 0.01), samples=150)[0].use > 0.8


def test_a_mode_of_thousands_of_samples_that_no_input_reaches_is_no_reason_to_refuse():
    equations = [*ARM["model"]["equations"], "60 * warmth' = 0.001 * q - warmth"]
    rig = nonlinear(
        "arm",
        model={"equations": equations, "measured": ["q", "warmth"]},
        sensor={"resolution": [4e-4, 1e-3], "error": [3e-4, 1e-3]},
        disturbance={"force": [0.1, 0.01]},
        limits={"state": ARM["limits"]["state"] | {"warmth": 1}},
    )
    assert design_for(rig).share < 0.5


def test_an_arm_starts_from_a_datasheet_with_no_weights_and_learns():
    ranges = {"payload": {"range": [0, 0.4]}, "drag": {"range": [0.03, 0.15]}}
    rig = nonlinear("arm", parameters=ranges, controller=None)
    driver = Driver(Loop(rig), plant_for(rig, true_parameters=[0.33, 0.08]))
    for target in (1.5, 0.2):
        assert driver.run(1.2, [target])[0][-1] == pytest.approx([target], abs=0.02)
    driver.assert_sound()
    assert driver.loop.estimate.upper[0] - driver.loop.estimate.lower[0] < 0.1


def test_an_arm_goes_from_hanging_to_above_the_horizontal_and_learns_its_payload():
    rig = nonlinear("arm")
    driver = Driver(Loop(rig), plant_for(rig, true_parameters=[0.27, 0.08]))
    assert driver.run(1.5, [2.2])[0][-1] == pytest.approx([2.2], abs=0.01)
    driver.assert_sound()
    assert driver.loop.estimate.upper[0] - driver.loop.estimate.lower[0] < 0.1


def test_a_file_that_asks_for_a_polytope_opens_and_its_design_says_why_there_is_none():
    rig = nonlinear("arm", controller={"tube_shape": "polytope"})
    with pytest.raises(SettingError, match=r"tube_shape.*cannot hold equations"):
        design_for(rig)


def test_an_inertia_that_may_vanish_is_refused():
    equation = "(0.01 + payload * cos(q)) * q'' = torque - drag * q'"
    with pytest.raises(DesignError, match="the factors of the highest derivatives vary so much"):
        design_for(nonlinear("arm", model={"equations": [equation]}))


def test_setpoints_beyond_a_place_that_cannot_be_passed_are_not_promised():
    """At the horizontal, the weight and the tube together need more torque than there is. Higher up they do not."""
    rig = nonlinear("arm", limits={"input": 4.2})
    design = design_for(rig)
    assert 0.8 < reachable_setpoints(design, 1.0)[0, 1] < np.pi / 2
    higher = (np.array([2.4, 0, 3.78 * np.sin(2.4)]) - rig.center) / rig.scale
    assert design.use_at_rest(np.ones(design.system.parameters), higher).max() < 1
