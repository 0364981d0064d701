import subprocess
import sys

import numpy as np
import pytest
from support import assert_safe, corner, mean_cost, plant_for, run

from benchmarks.internals import planner_of, simulate
from dampc_ros import Controller, DampcError, Estimate, Identifier
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.feedback.plan import section_at
from dampc_ros.model.reference import Reference
from dampc_ros.rigfile.loading import read_rig

RIG = read_rig("two_state")
# Mean costs of the prototype on seeds 0 to 7: at caution 0.1, and of the controller that knows the parameter.
PROTOTYPE = {
    "three_mass": (21.3, 20.1),
    "two_state": (27.7, 27.0),
    "two_state_idle_input": (39.4, 37.6),
    "two_state_near_limits": (99.1, 90.4),
    "two_state_weak_input": (35.8, 34.9),
}


@pytest.mark.parametrize("name", PROTOTYPE)
def test_default_cost_matches_or_beats_the_prototypes_and_is_near_knowing_the_parameter(name):
    rig = read_rig(name)
    cost = mean_cost(rig)
    known = np.mean([simulate(Controller(rig), None, plant_for(rig, seed=seed)).cost() for seed in range(8)])
    assert cost <= 1.1 * PROTOTYPE[name][0]
    assert cost <= 1.06 * min(known, PROTOTYPE[name][1])


def test_exploration_halves_the_cautious_cost():
    rig = read_rig("two_state_idle_input")
    assert mean_cost(rig, caution=1, lookahead=8) < 0.5 * mean_cost(rig, caution=1, lookahead=0)


def test_exploration_beats_certainty_equivalence_where_the_tube_blocks_the_setpoint():
    rig = read_rig("two_state_quiet_start")
    assert mean_cost(rig, 24) < 0.8 * mean_cost(rig, 24, caution=0, lookahead=0)


def test_ahead_costs_little_more_than_immediate():
    rig = read_rig("three_mass")
    assert mean_cost(rig, timing="ahead") < 1.1 * mean_cost(rig)


def test_reset_repeats_a_run_exactly():
    controller = Controller(RIG, caution=1)
    first, _, again = (simulate(controller, Identifier(RIG), plant_for(RIG, seed=seed)) for seed in (1, 2, 1))
    assert np.array_equal(first.column("input"), again.column("input"))


def test_tuning_equals_starting_so():
    changes = {"output_weight": [5, 0.1], "input_weight": [[2, 0.5], [0.5, 1]], "caution": 1, "horizon": 5}
    tuned = Controller(RIG)
    tuned.tune(**changes)
    inputs = [
        each.step([1, 0], [[-1, 1]], RIG.prior).input for each in (tuned, Controller(RIG, **changes), Controller(RIG))
    ]
    assert np.array_equal(inputs[0], inputs[1])
    assert not np.allclose(inputs[0], inputs[2], atol=0.01)
    with pytest.raises(DampcError, match="solver: cannot change"):
        tuned.tune(solver="ipopt", caution=0)
    assert planner_of(tuned).settings.caution == 1


def test_a_shrinking_horizon_ends_with_the_task():
    controller = Controller(RIG, shrink_horizon=True)
    plan = controller.step([0, 0], [[1, 1]], RIG.prior, steps_left=3).plan
    assert (len(plan.sizes), plan.invariant, section_at(plan, 4)) == (4, False, None)
    assert controller.step([0, 0], [[1, 1]], RIG.prior, steps_left=9).plan.invariant
    assert_safe(run(RIG, shrink_horizon=True, horizon=100))


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (([0, np.nan], [[0, 0]], RIG.prior), "state"),
        (([0], [[0, 0]], RIG.prior), "state"),
        (([0, 0], [[0, 0, 0]], RIG.prior), "reference"),
        (([0, 0], np.zeros((0, 2)), RIG.prior), "reference"),
        (([0, 0], [[0, np.inf]], RIG.prior), "reference"),
        (([0, 0], [[0, 0]], read_rig("cart").prior), "estimate"),
        (([0, 0], [[0, 0]], None), "estimate"),
        (([0, 0], [[0, 0]], Estimate.box([-2, -1], [1, 1], [0, 0])), "outside the initial range in 'theta1'"),
        (([0, 0], [[0, 0]], RIG.prior, -1), "steps_left"),
    ],
)
def test_bad_arguments_are_named(arguments, word):
    with pytest.raises(DampcError, match=word):
        Controller(RIG).step(*arguments)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cuation": 1}, "did you mean 'caution'"),
        ({"caution": 2}, "caution"),
        ({"lookahead": 9}, "longer than the horizon"),
        ({"horizon": 10**6}, "1000"),
        ({"output_weight": -1}, "at least 0"),
        ({"terminal_set": "offline"}, "ipopt"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(DampcError, match=words):
        Controller(RIG, **settings)


def test_the_library_loads_no_ros():
    program = "import sys, dampc_ros as d; d.Controller(d.load_rig('two_state')); sys.exit('rclpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_a_long_horizon_does_not_over_probe():
    rig = read_rig("three_mass")
    assert mean_cost(rig, 2, horizon=60) < 1.02 * mean_cost(rig, 2, horizon=60, caution=0)


def test_nothing_is_probed_when_nothing_is_left_to_learn():
    rig = read_rig("two_state_quiet_start")
    truth, inputs = rig.prior.center, []
    for estimate in (rig.prior, Estimate.box(truth - 1e-6, truth + 1e-6, truth)):
        controller = Controller(rig, caution=1)
        waiting = [controller.step([0, 0], rig.reference.window(k, 9), estimate).input for k in range(11)]
        inputs.append(np.abs(waiting).max())
    assert inputs[1] < 1e-3 < 0.1 < inputs[0]


def test_against_the_limits_it_costs_little_more_than_the_papers_program():
    rig, costs = read_rig("three_mass"), []
    values = np.outer([0, 1.04, 1.04, -1.04], estimation_of(rig).system.output_scale)
    reference = Reference(np.array([0.0, 15, 30, 55]), values, "smooth", rig.reference.steps)
    for seed in range(4):
        plant = plant_for(rig, seed=seed, true_parameters=corner(rig, seed), disturbance="bounds")
        costs.append(simulate(Controller(rig), Identifier(rig), plant, reference).cost())
    assert np.mean(costs) <= 1.15 * 95  # IPOPT's cost in `make bench`


@pytest.mark.parametrize("seed", [0, 31, 32])
def test_the_shipped_two_carts_learns(seed):
    result = run(read_rig("two_carts"), seed)
    assert_safe(result)
    assert result.summary()["set_width"] < 0.8
