import itertools
import json
import re
import time

import numpy as np
import pytest
from nonlinear import nonlinear
from scipy.optimize import linprog
from support import assert_safe, run, variant

from dampc_ros import Controller, DampcError, DesignError
from dampc_ros.design.assumptions import rank_verdict
from dampc_ros.design.changes import shrunk
from dampc_ros.design.designer import best_design, design_for
from dampc_ros.design.effort import Effort
from dampc_ros.design.saving import load_design, save_design
from dampc_ros.design.setpoints import reachable_setpoints
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.rigfile.checks import controller_settings
from dampc_ros.rigfile.loading import read_rig

HARD = {
    "two_carts": read_rig("two_carts"),
    "cart at 5 ms": variant("cart", sample_time=0.005, controller={"horizon": 40}),
    "unstable": variant("cart", parameters={"stiffness": {"range": [-120, -80]}}),
    "delay": variant("cart", controller={"input_delay": 1}),
}


def polytope_for(rig):
    return design_for(rig, controller_settings(rig, {"tube_shape": "polytope"}))


@pytest.mark.parametrize(
    "rig", [read_rig("two_state"), read_rig("three_mass"), *HARD.values()], ids=["two_state", "three_mass", *HARD]
)
def test_resting_tube_is_invariant_and_within_limits_by_separate_lps(rig):
    design = polytope_for(rig)
    system, normals, size = design.system, design.tube.normals, design.resting_size

    def largest(direction):
        return -linprog(-direction, normals, np.full(len(normals), size), bounds=(None, None)).fun

    for theta in itertools.product((-1.0, 1.0), repeat=system.parameters):
        for row in normals[design.tube.pairs]:
            assert (
                largest(row @ system.at(np.array(theta)) @ design.feedback) + np.abs(row) @ system.noise <= size + 1e-9
            )
    assert max(map(largest, system.limits @ design.feedback)) < 1


@pytest.mark.parametrize("name", HARD)
def test_hard_rigs_run_their_reference(name):
    result = run(HARD[name], seed=3)
    assert_safe(result)
    assert result.summary()["fallbacks"] < 0.02 * len(result.samples)
    errors = result.column("state") @ result.rig.output.T - result.column("reference")
    assert np.abs(errors).mean() < 0.3 * np.abs(result.column("reference")).mean()


def test_two_carts_needs_far_fewer_than_130_facets():
    assert len(polytope_for(HARD["two_carts"]).tube.normals) <= 48


def test_millimetres_give_the_same_closed_loop():
    metres = read_rig("cart")
    points = [
        {"time": point["time"], "value": [1e3 * point["value"][0]]} for point in metres.document["reference"]["points"]
    ]
    millimetres = variant(
        "cart",
        parameters={"motor_gain": {"range": [900, 1100]}},
        disturbance={"bound": [0.1, 8]},
        limits={"state": [30, 400]},
        controller={"output_weight": 0.15},
        simulation={"friction": 500, "position_resolution": 0.018, "velocity_noise": 0.5},
        reference={"points": points},
    )
    one, other = run(metres), run(millimetres)
    assert other.column("input") == pytest.approx(one.column("input"), abs=1e-3)
    assert other.cost() == pytest.approx(one.cost(), rel=1e-4)


def test_refusal_says_how_much_smaller_and_that_much_is_enough():
    with pytest.raises(DesignError, match="room") as caught:
        design_for(variant("two_state", disturbance={"bound": 1.6}))
    factor = float(re.search(r"disturbance at ([\d.]+) times", str(caught.value))[1])
    assert 0.3 < factor < 1
    assert design_for(variant("two_state", disturbance={"bound": 1.6 * factor})).safe


@pytest.mark.parametrize(
    ("changes", "assumption"),
    [
        ({"controller": {"gain": [[0, 0], [0, 0]]}}, "contraction"),
        ({"controller": {"tube": [[1, 0], [0, 1], [0, -1]]}}, "bounded tube"),
        ({"model": {"A": [[0.5, 0], [0, 1.2]], "B": [[1, 1], [0, 0]]}}, "stabilisability"),
        ({"model": {"C": [[1, 0], [2, 0]]}}, "rank"),
    ],
)
def test_unsafe_rigs_are_refused_with_the_assumption(changes, assumption):
    with pytest.raises(DesignError) as caught:
        Controller(variant("two_state", **changes))
    assert caught.value.assumption == assumption


def test_rank_verdict_sees_an_input_that_can_vanish():
    assert rank_verdict(estimation_of(read_rig("three_mass")).system, steady=True) == "holds"
    assert rank_verdict(estimation_of(read_rig("two_state_weak_input")).system, steady=True).startswith("fails")


def test_learning_widens_the_reachable_setpoints():
    design = design_for(HARD["two_carts"])
    before, after = (reachable_setpoints(design, radius)[0] for radius in (1.0, 0.0))
    assert -0.03 < after[0] < before[0] < 0 < before[1] < after[1] < 0.03


@pytest.mark.parametrize(("rig", "rougher"), [(read_rig("cart"), 20), (nonlinear("arm"), 80)], ids=["cart", "arm"])
def test_saved_design_is_checked_again(tmp_path, rig, rougher):
    path = tmp_path / "design.json"
    save_design(rig, design_for(rig), path)
    assert load_design(rig, path).share == pytest.approx(design_for(rig).share)
    with pytest.raises(DesignError, match="does not hold for this rig"):
        load_design(shrunk(rig, disturbance=rougher), path)


def test_a_saved_design_that_was_changed_is_refused(tmp_path):
    rig, path = read_rig("cart"), tmp_path / "design.json"
    save_design(rig, design_for(rig), path)
    saved = json.loads(path.read_text())
    for change, word in (({"gain": [[500, 50]]}, "contract"), ({"format": 4}, "format"), ({"tube": None}, "tube")):
        path.write_text(json.dumps(saved | change))
        with pytest.raises(DampcError, match=word):
            load_design(rig, path)


def test_the_designer_keeps_the_shape_that_holds_more():
    # With its full ranges the two shapes are close, and the winner differs between processors.
    rig = shrunk(HARD["two_carts"], ranges=0.2)
    assert design_for(rig).shape == "reachable"
    assert reachable_setpoints(design_for(rig), 0.0)[0, 1] > 1.1 * reachable_setpoints(polytope_for(rig), 0.0)[0, 1]
    assert design_for(read_rig("cart")).shape == "polytope"


def test_a_reachable_design_is_saved_as_its_gain_and_checked_again(tmp_path):
    rig, path = HARD["two_carts"], tmp_path / "design.json"
    design = design_for(rig, controller_settings(rig, {"tube_shape": "reachable"}))
    save_design(rig, design, path)
    saved, loaded = json.loads(path.read_text()), load_design(rig, path)
    assert (saved["format"], loaded.shape, loaded.share) == (2, "reachable", pytest.approx(design.share))
    with pytest.raises(DesignError, match="does not hold for this rig"):
        load_design(shrunk(rig, disturbance=5), path)
    with pytest.raises(DampcError, match="needs a polytopic tube"):
        load_design(rig, path, controller_settings(rig, {"solver": "ipopt"}))
    for change, word in (
        ({"gain": [[900, 50, 0, 0]]}, "contract"),
        ({"gain": None}, "must hold a gain"),
        ({"gain": [[1, 2]]}, "gain"),
        ({"shape": "ball"}, "shape must be"),
        ({"format": 1}, "a gain and a tube"),
    ):
        path.write_text(json.dumps(saved | change))
        with pytest.raises(DampcError, match=word):
            load_design(rig, path)


@pytest.mark.parametrize("name", ["two_carts", "heater"])
def test_a_search_that_runs_out_of_effort_ends_in_the_same_place_whatever_the_clocks_say(monkeypatch, name):
    rig, efforts = read_rig(name), [Effort(0.1), Effort(0.1), Effort(1)]
    first = best_design(rig, rig.controller, efforts[0])
    hours = itertools.count(0, 3600)
    for clock in ("monotonic", "perf_counter", "process_time", "thread_time", "time"):
        monkeypatch.setattr(time, clock, lambda: next(hours))
    again, _ = (best_design(rig, rig.controller, effort) for effort in efforts[1:])
    assert (efforts[0].is_spent, efforts[1].spent) == (True, efforts[0].spent)
    assert np.array_equal(again.gain, first.gain)
    assert (again.share, efforts[2].spent > 2 * efforts[0].spent) == (first.share, True)
