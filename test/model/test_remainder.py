"""What the affine model leaves out is bounded in every part of the ranges, and vanishes as they shrink."""

import itertools

import numpy as np
import pytest
from bench import bench

from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model import zoh
from dampc_ros.model.local import local_model, rounded_box, tangent
from dampc_ros.model.zonotope import reduce_order
from dampc_ros.rigfile.loading import read_rig

RIGS = {
    "unknown mass, lag and load": bench(parameters={"mass": {"range": [1.6, 3]}}),
    "euler": bench(
        sensor=None,
        disturbance={"bound": 1e-3, "force": None},
        model={"discretization": "euler", "friction": None, "lag": None},
    ),
    "two carts": read_rig("two_carts"),
}


def exact_step(rig, theta):
    """[A B c] of the scaled plant, straight from the physical one."""
    system, step = (
        estimation_of(rig).system,
        rig.physics.with_motors(rig.physics.matrices(rig.coordinates.physical(theta))),
    )
    step = zoh.discretize(step, rig.sample_time) if rig.continuous else step
    moved = step @ np.append(system.center, 1) - system.center[: system.states]
    return np.column_stack([step[:, :-1] * system.scale, moved]) / system.scale[: system.states, None]


def random_boxes(count, random):
    for width in (1, 0.5, 0.2, 0.05, 0.01):
        radius = width * random.uniform(0.5, 1, count)
        yield random.uniform(radius - 1, 1 - radius), radius


@pytest.mark.parametrize("name", RIGS)
def test_the_local_model_and_its_tangent_hold_the_exact_plant_in_any_box(name):
    rig, random = RIGS[name], np.random.default_rng(0)
    system, n = estimation_of(rig).system, rig.states
    for center, radius in random_boxes(system.parameters, random):
        box = tuple(center), tuple(radius)
        local, sloped = local_model(system, box), tangent(system, box)
        corners = itertools.product((-1, 1), repeat=len(center))
        for theta in center + radius * np.vstack([*corners, random.uniform(-1, 1, (8, len(center)))]):
            exact, weights = exact_step(rig, theta), np.append(1, theta)
            affine = local.nominal + np.tensordot(theta - center, system.terms[1:], 1)
            assert (np.abs(exact - affine) <= local.spread + 1e-12).all()
            left_out = (exact - np.tensordot(weights, system.terms, 1))[:n]
            assert (np.abs(left_out) <= sloped.size + 1e-12).all()
            assert (np.abs(left_out - np.tensordot(weights, sloped.terms, 1)) <= sloped.rest + 1e-12).all()


@pytest.mark.parametrize("name", RIGS)
def test_the_remainder_vanishes_with_the_set_even_far_from_the_middle(name):
    system = estimation_of(RIGS[name]).system
    center = (0.6,) * system.parameters
    spreads = [local_model(system, (center, (radius,) * len(center))).spread.sum() for radius in (0.4, 0.04, 0.0)]
    assert spreads[0] < system.remainder.largest.sum()
    assert spreads[1] < 0.1 * spreads[0]
    assert spreads[2] == 0


def test_a_rounded_box_holds_its_own_and_stays_inside_the_one_before():
    random, lower, upper, before = np.random.default_rng(0), -np.ones(50), np.ones(50), (-1, 1)
    for _ in range(60):
        cuts = random.uniform(0, 0.2, (2, 50)) * (upper - lower)
        lower, upper = lower + cuts[0], upper - cuts[1]
        center, radius = np.array(rounded_box((upper + lower) / 2, (upper - lower) / 2))
        assert ((before[0] <= center - radius) & (center - radius <= lower)).all()
        assert ((upper <= center + radius) & (center + radius <= before[1])).all()
        assert (2 * radius <= 1.07 * (upper - lower) + 2e-7).all()
        before = center - radius, center + radius


@pytest.mark.parametrize("states", [1, 2, 6])
def test_fewer_generators_hold_the_zonotope_and_much_less_than_its_box(states):
    random = np.random.default_rng(states)
    generators = random.normal(size=(states, 1)) * random.normal(size=300) + 0.03 * random.normal(size=(states, 300))
    directions = random.normal(size=(500, states))
    exact, reduced = (np.abs(directions @ each).sum(axis=1) for each in (generators, reduce_order(generators, 4)))
    assert reduce_order(generators, 4).shape == (states, 5 * states)
    box = np.abs(directions) @ np.abs(generators).sum(axis=1)
    assert (exact <= reduced * (1 + 1e-12)).all()
    assert (reduced - exact).mean() <= (box - exact).mean() / 3 + 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_generators_along_one_line_stay_as_they_are(seed):
    """A fast observer's errors are like that. The first direction then leaves only rounding errors."""
    generators = np.random.default_rng(seed).normal(size=(12, 1)) * np.append(0.5 ** np.arange(60), np.zeros(20))
    assert np.abs(reduce_order(generators, 2)).sum(axis=1) == pytest.approx(np.abs(generators).sum(axis=1))


def test_a_ringing_response_is_not_wrapped_as_it_is_reduced_at_every_step():
    """It fades by only 3% a step, so each error of the reduction is carried through dozens more."""
    random, turn = np.random.default_rng(0), np.array([[0.8, 0.55], [-0.55, 0.8]])
    transition, sources = np.kron([[1, 0.2], [0, 0.9]], turn), random.normal(size=(4, 30))
    exact = reduced = np.zeros((4, 0))
    for _ in range(150):
        exact, reduced = (
            np.hstack([transition @ exact, sources]),
            np.hstack([reduce_order(transition @ reduced), sources]),
        )
    directions = random.normal(size=(200, 4))
    ratios = np.abs(directions @ reduced).sum(axis=1) / np.abs(directions @ exact).sum(axis=1)
    assert ((ratios > 1 - 1e-9) & (ratios < 1.6)).all()
