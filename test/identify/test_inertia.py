"""Learning a rope's length, while the force on the cart is far less certain than the rope's own equation."""

import numpy as np
import pytest
from nonlinear import NonlinearPlant, nonlinear

from benchmarks.internals import inside
from dampc_ros import Identifier
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.tubes.path.design import PathDesign

RIG = nonlinear("crane", parameters={"rope": {"range": [0.34, 0.56]}}, disturbance={"force": [0.6, 0.01]})


def swung(rope, seed, excess=1.0):
    """An identifier after 4 s of swinging, and each sample's (x, u). Forces and readings are at their bounds."""
    random, identifier, points = np.random.default_rng(seed), Identifier(RIG), []
    plant = NonlinearPlant(RIG, [rope], RIG.sample_time, slices=8)
    seen = plant.state.copy()
    for sample in range(100):
        x, _, swing, turning = plant.state
        command = np.array([-np.copysign(1.8, turning) * (np.hypot(swing, turning / 4.7) < 0.18) - 3 * x])
        points.append(np.append(plant.state, command))
        for _ in range(plant.slices):
            forces = -np.sign(plant.state[1::2]) if seed % 2 else random.choice([-1, 1], 2) * (sample // 9 % 3 - 1)
            plant.advance(command, forces * [1, excess])
        before, seen = seen, plant.state.copy()
        seen[RIG.signals.measured] = plant.reading(random.choice([-1, 1], 2))
        identifier.update(before, command, seen)
    assert plant.use < 1
    return identifier, np.array(points)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("rope", [0.34, 0.41, 0.56])
def test_the_truth_is_kept_and_most_of_the_range_is_ruled_out(rope, seed):
    identifier, _ = swung(rope, seed)
    assert inside(identifier).contradictions == 0
    assert identifier.estimate.contains([rope])
    assert identifier.estimate.upper - identifier.estimate.lower < 0.4 * 0.22


def test_a_force_beyond_the_bound_of_the_rope_s_equation_is_noticed():
    assert inside(swung(0.41, 1, excess=20)[0]).contradictions


def test_the_forecast_of_what_is_learned_is_of_the_right_size():
    identifier, points = swung(0.45, 0)
    design = PathDesign.of(RIG, 0, np.zeros((1, 4)), estimation_of(RIG).first_noise_model)
    signals = design.information[0] @ np.column_stack([points / RIG.scale, np.ones(len(points))]).T
    forecast = 0.22 / np.sqrt(1 + (signals**2).max(axis=0).sum())
    assert 1 / 3 < forecast / (identifier.estimate.upper - identifier.estimate.lower) < 3
