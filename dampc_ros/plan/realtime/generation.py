"""Writes the C of a solver into the working folder.

It runs in a process of its own, as acados_template prints, changes folder and sets the environment.
"""

from pathlib import Path
from types import ModuleType

import casadi as ca
import numpy as np

from dampc_ros.plan.realtime import versions
from dampc_ros.plan.realtime.installation import Installation
from dampc_ros.plan.realtime.rollouts import rollout_functions
from dampc_ros.plan.realtime.stage import UNBOUNDED, RobustStage, Stage
from dampc_ros.plan.realtime.structure import Structure


def generate(installation: Installation, structure: Structure) -> None:
    """The acados solvers `whole` and any `relaxed`; `rollouts.c`; and `sizes.h`."""
    template = versions.import_template(installation)
    versions.render_only_the_solver(installation)
    whole = structure.whole(structure)
    programs: dict[str, Stage] = {"whole": whole} | (
        {"relaxed": structure.relaxed(structure)} if structure.relaxed else {}
    )
    for name, stage in programs.items():
        _generate_solver(template, stage, name)
    lines = [f'#include "acados_solver_{name}.h"' for name in programs]
    constants = _generate_rollouts(whole) | _sizes(whole) | versions.c_macros(installation)
    lines += [f"#define {key} {value}" for key, value in constants.items()]
    Path("sizes.h").write_text("\n".join(lines) + "\n")


def _generate_solver(template: ModuleType, stage: Stage, name: str) -> None:
    ocp = template.AcadosOcp()
    model, constraints, options = ocp.model, ocp.constraints, ocp.solver_options
    model.name = name
    model.x, model.u, model.p = stage.x.all, stage.u.all, ca.vertcat(stage.parameters, stage.data.all)
    model.disc_dyn_expr, model.con_h_expr = ca.cse(stage.dynamics()), ca.cse(stage.rows())
    ocp.cost.cost_type = "EXTERNAL"
    model.cost_expr_ext_cost, model.cost_expr_ext_cost_custom_hess = stage.cost(), stage.curvature()
    ocp.parameter_values = np.zeros(model.p.numel())
    rows = model.con_h_expr.numel()
    constraints.lh, constraints.uh = np.full(rows, -UNBOUNDED), np.zeros(rows)
    constraints.x0 = np.zeros(stage.state_layout.size)
    if boxes := stage.boxes():
        constraints.idxbu, constraints.lbu, constraints.ubu = map(np.array, zip(*boxes, strict=True))
    options.integrator_type, options.nlp_solver_type = "DISCRETE", "SQP_RTI"
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    options.hpipm_mode = "SPEED_ABS"  # it skips the residuals, and a quarter of the iterations
    options.qp_solver_iter_max = 50
    versions.generate(template, ocp, stages=2)  # the driver sets the horizon


def _generate_rollouts(stage: RobustStage) -> dict[str, object]:
    """Returns the sizes of the work arrays that they need."""
    generator = ca.CodeGenerator("rollouts.c", {"with_header": True, "casadi_int": "int"})
    functions = rollout_functions(stage)
    for function in functions:
        generator.add(function)
    generator.generate()
    return {
        "WORK_REALS": 1 + max(function.sz_w() for function in functions),
        "WORK_INTEGERS": 1 + max(function.sz_iw() for function in functions),
    }


def _sizes(stage: RobustStage) -> dict[str, object]:
    facts, common = stage.facts, stage.common_layout
    return {
        "STATES": facts.states,
        "INPUTS": facts.inputs,
        "OUTPUTS": facts.outputs,
        "POLYTOPE": int(stage.structure.relaxed is not None),
        "FACETS": getattr(facts, "facets", 1),
        "TUBE_COLUMNS": stage.columns_of(stage.structure),
        "DATA": stage.data.all.numel(),
        "OWN": stage.own.all.numel(),
        "STAGE_STATES": stage.state_layout.size,
        "STAGE_CONTROLS": stage.control_layout.size,
        "UNKNOWNS": facts.parameters,
        "AT_EXCESS": stage.control_layout.slices["excess"].start,
        "BOXES": len(stage.boxes()),
        "ROWS": stage.rows().numel(),
        "AT_SHADOW_PRICE": common.size + stage.schedule_layout.slices["shadow_price"].start,
        "COMMON": common.size,
        "SCHEDULE": stage.schedule_layout.size,
    } | {f"AT_{part.upper()}": place.start for part, place in common.slices.items()}
