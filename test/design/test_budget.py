"""What `dampc design` says of the travel."""

import json
from pathlib import Path

import pytest
import yaml
from bench import bench
from command_line import dampc
from observed import observed
from support import variant

from dampc_ros.design.budget import budget_of
from dampc_ros.design.designer import design_for
from dampc_ros.design.setpoints import reachable_setpoints
from dampc_ros.rigfile.loading import read_rig


@pytest.mark.parametrize("rig", [bench(), read_rig("two_carts"), read_rig("three_mass")], ids=lambda rig: rig.name)
def test_the_span_and_its_causes_add_up_to_the_travel(rig):
    design = design_for(rig)
    budget, (lower, upper) = budget_of(rig, design, 0), reachable_setpoints(design, 1.0).T
    assert budget.before == pytest.approx(upper - lower)
    assert budget.before + sum(budget.taken.values()) == pytest.approx(budget.travel)
    assert all((length >= 0).all() for length in budget.taken.values())
    assert {f"range of {name}" for name in rig.parameter_names} <= budget.taken.keys()
    assert not budget.warnings(rig)


def test_the_change_that_is_advised_gains_what_it_says():
    rig = bench()
    design = design_for(rig)
    budget = budget_of(rig, design, 0)
    assert {"sensor", "friction and other forces"} <= budget.taken.keys()
    assert "motion between samples" in budget_of(read_rig("cart"), design_for(read_rig("cart")), 0).taken
    assert budget.advice.startswith("halve the range of spring")
    narrower = bench(parameters={"spring": {"range": [155, 205]}})
    lower, upper = reachable_setpoints(design.moved_to(narrower, 0), 1.0)[0]
    promised = float(budget.advice.split()[-1])
    assert budget.before[0] < promised <= 1.001 * (upper - lower)


def test_a_weak_motor_is_named_and_a_tiny_reach_is_a_warning(tmp_path):
    weak = variant("cart", disturbance={"bound": [1e-6, 1e-4]}, limits={"input": 0.8}, simulation=None)
    (tmp_path / "weak.yaml").write_text(yaml.safe_dump(weak.document))
    text, figures = (dampc("design", "weak.yaml", *flags, cwd=tmp_path) for flags in ((), ("--json",)))
    assert text.returncode == 0
    assert "of little use" in text.stdout
    assert "warning: the design is safe, but holds only" in text.stderr
    figures = json.loads(figures.stdout)
    assert (figures["certified"], len(figures["warnings"])) == (True, 1)
    assert figures["best_change"].startswith("double the limits of the input")
    assert next(iter(figures["taken_by"])) == "other limits"


def test_a_whole_loop_has_its_causes_and_its_advice_too():
    rig = observed("belt")
    budget = budget_of(rig, design_for(rig), 0)
    assert budget.before + sum(budget.taken.values()) == pytest.approx(budget.travel)
    assert budget.taken["disturbance"] > budget.taken["sensor"] >= 0


def test_the_advice_copes_with_a_polytope_that_hardly_contracts(tmp_path):
    done = dampc("design", Path(__file__).with_name("arm_with_payload.yaml"), "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["span_before_learning"]["joint"] > 1
