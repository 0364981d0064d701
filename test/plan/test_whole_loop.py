"""The proof for plant, observer and feedback as one loop, attacked with the worst forces and readings."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from attack import attacked
from bench import Driver
from observed import RIGS, ExactPlant, observed
from observer_alone import ObserverAlone
from support import plant_for

from benchmarks.internals import planner_of
from dampc_ros import Controller, Loop
from dampc_ros.design.changes import shrunk
from dampc_ros.design.designer import design_for
from dampc_ros.design.saving import load_design, save_design
from dampc_ros.errors import DampcError, DesignError
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.equations.intervals import Interval
from dampc_ros.tubes.path.design import PathDesign
from dampc_ros.tubes.path.rest import resting_tube

SAMPLES = 120  # by then, every response of these loops has died away


def limit_rows_over_time(rig, design, parameters, forces, errors):
    """(samples, limits): the real observer and the gain, at rest in the centre, on the exact plant.

    `forces` is (readings, slices, forced) and `errors` (readings, measured), as shares of their bounds.
    """
    n, count = rig.states, estimation_of(rig).readings
    period, command = rig.sample_time / count, rig.center[n:]
    plant, observer = ExactPlant(rig, parameters, period), ObserverAlone(design.estimation_for(rig), command)
    observer.update(-period, plant.reading(0.0))
    observer.observer.take_steady_gain()
    observer.observer._bound = None  # which is not under test here, and takes most of the time
    rows = []
    for tick, (pushes, error) in enumerate(zip(forces, errors, strict=True)):
        estimate = observer.update(tick * period, plant.reading(error))
        if tick % count == 0:
            command = rig.center[n:] + design.physical_gain @ (estimate - rig.center[:n])
            observer.command(command)
            rows.append(rig.limits @ (np.append(plant.state, command) - rig.center))
        for push in pushes:
            plant.advance(command, push)
    return np.array(rows)


def worst_use_at_rest(rig, design, parameters):
    """Of each limit. The loop is linear, so the worst case adds up the sizes of all its impulse responses."""
    count, slices = estimation_of(rig).readings, 2 if rig.continuous else 1
    forces, errors = np.zeros((SAMPLES * count, slices, len(rig.force_bound))), np.zeros((SAMPLES * count, 1))
    undisturbed, worst = limit_rows_over_time(rig, design, parameters, forces, errors), 0.0
    for source in (forces, errors):
        for place in np.ndindex(source[:count].shape):
            source[place] = 1.0
            worst += np.abs(limit_rows_over_time(rig, design, parameters, forces, errors) - undisturbed).sum(axis=0)
            source[place] = 0.0
    return worst + undisturbed.max(axis=0)


def promised_at_rest(rig, design, radius):
    return design.use_at_rest(np.full(design.system.parameters, radius))[: len(rig.limits)]


def in_each_tube(rig):
    """The designer's gain and observer, with one sample in a step and with three."""
    design = design_for(rig)
    longer = (replace(rig, controller=rig.controller.model_copy(update={"horizon": each})) for each in (16, 120))
    return [PathDesign.of(each, 0, design.gain, design.noise_model) for each in longer]


@pytest.mark.parametrize("name", RIGS)
def test_with_known_parameters_the_tube_is_the_worst_case_and_little_more(name):
    rig = observed(name)
    worst = worst_use_at_rest(rig, design_for(rig), rig.middle)
    promised = np.array([promised_at_rest(rig, design, 0.0) for design in in_each_tube(rig)])
    assert (worst <= promised).all()
    # The rows of the limits hold the motion between the samples too. The radii do not.
    design, known = in_each_tube(rig)[0], Interval(rig.middle, rig.middle)
    radii = resting_tube(design.closed(1), np.zeros(len(design.system.scale)), known).radii[: rig.states]
    on_states = design.system.on_states[: len(worst)]
    shares = worst[on_states] / (np.abs(design.system.limits[: len(worst), : rig.states]) @ radii)[on_states]
    assert ((shares > 0.75) & (shares <= 1 + 1e-6)).all()


@pytest.mark.parametrize("name", RIGS)
def test_with_the_whole_ranges_it_holds_the_worst_case_of_both_ends(name):
    rig = observed(name)
    promised = [promised_at_rest(rig, design, 1.0) for design in in_each_tube(rig)]
    for parameters in (rig.prior.lower, rig.prior.upper):
        assert (worst_use_at_rest(rig, design_for(rig), parameters) <= promised).all()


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
    solver, calls = planner_of(loop).solver, itertools.count()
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
    design, learned = planner_of(driver.loop).design, driver.loop.estimate
    assert learned.upper[0] - learned.lower[0] < 0.5 * (rig.prior.upper[0] - rig.prior.lower[0])
    radius = np.ptp(rig.coordinates.scaled(np.array([learned.lower, learned.upper])), axis=0) / 2
    known = design.use_at_rest(0 * radius)
    assert (design.use_at_rest(radius) - known < 0.7 * (design.resting_use - known)).all()


@pytest.mark.parametrize(
    "tamper",
    [
        lambda plan: {"inputs": plan.inputs + 1000},
        lambda plan: {"centers": plan.centers + np.array([1.0, 0, 1.0, 0])},
        lambda plan: {"inputs": plan.inputs * np.nan},
    ],
)
def test_the_check_rejects_a_tampered_plan_and_the_loop_stays_safe(tamper):
    loop = Loop(observed("belt"))
    solver, calls = planner_of(loop).solver, itertools.count()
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
    assert (saved["format"], load_design(rig, path).share) == (4, pytest.approx(design_for(rig).share))
    with pytest.raises(DesignError, match="does not hold for this rig"):
        load_design(shrunk(rig, disturbance=30), path)
    for observer in (None, {"white": [1], "drift": [1, 1]}, {"white": [-1, 1], "drift": [1, 1]}):
        path.write_text(json.dumps(saved | {"observer": observer}))
        with pytest.raises(DampcError, match="observer"):
            load_design(rig, path)


@pytest.mark.parametrize("horizon", [16, 120])
def test_a_position_that_slips_by_its_bound_stays_within_the_tube(horizon):
    """The load creeps although its velocity does not say so, and no encoder shows that."""
    rigid, slipping = (
        observed(
            "belt",
            disturbance={"force": [0.01, 0.01], "bound": [1e-9, 1e-9, slip, 1e-9]},
            controller={"horizon": horizon},
        )
        for slip in (1e-9, 1e-3)
    )
    design = design_for(rigid).moved_to(slipping, 0)
    count, n = estimation_of(slipping).readings, slipping.states
    period, command = slipping.sample_time / count, np.zeros(1)
    plant, observer = (
        ExactPlant(slipping, slipping.middle, period),
        ObserverAlone(design.estimation_for(slipping), command),
    )
    worst = np.zeros(n)
    for tick in range(SAMPLES * count):
        estimate = observer.update(tick * period, plant.reading(0.0))
        observer.observer.take_steady_gain()
        if tick % count == 0:
            observer.command(command := design.physical_gain @ estimate)
        for _ in range(plant.slices):
            plant.state[2] += np.sign(plant.state[2] + 1e-12) * 1e-3 / count / plant.slices
            plant.advance(command, np.zeros(2))
            worst = np.maximum(worst, np.abs(plant.state) / slipping.scale[:n])
    assert promised_at_rest(rigid, design_for(rigid), 0.0)[2] < worst[2]
    assert (worst <= promised_at_rest(slipping, design, 0.0)[:n]).all()


def test_leeway_lets_a_command_move_further_from_the_law_but_not_past_a_limit():
    driver = Driver(Loop(observed("belt")), plant_for(observed("belt")))
    planner, plans = planner_of(driver.loop), []
    real = planner.solver.solve
    planner.solver.solve = lambda request, tuning: plans.append((real(request, tuning), request)) or plans[-1][0]
    driver.run(1.0, [0.0])
    (plan, request), shares = plans[-1], []
    for leeway in (0.0, 0.4):
        tube, anchor = planner.design.check(plan, replace(request, leeway=leeway))
        assert anchor.excess.max() < 0
        shares.append(tube.safe_share(anchor, 0, plan.inputs[0] + np.array([[0.0], [80.0]]), False))
    assert 3 * shares[0] < shares[1] <= 0.5
