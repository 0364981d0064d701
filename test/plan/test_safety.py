"""The guarantee, against everything that it allows."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import WHOLE, assert_safe, hostile_run, request_at, variant

from benchmarks.internals import planner_of
from benchmarks.rigs import chain
from dampc_ros import Controller, DesignError, Status
from dampc_ros.feedback.policy import Policy
from dampc_ros.rigfile.loading import read_rig, rig_from_data, shipped_rigs


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("name", [name for name in shipped_rigs() if read_rig(name).physics.is_linear])
def test_no_limit_breaks_on_any_shipped_rig(name, timing):
    loads = []
    for seed, (caution, reach) in enumerate(((0.1, 1e9), (1.0, 1.2), (0.0, 30))):
        result = hostile_run(Controller(read_rig(name), timing=timing, caution=caution), seed, reach)
        assert_safe(result)
        assert result.summary()["fallbacks"] <= 1
        loads.append(result.loads().max())
    assert max(loads) > 0.9  # the limits were really in play


@settings(max_examples=10)
@given(seed=st.integers(0, 2**32), n=st.integers(1, 3), m=st.integers(1, 2), p=st.integers(0, 3))
def test_no_limit_breaks_on_random_small_plants(seed, n, m, p):
    random = np.random.default_rng([seed, n, m, p])
    a = random.normal(size=(n, n))
    terms = {
        f"p{k}": {"A": 0.03 * random.normal(size=(n, n)), "B": 0.05 * random.normal(size=(n, m))} for k in range(p)
    }
    a *= random.uniform(0.3, 1.2) / np.abs(np.linalg.eigvals(a)).max()
    data = {
        "format": 1,
        "name": "random",
        "sample_time": 0.1,
        "model": {
            "type": "state_space",
            "A": a,
            "B": random.normal(size=(n, m)),
            "C": random.normal(size=(1, n)),
            "terms": terms,
        },
        "parameters": {name: {"range": [-1, random.uniform(-0.5, 1)]} for name in terms},
        "disturbance": {"bound": random.uniform(0, 0.04, n)},
        "limits": {
            "state": {"lower": -random.uniform(1, 3, n), "upper": random.uniform(1, 3, n)},
            "input": {"lower": -random.uniform(1, 3, m), "upper": random.uniform(1, 3, m)},
            "mixed": {"state": random.normal(size=(1, n)), "input": random.normal(size=(1, m)), "offsets": 2},
        },
        "controller": {
            "horizon": int(random.integers(1, 9)),
            "caution": random.random(),
            "timing": str(random.choice(["immediate", "ahead"])),
            "setpoints": str(random.choice(["steady", "dynamic"])),
            "tube_centers": str(random.choice(["free", "carried"])),
        },
    }
    try:
        controller = Controller(rig_from_data(data))
    except DesignError:
        assume(False)
    for reach in (0.9, 50):
        assert_safe(hostile_run(controller, seed, reach))


DIAMOND = {"bound": None, "normals": [[1, 1], [1, -1], [-1, 1], [-1, -1]], "offsets": [0.1, 0.12, 0.05, 0.1]}


@pytest.mark.parametrize(
    "rig",
    [
        variant("two_state", disturbance=DIAMOND, identifier={"facets": 8}),
        variant("two_state", disturbance={"bound": 0}),
        variant("two_state", parameters={"theta1": {"range": [0.5, 0.5]}}),
        variant("two_state", controller={"tube": [[1, 0], [0, 1], [-1, -1], [-1.2, 0], [0, -0.9]]}),
        variant("cart", controller={"input_delay": 2}),
        variant("cart", sample_time=0.005),
        chain(10 if WHOLE else 4),
    ],
    ids=["polytopes", "no disturbance", "known parameter", "lopsided tube", "delay", "5 ms", "a long chain"],
)
def test_no_limit_breaks_on_unusual_rigs(rig):
    assert_safe(hostile_run(Controller(rig), seed=1, reach=2))


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("fault", ["fails", "raises", "nan", "reckless"])
@pytest.mark.parametrize("start", [1, 7, 33])
def test_a_solver_that_goes_wrong_breaks_no_limit(fault, start, timing):
    controller = Controller(read_rig("three_mass"), timing=timing)
    solver, calls = planner_of(controller).solver, iter(range(10**6))
    real = solver.solve

    def faulty(request, tuning):
        plan = real(request, tuning)
        if next(calls) < start:
            return plan
        if fault == "raises":
            raise ArithmeticError("broken")
        return {
            "fails": None,
            "nan": replace(plan, inputs=plan.inputs * np.nan),
            "reckless": replace(plan, inputs=plan.inputs + 3),
        }[fault]

    solver.solve = faulty
    result = hostile_run(controller, start)
    assert_safe(result)
    assert {sample.status for sample in result.samples[start + 1 :]} == {"fallback"}


def test_nan_inside_acados_falls_back_and_then_recovers():
    rig = read_rig("two_state")
    controller, state = Controller(rig), np.zeros(2)
    first = controller.step(state, [[1, 1]], rig.prior)
    weight = planner_of(controller).solver._common.output_weight
    kept, weight[0, 0] = weight[0, 0], np.nan
    step = controller.step(first.plan.nominal[1], [[1, 1]], rig.prior)
    assert step.status is Status.FALLBACK
    weight[0, 0] = kept
    assert controller.step(step.plan.nominal[2], [[1, 1]], rig.prior).status is Status.OPTIMAL


def nudged(array, index, amount):
    array = array.copy()
    array[index] += amount
    return array


@pytest.mark.parametrize(
    ("tamper", "words"),
    [
        (lambda plan: {"centers": nudged(plan.centers, (0, 0), 1e-6)}, "first section"),
        (lambda plan: {"centers": nudged(plan.centers, (1, 0), -0.02)}, "section"),
        (lambda plan: {"inputs": nudged(plan.inputs, (0, 0), -0.3)}, "section 0"),
        (lambda plan: {"inputs": nudged(plan.inputs, (2, 1), 9)}, "breaks a limit"),
        (lambda plan: {"sizes": nudged(plan.sizes, 1, -1e-6)}, "section 0 can leave"),
        (lambda plan: {"sizes": -plan.sizes}, "negative"),
        (lambda plan: {"room": plan.room * 1.01}, "breaks a limit"),
        (lambda plan: {"centers": nudged(plan.centers, (3, 1), np.nan)}, "not a number"),
        (lambda plan: {"gain": plan.gain * 1.1}, "another gain"),
        (lambda plan: {"sizes": plan.sizes[:-1]}, "do not fit"),
        (lambda plan: {key: getattr(plan, key)[:2] for key in ("centers", "inputs", "sizes", "room")}, "not invariant"),
    ],
)
def test_the_check_rejects_a_tampered_plan(tamper, words):
    rig = read_rig("three_mass")
    controller, state = Controller(rig), np.full(6, 0.2)
    plan = controller.step(state, [[2, -1, 1]], rig.prior).plan
    request = request_at(controller.design, rig, state)
    assert isinstance(planner_of(controller).check(plan, request), Policy)
    assert words in planner_of(controller).check(replace(plan, **tamper(plan)), request)


@pytest.mark.parametrize("state", [[10, -10], [1e200, 0]])
def test_outside_the_guarantee_it_says_so_and_keeps_the_input_limits(state):
    rig = read_rig("two_state")
    controller = Controller(rig)
    step = controller.step(state, [[0, 0]], rig.prior)
    assert (step.status, step.plan) == (Status.RECOVERY, None)
    assert np.abs(step.input).max() <= 2
    assert controller.step([0, 0], [[0, 0]], rig.prior).status == "optimal"
