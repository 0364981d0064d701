"""No steady offset, no hunting, no wind-up, and a quiet motor."""

import json

import numpy as np
import pytest
from bench import Driver, bench
from command_line import dampc
from nonlinear import nonlinear
from support import plant_for, run, variant

from dampc_ros import Controller, Loop
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.plan.compensation.offset import OffsetEstimator
from dampc_ros.plan.compensation.stiction import starts_the_wrong_way
from dampc_ros.rigfile.loading import read_rig


def test_the_shipped_two_carts_rests_within_a_tenth_of_a_millimetre(tmp_path):
    assert dampc("simulate", "two_carts", "--json", "--log", "run.jsonl", cwd=tmp_path).returncode == 0
    samples = list(map(json.loads, (tmp_path / "run.jsonl").read_text().splitlines()[1:]))
    for last_half_second, setpoint in ((samples[63:75], 0.008), (samples[138:150], -0.008)):
        assert max(abs(sample["state"][2] - setpoint) for sample in last_half_second) < 1e-4


@pytest.mark.parametrize("seed", [21, 22, 23])
def test_so_it_does_for_other_parameters_and_only_with_the_estimate(seed):
    rig = read_rig("two_carts")
    at_rest = np.array([74, 149]) - rig.controller.horizon  # later, the plan sees the next move and may set off
    errors = [
        run(rig, seed, **settings).column("state")[at_rest, 2] - [0.008, -0.008]
        for settings in ({}, {"offset_gain": 0})
    ]
    assert np.abs(errors[0]).max() < 1e-4 < np.abs(errors[1]).max()


RELEASED = read_rig("cart")
CASES = {
    "released file, stiction": (RELEASED, {}, 0.012),
    "released file, load": (RELEASED, {"friction": 0.1, "load": 0.4}, -0.01),
    "released file, no friction": (RELEASED, {"friction": 0, "load": 0.4, "velocity_noise": 0}, 0.01),
    "wrong spring": (bench(), {"true_parameters": [2.4, 135, 2]}, 0.175),
    "less friction than modelled": (bench(), {"friction": 0.15}, 0.13),
    "more friction and load": (bench(disturbance={"force": 1}), {"friction": 0.6, "load": 2.3}, 0.13),
}


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("case", CASES)
def test_it_comes_to_rest_on_target_and_stays_there_quietly(case, timing):
    rig, simulation, target = CASES[case]
    driver = Driver(Loop(rig, timing=timing), plant_for(rig, **simulation))
    driver.run(2.5, [target])
    outputs, samples = driver.run(4)
    assert np.abs(outputs - target).max() < 0.002 * rig.scale[0]
    assert np.ptp(outputs) < 0.002 * rig.scale[0]
    assert np.diff([sample.input[0] for sample in samples]).std() < 0.01 * rig.scale[-1]
    assert all(sample.guaranteed for sample in driver.samples)


def test_time_spent_against_a_limit_winds_nothing_up():
    rig, returns = bench(), []
    for seconds in (1, 8):
        driver = Driver(Loop(rig), plant_for(rig))
        assert driver.run(seconds, [0.3])[0][-1, 0] > 0.186
        returns.append(driver.run(0.6, [0.15])[0])
    assert np.abs(returns[1] - returns[0]).max() < 5e-4
    assert returns[1].min() > 0.1495


def test_a_constant_disturbance_on_a_state_space_rig_leaves_no_offset():
    rig = variant("two_state", parameters={"theta1": {"range": [0.4, 0.6]}})
    errors = []
    for gain in (None, 0):
        controller, plant, state = Controller(rig, offset_gain=gain), rig.discrete(np.array([0.45, -0.3])), np.zeros(2)
        for _ in range(300):
            command = controller.step(state, [[1, 0.5]], rig.prior).input
            state = plant @ np.append(state, command) + [0.08, -0.05]
        errors.append(np.abs(state - [1, 0.5]).max())
    assert errors[0] < 1e-3 < 0.04 < errors[1]


@pytest.mark.parametrize("name", ["cart_pole", "crane", "arm", "two_carts"])
def test_friction_is_expected_against_the_way_to_the_target_unless_the_rig_balances(name):
    assert starts_the_wrong_way(read_rig(name)) == (name == "cart_pole")


def test_a_payload_that_is_picked_up_does_not_spoil_the_errors_before_it():
    rig = nonlinear("arm", parameters={"payload": {"range": [0.1, 0.3], "varies": True}})
    system, empty, laden = (
        estimation_of(rig).system,
        *(estimation_of(rig).system.with_hidden(np.array([side, 0.0])) for side in (-1, 1)),
    )
    estimator, point = OffsetEstimator(rig, system), np.array([0.3, 0.1, 0.2, 1.0])
    state = rig.discretization.flow(point[None, :-1], np.array([0.1, 0.08]), rig.sample_time)[0]
    estimator.update(None, state, np.ones((1, 1)), empty, 1.0)
    estimator.update(point, np.add(state, [0, 0.01]), np.ones((1, 1)), empty, 1.0)
    assert estimator.bias(laden) == pytest.approx(estimator.bias(empty))
    assert estimator.bias(laden) / estimator.bias(laden)[1] == pytest.approx([0, 1], abs=1e-9)
