"""Two carts on one motor, with friction on both: landing on the target, and learning while they slide."""

import numpy as np
import pytest
from bench import Driver, bench
from support import plant_for

from dampc_ros import Loop

TRAVEL = 0.04
TRUTH = {"mass": 2.2, "spring": 190, "damper": 3}


def carts(**disturbance):
    return bench(
        sample_time=0.04,
        model={
            "masses": {"cart": "mass", "free": 1.2},
            "links": [
                {"between": ["wall", "cart"], "stiffness": "spring", "damping": "damper"},
                {"between": ["cart", "free"], "stiffness": 220},
                {"between": ["wall", "free"], "damping": 1},
            ],
            "outputs": ["free"],
            "load": None,
            "friction": [0.4, 0.1],
        },
        parameters={"mass": {"range": [2.18, 2.22]}, "spring": {"range": [160, 200]}, "damper": {"range": [2.9, 3.1]}},
        disturbance={"force": [0.55, 0.14]} | disturbance,
        limits={"state": {"lower": [0.11, -0.5] * 2, "upper": [0.19, 0.5] * 2}},
        controller={"horizon": 16, "timing": "ahead", "tube_shape": "reachable"},
        simulation={"true_parameters": TRUTH},
    )


@pytest.mark.parametrize("friction", [[0.4, 0.1], [0.28, 0.07], [0.52, 0.13]], ids=["as modelled", "less", "more"])
def test_the_pulled_cart_lands_on_its_target_and_the_motor_rests(friction):
    rig = carts()
    driver = Driver(Loop(rig), plant_for(rig, friction=friction))
    for target in (0.162, 0.141):
        driver.run(2.5, [target])
        outputs, samples = driver.run(1)
        assert np.abs(outputs - target).max() < 0.003 * TRAVEL
        assert np.ptp([sample.input for sample in samples]) < 0.01 * 14
    driver.assert_sound()


def test_it_rests_quietly_where_a_limit_stops_it_and_comes_back():
    rig = carts()
    driver = Driver(Loop(rig), plant_for(rig))
    driver.run(3, [0.3])
    outputs, samples = driver.run(1)
    assert outputs.min() > 0.15 + 0.5 * TRAVEL
    assert np.diff([sample.input[0] for sample in samples]).std() < 0.01 * 14
    assert abs(driver.run(2.5, [0.15])[0][-1, 0] - 0.15) < 0.003 * TRAVEL
    driver.assert_sound()


@pytest.mark.parametrize("friction", [[0.3, 0.12], [0.42, 0.05]])
def test_a_bound_for_sliding_narrows_the_set_whatever_the_friction_and_keeps_the_truth(friction):
    widths = []
    for rig in (carts(), carts(sliding=[0.03, 0.01])):
        driver = Driver(Loop(rig, command_latency=0), plant_for(rig, friction=friction))
        for target in (0.165, 0.135) * 3:
            driver.run(1, [target])
        driver.assert_sound()
        widths.append((driver.loop.estimate.upper - driver.loop.estimate.lower)[1])
    assert widths[1] < 0.8 * widths[0]
