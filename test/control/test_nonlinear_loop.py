"""The guarantee on the true nonlinear plant, attacked with the worst forces and readings."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from attack import attacked
from bench import Driver
from nonlinear import RIGS, nonlinear
from support import plant_for

from dampc_ros import Loop
from dampc_ros.design.designer import design_for
from dampc_ros.design.saving import load_design, save_design
from dampc_ros.errors import DesignError


def with_solver(loop, changed):
    """`changed` gets the number of each solve and its plan, and gives the plan that the check will see."""
    solver, calls = loop.controller.planner.solver, itertools.count()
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


def test_a_plan_and_its_schedule_are_followed_for_ever_with_the_solver_off():
    loop = with_solver(Loop(nonlinear("arm")), lambda number, plan: plan if number <= 12 else None)
    assert {sample.status for sample in attacked(loop, 0, samples=120)[1][15:]} == {"fallback"}


@pytest.mark.parametrize("change", [-1.0, np.nan])
def test_the_check_takes_no_schedule_on_trust(change):
    def tampered(number, plan):
        return replace(plan, schedule=plan.schedule + change) if plan and 20 <= number < 30 else plan

    samples = attacked(with_solver(Loop(nonlinear("arm")), tampered), 0, samples=120)[1]
    assert sum(sample.status == "fallback" for sample in samples) >= 5  # a sample may solve twice


def test_an_arm_goes_from_hanging_to_above_the_horizontal_and_learns_its_payload():
    rig = nonlinear("arm")
    driver = Driver(Loop(rig), plant_for(rig, true_parameters=[0.27, 0.08]))
    assert driver.run(1.5, [2.2])[0][-1] == pytest.approx([2.2], abs=0.01)
    driver.assert_sound()
    assert driver.loop.estimate.upper[0] - driver.loop.estimate.lower[0] < 0.1


def test_a_design_is_saved_with_the_form_of_its_curves_and_checked_again(tmp_path):
    rig, path = nonlinear("arm"), tmp_path / "design.json"
    save_design(rig, design_for(rig), path)
    saved = json.loads(path.read_text())
    assert (saved["curves"], load_design(rig, path).share) == ("scheduled", pytest.approx(design_for(rig).share))
    path.write_text(json.dumps(saved | {"curves": "bands"}))
    assert load_design(rig, path).share > 1.5 * design_for(rig).share
    with pytest.raises(DesignError, match="does not hold for this rig"):
        load_design(rig.shrunk(disturbance=80), path)


def test_an_inertia_that_may_vanish_is_refused():
    equation = "(0.01 + payload * cos(q)) * q'' = torque - drag * q'"
    with pytest.raises(DesignError, match="the factors of the highest derivatives vary so much"):
        design_for(nonlinear("arm", model={"equations": [equation]}))
