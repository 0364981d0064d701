"""Which acados is used, and what the two programs do. A process holds one acados, so children try the choice."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import request_at

from benchmarks.internals import planner_of
from dampc_ros import Controller
from dampc_ros.plan.realtime import versions
from dampc_ros.plan.realtime.installation import Installation, bundled
from dampc_ros.rigfile.loading import read_rig

RIG = read_rig("two_state")
ONE_STEP = """
import json
from dampc_ros.rigfile.loading import read_rig
from dampc_ros import Controller
rig, said = read_rig("two_state"), []
step = Controller(rig, progress=said.append).step([0, 0], [[1, 1]], rig.prior)
loaded = {line.split()[-1] for line in open("/proc/self/maps") if "libacados" in line}
print(json.dumps({"said": "\\n".join(said), "status": step.status, "input": list(step.input), "loaded": list(loaded)}))
"""


def one_step(folder):
    environment = os.environ | {"ACADOS_SOURCE_DIR": str(folder)}
    return json.loads(subprocess.check_output([sys.executable, "-c", ONE_STEP], env=environment))


@pytest.fixture
def own(tmp_path):
    """A real acados, laid out as its source is after `make install`, with no renderer."""
    for part in ("lib", "include"):
        shutil.copytree(bundled().root / part, tmp_path / part)
    shutil.copytree(bundled().python / "acados_template", tmp_path / "interfaces/acados_template/acados_template")
    return tmp_path


def append(file, text):
    file.write_text(file.read_text() + text)


def assert_fell_back(result, cause):
    assert cause in result["said"]
    assert "using the bundled acados" in result["said"]
    assert (result["status"], result["loaded"]) == ("optimal", [str(bundled().root.resolve() / "lib/libacados.so")])


def test_the_users_acados_is_built_against_named_and_loaded_alone(own):
    plain = one_step("")
    append(own / "interfaces/acados_template/acados_template/utils.py", f"# another version: {own}\n")
    result = one_step(own)
    assert "compiling" in result["said"]
    assert f"using the acados in {own}" in result["said"]
    assert result["loaded"] == [str(own / "lib/libacados.so")]
    assert result["input"] == pytest.approx(plain["input"])
    assert "compiling" not in one_step(own)["said"]


def test_a_folder_that_holds_no_acados_is_explained(tmp_path):
    assert_fell_back(one_step(tmp_path / "nowhere"), "no such folder")
    assert_fell_back(one_step(tmp_path), "no lib/libblasfeo.so")


def test_an_acados_whose_python_part_does_not_import_is_explained(own):
    append(own / "interfaces/acados_template/acados_template/__init__.py", "import a_missing_package\n")
    assert_fell_back(one_step(own), "No module named 'a_missing_package'")


def test_an_acados_that_would_end_the_process_is_found_out_first(own):
    template = own / "interfaces/acados_template/acados_template/c_templates_tera/acados_solver.in.c"
    template.write_text(template.read_text().replace('"qp_iter_max"', '"qp_no_such_option"'))
    assert_fell_back(one_step(own), "trying the solver failed")


@pytest.mark.skipif(not os.environ.get("ACADOS_SOURCE_DIR"), reason="for running the tests on your own acados")
def test_the_acados_that_this_run_names_is_the_one_under_test():
    assert "using the acados in" in one_step(os.environ["ACADOS_SOURCE_DIR"])["said"]


def test_the_c_calls_follow_the_header(tmp_path):
    (header := tmp_path / "include/acados_c/ocp_nlp_interface.h").parent.mkdir(parents=True)
    header.write_text(
        "void ocp_nlp_out_set(ocp_nlp_config *c, ocp_nlp_dims *d, ocp_nlp_out *o, ocp_nlp_in *i,\n int stage);\n"
        "int ocp_nlp_constraints_model_set(ocp_nlp_in *i, int stage);\nvoid ocp_nlp_get(ocp_nlp_solver *s, char *f);"
    )
    macros = versions.c_macros(Installation(tmp_path, tmp_path))
    assert macros["GET_FIGURE(program, ...)"] == "ocp_nlp_get((program)->solver, __VA_ARGS__)"
    assert "(program)->out, (program)->in, __VA_ARGS__" in macros["SET_GUESS(program, ...)"]


def solve(controller, state, **fields):
    return planner_of(controller).plan(request_at(controller.design, RIG, state, **fields))


def test_nan_is_reported_as_nan_and_leaves_no_trace():
    controller = Controller(RIG)
    before = solve(controller, [0.5, 0]).policy.plan
    assert solve(controller, [0.5, 0], bias=np.nan).cause == "the solver failed: HPIPM gave NaN"
    assert np.array_equal(solve(controller, [0.5, 0]).policy.plan.inputs, before.inputs)


@pytest.mark.parametrize("times", [1.5, 4, 100])
def test_a_state_beyond_the_limits_is_reported_as_no_feasible_plan(times):
    assert "no feasible plan" in solve(Controller(RIG), times * RIG.upper[:2]).cause


def test_the_whole_program_is_solved_only_when_a_limit_is_in_the_way():
    rig = read_rig("three_mass")
    controller = Controller(rig)
    for reference, needs_it in ((0.3, False), (20.0, True)):
        controller.reset()
        step = controller.step(np.zeros(6), [[reference] * 3], rig.prior)
        assert (step.status, planner_of(controller).solver.whole_solves > 0) == ("optimal", needs_it)


def test_a_qp_that_stops_before_its_rows_hold_is_solved_again():
    rig = read_rig("two_carts")
    controller = Controller(rig, timing="immediate")
    controller.step(np.zeros(4), [[0.0]], rig.prior)
    planner_of(controller).solver._common.precision[0] = 0.2  # two iterations get there
    for reference in np.linspace(-0.04, 0.04, 9):
        controller.reset()
        assert controller.step(np.zeros(4), [[reference]], rig.prior).status == "optimal"
