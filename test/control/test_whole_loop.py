"""The proof for plant, observer and feedback as one loop, attacked with the worst forces and readings."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from attack import attacked
from bench import Driver
from observed import RIGS, ExactPlant, observed
from support import plant_for

from dampc_ros import Controller, Loop
from dampc_ros.design.designer import design_for
from dampc_ros.design.reachable import WholeLoopDesign
from dampc_ros.design.saving import load_design, save_design
from dampc_ros.errors import DampcError, DesignError
from dampc_ros.estimate.observer import Observer

SAMPLES = 120  # by then, every response of these loops has died away
SETTLING = 60  # samples, for the filter's gain


def limit_rows_over_time(rig, design, parameters, forces, errors):
    """(samples, limits): the real observer and the gain, at rest in the centre, on the exact plant.

    `forces` is (readings, slices, forced) and `errors` (readings, measured), as shares of their bounds.
    """
    n, count = rig.states, design.errors.moments.readings
    period, command = rig.sample_time / count, rig.center[n:]
    plant, observer = ExactPlant(rig, parameters, period), Observer(design.as_sensed(rig).discretization, 0, command)
    for tick in range(-SETTLING * count, 0):
        observer.update(tick * period, plant.reading(0.0))
    rows = []
    for tick, (pushes, error) in enumerate(zip(forces, errors, strict=True)):
        estimate = observer.update(tick * period, plant.reading(error)).state
        if tick % count == 0:
            command = rig.center[n:] + design.physical_gain @ (estimate - rig.center[:n])
            observer.command(command)
            rows.append(rig.limits @ (np.append(plant.state, command) - rig.center))
        for push in pushes:
            plant.advance(command, push)
    return np.array(rows)


def worst_use_at_rest(rig, design, parameters):
    """Of each limit. The loop is linear, so the worst case adds up the sizes of all its impulse responses."""
    count, slices = design.errors.moments.readings, 2 if rig.continuous else 1
    forces, errors = np.zeros((SAMPLES * count, slices, len(rig.force_bound))), np.zeros((SAMPLES * count, 1))
    undisturbed, worst = limit_rows_over_time(rig, design, parameters, forces, errors), 0.0
    for source in (forces, errors):
        for place in np.ndindex(source[:count].shape):
            source[place] = 1.0
            worst += np.abs(limit_rows_over_time(rig, design, parameters, forces, errors) - undisturbed).sum(axis=0)
            source[place] = 0.0
    return worst + undisturbed.max(axis=0)


def promised_at_rest(rig, design, radius):
    limits, system = len(rig.limits), design.system
    return (design.use_at_rest(np.full(system.parameters, radius)) * (1 - system.margins))[:limits]


@pytest.mark.parametrize("name", RIGS)
def test_with_known_parameters_the_tube_is_the_worst_case_and_little_more(name):
    rig = observed(name)
    design = design_for(rig)
    assert isinstance(design, WholeLoopDesign)
    worst, promised = worst_use_at_rest(rig, design, rig.middle), promised_at_rest(rig, design, 0.0)
    assert (worst <= promised).all()
    # A force on a mass is bounded as if that were its lightest.
    assert (worst > 0.8 * promised).all()


@pytest.mark.parametrize("name", RIGS)
def test_with_the_whole_ranges_it_holds_the_worst_case_of_both_ends(name):
    rig = observed(name)
    design = design_for(rig)
    for parameters in (rig.prior.lower, rig.prior.upper):
        assert (worst_use_at_rest(rig, design, parameters) <= promised_at_rest(rig, design, 1.0)).all()


@pytest.mark.parametrize(
    ("name", "timing", "seed"), [*itertools.product(RIGS, ["immediate"], [0, 3]), ("belt", "ahead", 1)]
)
def test_the_loop_keeps_its_limits_and_the_truth_and_comes_close(name, timing, seed):
    plant, samples = attacked(Loop(observed(name), timing=timing), seed)
    assert plant.use > 0.85
    assert np.mean([sample.status == "optimal" for sample in samples]) > 0.9


@pytest.mark.parametrize("last_solve", [5, 90])
def test_a_plan_is_followed_for_ever_with_the_solver_off(last_solve):
    loop = Loop(observed("belt"))
    solver, calls = loop.controller.planner.solver, itertools.count()
    real = solver.solve
    solver.solve = lambda *arguments: real(*arguments) if next(calls) <= last_solve else None
    samples = attacked(loop, last_solve)[1]
    assert {sample.status for sample in samples[last_solve + 2 :]} == {"fallback"}


@pytest.mark.parametrize("flip_after", [1, 8, 10])
def test_a_load_may_flip_across_its_range_at_any_rate(flip_after):
    rig = observed("belt", parameters={"load_mass": {"range": [2.1, 2.9], "varies": True}})
    attacked(Loop(rig), flip_after, flip_after=flip_after)


def test_a_driver_may_be_eight_times_as_fast_as_the_file_says():
    attacked(Loop(observed("belt")), 2, readings_per_sample=40, samples=120)


def test_one_encoder_shrinks_the_set_and_that_narrows_the_tube():
    """The forces are those of ordinary life here, as the worst ones hide the parameters."""
    ranges = {"load_mass": {"range": [2, 3.2]}, "belt": {"range": [1390, 1420]}}
    rig = observed("belt", parameters=ranges, model={"friction": [0.6, 0.2]}, disturbance={"sliding": [0.05, 0.02]})
    driver = Driver(Loop(rig), plant_for(rig, true_parameters=[2.7, 1400]))
    for target in (0.1, -0.1, 0.05, -0.12, 0.3):
        driver.run(1.0, [target])
    driver.assert_sound()
    design, learned = driver.loop.controller.design, driver.loop.estimate
    assert learned.upper[0] - learned.lower[0] < 0.5 * (rig.prior.upper[0] - rig.prior.lower[0])
    radius = np.ptp(rig.coordinates.scaled(np.array([learned.lower, learned.upper])), axis=0) / 2
    assert design.centered_set(radius).loop_gain < 0.7 * design.loop_gain


@pytest.mark.parametrize(
    "tamper",
    [
        lambda plan: {"inputs": plan.inputs + 1000},
        lambda plan: {"envelope": plan.envelope * 0.5},
        lambda plan: {"carry": np.nan},
    ],
)
def test_the_check_rejects_a_tampered_plan_and_the_loop_stays_safe(tamper):
    loop = Loop(observed("belt"))
    solver, calls = loop.controller.planner.solver, itertools.count()
    real = solver.solve

    def solve(*arguments):
        plan = real(*arguments)
        return replace(plan, **tamper(plan)) if plan and 60 <= next(calls) < 70 else plan

    solver.solve = solve
    assert any(sample.status == "fallback" for sample in attacked(loop, 0, samples=180)[1][60:72])


def test_a_controller_alone_takes_the_true_state():
    rig = observed("sampled")
    controller, plant = Controller(rig), ExactPlant(rig, rig.prior.upper, rig.sample_time)
    for _ in range(80):
        step = controller.step(plant.state, [5.0], rig.prior)
        assert step.status == "optimal"
        plant.advance(step.input, np.ones(3))
    assert 0.9 < plant.use <= 1


def test_a_design_is_saved_with_its_observer_and_checked_again(tmp_path):
    rig, path = observed("belt"), tmp_path / "design.json"
    save_design(rig, design_for(rig), path)
    saved = json.loads(path.read_text())
    assert (saved["format"], load_design(rig, path).share) == (3, pytest.approx(design_for(rig).share))
    with pytest.raises(DesignError, match="does not hold for this rig"):
        load_design(rig.shrunk(disturbance=30), path)
    for observer in (None, {"white": [1], "drift": [1, 1]}, {"white": [-1, 1], "drift": [1, 1]}):
        path.write_text(json.dumps(saved | {"observer": observer}))
        with pytest.raises(DampcError, match="observer"):
            load_design(rig, path)
