"""The guarantee with an origin, a load, a lagging motor, unknown masses and a limit on the input's change."""

from dataclasses import replace

import numpy as np
import pytest
from bench import Driver, bench
from support import assert_safe, corner, hostile_run, plant_for, variant

from benchmarks.internals import planner_of, simulate
from dampc_ros import Controller, DesignError, Identifier, Loop, Status
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.reference import Reference

MEASURED = {"sensor": None, "disturbance": {"bound": [1e-4, 5e-3], "force": None}}
RIGS = {
    "all effects": bench(**MEASURED),
    "hanging far below its origin": bench(
        **MEASURED, model={"origin": 0.3, "load": -27}, parameters={"spring": {"range": [175, 185]}}
    ),
    "euler": bench(**MEASURED, model={"discretization": "euler", "friction": None, "lag": None}),
    "change limit": bench(**MEASURED, limits={"input_change": 4}),
    "change limit and delay": bench(
        **MEASURED, model={"lag": None}, limits={"input_change": 6}, controller={"input_delay": 1}
    ),
    "mixed limit": bench(**MEASURED, limits={"mixed": {"state": [[100, 0]], "input": [[0.1]], "offsets": 18}}),
    "state space, change limit": variant("two_state", limits={"input_change": [0.8, 0.5]}, controller={"tube": None}),
}


def far_references(rig, steps=100):
    values = estimation_of(rig).system.output_center + np.outer(
        [30, -30, 1.1, -30], estimation_of(rig).system.output_scale
    )
    return Reference(np.arange(4) * steps / 4, values, "hold", steps)


def changes(result):
    return np.abs(np.diff(result.column("input"), axis=0, prepend=0)).max(axis=0)


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("name", RIGS)
def test_no_limit_breaks_at_corner_parameters_with_disturbances_at_their_bounds(name, timing):
    rig, loads = RIGS[name], []
    controller = Controller(rig, timing=timing)
    for seed in range(3):
        plant = plant_for(
            rig,
            False,
            seed=seed,
            true_parameters=corner(rig, seed),
            disturbance="bounds",
            initial_state=rig.center[: rig.states],
        )
        result = simulate(controller, Identifier(rig), plant, far_references(rig))
        assert_safe(result)
        assert result.summary()["fallbacks"] <= 1
        assert rig.input_change is None or (changes(result) <= rig.input_change).all()
        loads.append(result.loads().max())
    assert max(loads) > 0.9


def test_the_papers_program_takes_the_new_terms_too():
    rig = bench(**MEASURED, model={"lag": None}, controller={"horizon": 5, "lookahead": 1, "solver": "ipopt"})
    plant = plant_for(rig, False, true_parameters=corner(rig, 1), disturbance="bounds")
    result = simulate(Controller(rig), Identifier(rig), plant, far_references(rig, 20))
    assert_safe(result)
    assert result.summary()["fallbacks"] == 0
    assert result.loads().max() > 0.9


def test_the_change_limit_holds_with_the_solver_off_and_in_recovery():
    rig = RIGS["state space, change limit"]
    controller, calls = Controller(rig), iter(range(10**6))
    real = planner_of(controller).solver.solve
    planner_of(controller).solver.solve = lambda *arguments: real(*arguments) if next(calls) < 22 else None
    result = hostile_run(controller, 1)
    assert_safe(result)
    assert (changes(result) <= rig.input_change).all()
    steps = [controller.step([9, -9], [[0, 0]], rig.prior) for _ in range(3)]
    assert {step.status for step in steps} == {Status.RECOVERY}
    assert (np.abs(np.diff([step.input for step in steps], axis=0, prepend=0)) <= rig.input_change).all()


def test_a_run_that_breaks_the_change_limit_counts_as_a_violation():
    rig = RIGS["state space, change limit"]
    result = hostile_run(Controller(variant("two_state")), 1)
    assert (result.summary()["violations"], replace(result, rig=rig).summary()["violations"] > 0) == (0, True)


def test_a_price_on_the_change_smooths_the_input():
    rig = RIGS["all effects"]
    travelled = [
        np.abs(
            np.diff(
                simulate(Controller(rig, input_change_weight=price), Identifier(rig), plant_for(rig, False)).column(
                    "input"
                )[:, 0]
            )
        ).sum()
        for price in (0, 0.03)
    ]
    assert travelled[1] < 0.5 * travelled[0]


def test_the_origin_moves_nothing_but_the_coordinates():
    def commands(origin):
        limits = {"state": {"lower": [origin - 0.04, -0.5], "upper": [origin + 0.04, 0.5]}}
        rig = bench(**MEASURED, model={"origin": origin}, limits=limits)
        step = Controller(rig).step([origin + 0.01, 0], [[origin + 0.012]], rig.prior)
        assert step.plan.centers[0, 0] == pytest.approx(origin + 0.01)
        assert step.plan.inputs[0] == pytest.approx(step.input)
        return step.input

    assert commands(500.0) == pytest.approx(commands(0.0), abs=1e-3)


@pytest.mark.parametrize("between_samples", [True, False])
def test_limits_hold_between_the_samples_only_if_they_are_asked_to(between_samples):
    model = {
        "continuous": True,
        "A": [[0, 1], [-100, -1]],
        "B": [[0], [100]],
        "C": [[1, 0]],
        "terms": {"theta1": {"A": [[0, 0], [1, 0]]}, "theta2": {"B": [[0], [1]]}},
    }
    rig = variant(
        "two_state",
        model=model,
        disturbance={"bound": 1e-4},
        limits={"state": [1, 4], "input": 3} | ({} if between_samples else {"between_samples": False}),
        controller={"tube": None, "setpoints": "steady", "input_weight": 0.01},
        reference=None,
    )
    driver = Driver(Loop(rig), plant_for(rig, physical=True))
    for target in (9, -9, 9):
        driver.run(1.5, [target])
    assert all(sample.guaranteed for sample in driver.samples)
    assert (driver.plant.limit_use <= 1) == between_samples


def test_a_load_that_the_motor_cannot_hold_is_named():
    with pytest.raises(DesignError, match="origin and load"):
        Controller(bench(model={"load": 40}))
