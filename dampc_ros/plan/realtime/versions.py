"""All that differs between the versions of acados. Each difference is looked for, not inferred from a number."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from dampc_ros.errors import BuildError
from dampc_ros.plan.realtime.installation import VARIABLE, Installation, bundled

# The functions of the C interface whose arguments have changed, and what `driver.c` calls them.
_MACROS = {
    "SET_GUESS": "ocp_nlp_out_set",
    "SET_BOUND": "ocp_nlp_constraints_model_set",
    "GET_FIGURE": "ocp_nlp_get",
}
_SOLVER_TEMPLATES = ("acados_solver.in.c", "acados_solver.in.h", "model.in.h", "constraints.in.h", "cost.in.h")


def c_macros(installation: Installation) -> dict[str, str]:
    """For `sizes.h`. Each passes on those parts of a program that this version's function asks for."""
    header = (installation.root / "include" / "acados_c" / "ocp_nlp_interface.h").read_text()
    macros = {}
    for macro, function in _MACROS.items():
        declared = re.search(rf"\b{function}\(([^)]*)\)\s*;", header)
        if declared is None:
            raise BuildError(f"its C interface has no {function}")
        parts = [f"(program)->{part}" for part in re.findall(r"ocp_nlp_(config|dims|in|out|solver)\s*\*", declared[1])]
        macros[f"{macro}(program, ...)"] = f"{function}({', '.join(parts)}, __VA_ARGS__)"
    return macros


def import_template(installation: Installation) -> ModuleType:
    """Its acados_template, set up to generate into the working folder. It changes the environment of the process."""
    own = Path(os.environ.get("TERA_PATH") or installation.root / "bin" / "t_renderer")
    source = own if own.is_file() else bundled().root / "bin" / "t_renderer"
    renderer = Path(shutil.copy(source, "t_renderer")).resolve()
    renderer.chmod(0o755)  # an install may lose the run bit
    os.environ[VARIABLE] = str(installation.root)
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(installation.python / "acados_template")
    sys.path.insert(0, str(installation.python))
    template = importlib.import_module("acados_template")
    # Left to itself, acados_template downloads a renderer if it finds none, or none as new as it would like.
    sys.modules["acados_template.utils"].get_tera = lambda *_, **__: str(renderer)  # type: ignore[attr-defined]
    return template


def render_only_the_solver(installation: Installation) -> None:
    """Have the imported acados_template skip its examples and build files."""
    renderer, templates = Path("t_renderer").resolve(), installation.python / "acados_template" / "c_templates_tera"

    def render(name: str, target: str, folder: str, values: str, template_glob: str | None = None) -> None:
        if name in _SOLVER_TEMPLATES:
            alone = renderer.parent / "templates" / name / name  # the renderer parses all that is in the folder
            alone.parent.mkdir(parents=True, exist_ok=True)
            alone.write_text(_for_any_renderer((templates / name).read_text()))
            Path(folder).mkdir(parents=True, exist_ok=True)
            _leave_uncondensed(Path(values))
            if subprocess.run([renderer, alone.parent / "*", name, values, target], cwd=folder, check=False).returncode:
                raise BuildError(f"{name} does not render: put a t_renderer that suits it in {installation.root}/bin")

    for name, module in list(sys.modules.items()):
        if name.startswith("acados_template.") and hasattr(module, "render_template"):
            module.render_template = render  # type: ignore[attr-defined]


def _leave_uncondensed(file: Path) -> None:
    """acados_template would condense any longer horizon to the one that it was given, with no way to refuse."""
    values = json.loads(file.read_text())
    values["solver_options"]["qp_solver_cond_N"] = None
    file.write_text(json.dumps(values))


def _for_any_renderer(template: str) -> str:
    """The bundled renderer knows no brackets in a condition, so "(a or b) and c" becomes "a and c or b and c"."""

    def multiplied_out(found: re.Match[str]) -> str:
        return " or ".join(f"{choice} and {found[2]}" for choice in found[1].split(" or "))

    return re.sub(r"(?<=if )\(([^()]* or [^()]*)\) and ((?:(?! or )[^()%])*?)(?= -?%\})", multiplied_out, template)


def generate(template: ModuleType, ocp: Any, stages: int) -> None:
    """Write the C of `ocp` into the working folder. Its first stage has the same rows as the others."""
    model, constraints, options = ocp.model, ocp.constraints, ocp.solver_options
    if hasattr(options, "N_horizon"):
        options.N_horizon = stages
    else:
        ocp.dims.N = stages
    options.tf = float(stages)
    if hasattr(model, "con_h_expr_0"):
        model.con_h_expr_0, constraints.lh_0, constraints.uh_0 = model.con_h_expr, constraints.lh, constraints.uh
    if hasattr(ocp, "name"):
        ocp.name = model.name
    if hasattr(ocp, "code_gen_options"):
        ocp.code_gen_options.code_export_directory = str(Path.cwd())
        ocp.code_gen_options.json_file = f"{model.name}.json"
        template.AcadosOcpSolver.generate(ocp)
    else:
        ocp.code_export_directory = str(Path.cwd())
        template.AcadosOcpSolver.generate(ocp, json_file=f"{model.name}.json")
