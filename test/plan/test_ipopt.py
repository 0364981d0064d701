from dataclasses import replace

import numpy as np
import pytest
from support import assert_safe, hostile_run, plant_for, request_at, variant

from benchmarks.internals import planner_of, simulate
from dampc_ros import Controller, Estimate, Identifier
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.tubes.polytope.paper.inclusions import vertex_multipliers

SHORT = {"solver": "ipopt", "horizon": 4, "lookahead": 2, "caution": 1}
POLYTOPES = variant(
    "two_state",
    disturbance={"bound": None, "normals": [[1, 0], [0, 1], [-1, -1]], "offsets": 0.05},
    controller={"tube": [[1, 0], [0, 1], [-1, -1], [-1.2, 0], [0, -0.9]]},
    identifier={"facets": 8},
)


@pytest.mark.parametrize(
    ("rig", "settings"),
    [
        (POLYTOPES, {"inclusions": "vertices"}),
        (POLYTOPES, {"inclusions": "approximation", "caution": 0.3}),
        (read_rig("two_state"), {"timing": "ahead", "caution": 0}),
        (read_rig("two_state"), {"terminal_set": "offline", "lookahead": 0, "shrink_horizon": True}),
        (read_rig("three_mass"), {}),
    ],
    ids=["vertices", "approximation", "ahead", "pampc", "three_mass"],
)
def test_plans_pass_the_check_and_break_no_limit(rig, settings):
    result = hostile_run(Controller(rig, **SHORT | settings), seed=2, reach=1.5, steps=16)
    assert_safe(result)
    assert not [sample.cause for sample in result.samples if "check" in sample.cause]
    assert result.summary()["fallbacks"] <= 1


def test_inclusions_are_chosen_by_size():
    assert [
        planner_of(Controller(read_rig(name), **SHORT)).solver.approximate for name in ("two_state", "three_mass")
    ] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("name", "inclusions"),
    [("two_state_near_limits", "vertices"), ("two_state_near_limits", "approximation"), ("three_mass", "auto")],
)
def test_real_time_plans_are_feasible_for_the_papers_program(name, inclusions):
    rig = read_rig(name)
    fast, paper = Controller(rig, horizon=4), Controller(rig, **SHORT, inclusions=inclusions)
    identifier, plant, scale = Identifier(rig), plant_for(rig), estimation_of(rig).system.scale
    reference = [0.9 * estimation_of(rig).system.output_scale]
    for _ in range(5):
        state = plant.measure()
        step = fast.step(state, reference, identifier.estimate)
        program, values = planner_of(paper).solver.problem(
            request_at(paper.design, rig, state, reference, identifier.estimate), planner_of(paper).tuning
        )
        parts = {
            "center": step.plan.centers / scale[: rig.states],
            "input": step.plan.inputs / scale[rig.states :],
            "size": step.plan.sizes,
        }
        pinned = {(part, stage): value for part, array in parts.items() for stage, value in enumerate(array)}
        values["margin"] = -1e-8  # IPOPT's own tolerance, as the plan's tube is exactly tight
        assert program.solve(values, {}, pinned=pinned) is not None
        plant.advance(step.input, rig.sample_time)
        identifier.update(state, step.input, plant.measure())
    assert program.solve(values, {}, pinned=pinned | {("size", 2): 0.5 * step.plan.sizes[2]}) is None


def test_multipliers_reproduce_the_vertex_slopes_on_a_slanted_set():
    controller = Controller(POLYTOPES, **SHORT)
    box = POLYTOPES.prior
    slanted = Estimate(
        np.vstack([box.normals, [1, 1], [-1, -1]]), np.append(box.offsets, [0.3, 0.1]), box.center, box.lower, box.upper
    )
    design, parameter_box = controller.design, controller.design.parameter_box(POLYTOPES, slanted)
    multipliers, polytope = vertex_multipliers(design, parameter_box), parameter_box.polytope
    slopes = np.einsum(
        "in,pnk,jk->ijp", design.tube.normals, design.system.closed_loop(design.gain)[1:], design.tube.vertices
    )
    assert multipliers.min() >= 0
    assert multipliers @ polytope.normals == pytest.approx(slopes, abs=1e-12)
    assert (multipliers @ polytope.offsets).ravel() == pytest.approx(polytope.support(slopes.reshape(-1, 2)), abs=1e-5)


def test_the_papers_program_gains_from_its_lookahead():
    rig = read_rig("two_state_idle_input")
    reference = replace(rig.reference, samples=np.array([0.0, 9, 40, 60, 80]), steps=22)

    def cost(lookahead):
        controller = Controller(rig, solver="ipopt", caution=1, lookahead=lookahead, inclusions="approximation")
        return simulate(controller, Identifier(rig), plant_for(rig), reference).cost()

    assert cost(8) < 0.5 * cost(0)
