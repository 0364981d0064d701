"""The observer's bounds, against the true state of a simulated rig."""

import itertools

import numpy as np
import pytest
from bench import Driver, bench
from observer_alone import ObserverAlone
from support import plant_for

from dampc_ros import Loop
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model import zoh

RIG = bench()
CORNERS = [list(corner) for corner in itertools.product(*zip(RIG.prior.lower, RIG.prior.upper, strict=True))]


@pytest.mark.parametrize("timing", ["immediate", "ahead"])
@pytest.mark.parametrize("truth", CORNERS, ids=str)
def test_at_any_corner_the_true_state_keeps_the_limits_and_the_truth_is_never_cut(truth, timing):
    plant = plant_for(RIG, true_parameters=truth, friction=0.5, initial_state=[0.15, 0])
    rig = Driver(Loop(RIG, timing=timing, command_latency=0, input_change_weight=1e-9), plant)
    for seconds, target in ((0.5, 9), (0.5, -9), (0.1, 9), (0.06, -9), (0.04, 9), (0.04, -9), (0.4, 0.16), (0.4, 9)):
        rig.run(seconds, [target])
    rig.assert_sound()
    assert rig.plant.limit_use > 0.9
    assert (np.abs(rig.errors) <= rig.error_bound).all()
    assert rig.loop.estimate.upper[1] - rig.loop.estimate.lower[1] < 40


def observed(rig, forces, noises):
    """The estimates and the true states at each sample, for a force and an error at each reading."""
    readings, center = round(rig.sensor.rate * rig.sample_time), rig.center
    rates = rig.physics.with_motors(rig.physics.matrices(rig.middle))
    step = zoh.discretize(np.column_stack([rates, [0, 1 / rig.middle[0], 0]]), 1 / rig.sensor.rate)
    observer, state, pairs = ObserverAlone(estimation_of(rig), center[2:]), center.copy(), []
    for k, (force, noise) in enumerate(zip(forces, noises, strict=True)):
        state = step @ [*state, center[2], 1, force]
        estimate = observer.update(k / rig.sensor.rate, state[:1] + noise)
        pairs += [(estimate, state[:2])] if (k + 1) % readings == 0 else []
    return np.array(pairs)


@pytest.mark.parametrize("entry", [0, 1], ids=["position", "velocity"])
def test_the_worst_force_and_reading_errors_just_reach_the_bounds(entry):
    transition = RIG.discrete(RIG.middle)[:, :2]

    def error_and_disturbance(inputs):
        pairs = observed(RIG, *np.pad(inputs, ((0, 0), (100, 0)))) - RIG.center[:2]
        return (pairs[-1, 1] - pairs[-1, 0])[entry], (pairs[-1, 0] - transition @ pairs[-2, 0])[entry]

    sizes = np.array([[0.5 * RIG.middle[0] / 2], [5e-6]])  # the force is bounded for the lightest mass
    responses = np.array([error_and_disturbance(each.reshape(2, 60) * sizes) for each in np.eye(120)])
    bounds = estimation_of(RIG).observer.noise_errors(RIG.discretization.force_rates, RIG.sample_time)
    for which, bound in enumerate((bounds.state, bounds.disturbance)):
        worst = error_and_disturbance(np.sign(responses[:, which]).reshape(2, 60) * sizes)[which]
        assert 0.97 < worst / (bound[entry] * RIG.scale[entry]) < 1.001


def test_a_steady_force_leaves_no_error():
    rig = bench(parameters={"damper": {"range": [30, 31]}})
    estimate, truth = observed(rig, np.full(2000, 0.4), np.zeros(2000))[-1]
    assert truth[0] - rig.center[0] == pytest.approx(0.4 / 180, rel=1e-3)
    assert estimate == pytest.approx(truth, abs=1e-8)


def test_uneven_repeated_and_wild_stamps():
    plant, random = plant_for(RIG, true_parameters=RIG.middle), np.random.default_rng(0)
    observer, time = ObserverAlone(estimation_of(RIG), np.zeros(1)), 1.7e9
    for k in range(300):
        command = np.array([4 * np.sin(k / 30)])
        observer.command(command)
        plant.advance(command, step := random.uniform(0.001, 0.003))
        seen = observer.update(time := time + step, plant.measure()[:1])
    assert abs(plant.state[1]) > 0.05
    assert (np.abs(seen - plant.state) <= estimation_of(RIG).state_error * RIG.scale[:2]).all()
    assert np.array_equal(observer.update(time - 0.001, np.array([9.0])), seen)
    assert observer.observer.ready
    observer.update(time + 1000, plant.measure()[:1])
    assert not observer.observer.ready
