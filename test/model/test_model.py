import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import plant_for, variant

from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.reference import Reference
from dampc_ros.plan.setpoints import Setpoints
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.driver import PlantSettings, SimulatedDriver


def test_three_mass_is_the_papers_model_less_its_misprint():
    k12, k23, c12, c23, gain = theta = np.array([3.2, 5.8, 2.3, 4.5, 6.4])
    rates = np.zeros((6, 9))
    rates[0, 1] = rates[2, 3] = rates[4, 5] = 1
    rates[1] = [-k12, -c12, k12, c12, 0, 0, gain, 0, 0]
    rates[3] = [k12, c12, -k12 - k23, -c12 - c23, k23, c23, 0, gain, 0]
    rates[5] = [0, 0, k23, c23, -k23, -c23, 0, 0, gain]
    assert read_rig("three_mass").discrete(theta) == pytest.approx(np.eye(6, 9) + 0.1 * rates)


@pytest.mark.parametrize("name", ["cart", "two_carts"])
def test_zoh_remainder_bounds_the_exact_plant_and_is_not_wasteful(name):
    rig = read_rig(name)
    system, n = estimation_of(rig).system, rig.states
    added = system.noise - rig.disturbance.bounds[1] / system.scale[:n]
    errors = [
        np.abs(rig.discrete(rig.middle + rig.spread * theta) * system.scale / system.scale[:n, None] - system.at(theta))
        for theta in map(np.array, itertools.product((-1, 0.3, 1), repeat=system.parameters))
    ]
    worst = np.sum(errors, axis=2).max(axis=0)
    assert (worst <= added).all()
    assert (added <= 6 * worst).all()


def test_reference_interpolations():
    points = np.array([0.0, 4]), np.array([[0.0], [8]])
    assert Reference(*points, "hold", 9).window(3, 3).ravel().tolist() == [0, 8, 8]
    assert Reference(*points, "linear", 9).window(3, 3).ravel().tolist() == [6, 8, 8]
    assert Reference(*points, "smooth", 9).window(1, 2).ravel().tolist() == [1.25, 4]


MORE_INPUTS = {"model": {"C": [[1, 0]]}, "reference": {"points": [{"time": 0, "value": 1}]}}


@pytest.mark.parametrize(
    "rig", [read_rig("three_mass"), variant("two_state", **MORE_INPUTS)], ids=["square", "more inputs"]
)
@pytest.mark.parametrize("mode", ["steady", "dynamic"])
def test_setpoints_solve_their_equations(rig, mode):
    system, random = estimation_of(rig).system, np.random.default_rng(0)
    theta, reference = random.uniform(-1, 1, system.parameters), random.uniform(-0.1, 0.1, (7, rig.outputs))
    points = Setpoints(system, mode, 6)(theta, reference)
    states = points[:, : rig.states]
    assert states @ system.output.T / system.output_scale == pytest.approx(reference, abs=1e-7)
    following = states if mode == "steady" else np.vstack([states[1:], states[-1]])
    assert points @ system.at(theta).T == pytest.approx(following, abs=1e-7)


def test_dynamic_setpoints_stay_small_with_a_fast_zero():
    rig = variant(
        "two_state",
        model={
            "B": [[1], [1.2]],
            "C": [[1, 0]],
            "terms": {"theta1": {"A": [[0.1, 0], [0, 0]]}, "theta2": {"B": [[0.1], [0]]}},
        },
        limits={"input": 2},
        reference=MORE_INPUTS["reference"],
    )
    reference = np.append(np.zeros(8), 0.1)[:, None]
    assert np.abs(Setpoints(estimation_of(rig).system, "dynamic", 8)(np.zeros(2), reference)).max() < 1


def test_physical_plant_matches_an_ode_solver_while_it_slides():
    rig = read_rig("cart")
    plant = plant_for(rig, true_parameters=[300, 8, 1], initial_state=[0, 0.1])
    plant.advance(np.array([4.0]), 0.0333)
    exact = solve_ivp(
        lambda _, x: [x[1], (4 - 300 * x[0] - 8 * x[1] - 0.5) / 1.75], (0, 0.0333), [0, 0.1], rtol=1e-10, atol=1e-12
    )
    assert plant.state == pytest.approx(exact.y[:, -1], rel=1e-7)


def test_physical_plant_sticks_and_its_sensors_err_as_stated():
    plant = plant_for(read_rig("cart"), true_parameters=[300, 8, 1], initial_state=[0.001, 0])
    plant.advance(np.array([0.6]), 1.0)
    assert plant.state == pytest.approx([0.001, 0], abs=1e-9)
    seen = np.array([plant.measure() for _ in range(200)])
    assert seen[:, 0] == pytest.approx(56 * 1.8e-5)
    assert 4e-4 < np.abs(seen[:, 1]).max() <= 5.001e-4


def test_driver_applies_a_command_on_arrival_and_zeroes_it_on_timeout():
    rig = variant("cart", simulation={"friction": 0, "true_parameters": [300, 8, 1]})
    driver, twin = SimulatedDriver(rig, rig.simulation, PlantSettings(command_timeout=0.03)), plant_for(rig)
    driver.tick(1.0)
    driver.command([5.0], 1.002)
    for k in range(1, 13):
        driver.tick(1.0 + k * driver.period)
    twin.advance(np.array([5.0]), 0.03)
    twin.advance(np.zeros(1), 0.028)
    assert driver.period < rig.sample_time
    assert driver.plant.state == pytest.approx(twin.state)
