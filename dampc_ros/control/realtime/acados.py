"""Every Python call to acados: generate a solver, compile it with `driver.c`, cache it and load it.

One library serves a design at every horizon and every cost setting.
"""

import ctypes
import functools
import importlib
import os
import pickle
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import casadi as ca
import numpy as np

from dampc_ros.control.realtime.polytope_stage import PolytopeStage
from dampc_ros.control.realtime.reachable_stage import ReachableStage
from dampc_ros.control.realtime.rollouts import rollout_functions
from dampc_ros.control.realtime.stage import Stage
from dampc_ros.design.base import Design
from dampc_ros.design.designer import Progress
from dampc_ros.design.polytope import PolytopeDesign
from dampc_ros.design.reachable import ReachableDesign
from dampc_ros.errors import BuildError, InputError
from dampc_ros.storage.cache import cached, digest, source_digest
from dampc_ros.storage.resources import package_folder

MAX_STAGE_VARIABLES = 250
_UNBOUNDED = 1e3  # rows are two-sided; masking one side makes this HPIPM stall
_HERE = Path(__file__).resolve().parent
_LIBRARIES = ("libblasfeo.so", "libhpipm.so", "libqpOASES_e.so.3.1", "libacados.so")  # they have no RPATH
_loaded: dict[str, ctypes.CDLL] = {}


class Form(NamedTuple):
    """What the generated code depends on, beside the design."""

    free_centers: bool
    prices_changes: bool

    def stage(self, design: Design) -> Stage:
        if isinstance(design, ReachableDesign):
            return ReachableStage(design, self.prices_changes)
        assert isinstance(design, PolytopeDesign)
        return PolytopeStage(design, self.free_centers, self.prices_changes)


@functools.cache
def _acados() -> Path:
    """The folder of the acados that the build put in this package, with its libraries loaded."""
    folder = package_folder("_acados")
    if folder is None:
        raise BuildError("this install has no acados: install with pip or colcon on Linux, or set solver: ipopt")
    cpu = Path("/proc/cpuinfo")
    if platform.machine() == "x86_64" and cpu.exists() and not {"avx2", "fma"} <= set(cpu.read_text().split()):
        raise BuildError("acados needs a processor with AVX2 and FMA; set solver: ipopt on this one")
    for name in _LIBRARIES:
        ctypes.CDLL(str(folder / "install" / "lib" / name))
    return folder


def _compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC") or next(filter(shutil.which, ("cc", "gcc", "clang")), "cc"))
    if not shutil.which(command[0]):
        raise BuildError(
            f"no C compiler ('{command[0]}') to build the solver with: install one, such as Debian's or "
            "Ubuntu's build-essential, or name it in CC"
        )
    return command


def import_template() -> ModuleType:
    """acados_template, set up to generate into the working folder."""
    acados = _acados()
    renderer = Path(shutil.copy(acados / "install" / "bin" / "t_renderer", "."))  # an install may lose the run bit
    renderer.chmod(0o755)
    os.environ.update(
        ACADOS_SOURCE_DIR=str(acados / "install"),
        ACADOS_PYTHON_INTERFACE_PATH=str(acados / "acados_template"),
        TERA_PATH=str(renderer.resolve()),
    )
    sys.path.insert(0, str(acados))
    return importlib.import_module("acados_template")


def _generate_solver(stage: Stage, name: str) -> None:
    template = import_template()
    ocp = template.AcadosOcp()
    model, constraints, options = ocp.model, ocp.constraints, ocp.solver_options
    model.name = name
    model.x, model.u, model.p = stage.x.all, stage.u.all, stage.parameters
    model.disc_dyn_expr, model.con_h_expr = ca.cse(stage.dynamics()), ca.cse(stage.rows())
    ocp.cost.cost_type = "EXTERNAL"
    model.cost_expr_ext_cost, model.cost_expr_ext_cost_custom_hess = stage.cost(), stage.curvature()
    ocp.parameter_values = np.zeros(stage.parameters.numel())
    rows = model.con_h_expr.numel()
    constraints.lh, constraints.uh = np.full(rows, -_UNBOUNDED), np.zeros(rows)
    constraints.x0 = np.zeros(stage.state_layout.size)
    if (bounds := stage.control_bounds())[0]:
        constraints.idxbu, constraints.lbu, constraints.ubu = map(np.array, bounds)
    # The driver sets the horizon; only the largest one is fixed here, as the cap on condensing.
    ocp.dims.N, options.tf, options.qp_solver_cond_N = 2, 2.0, 100_000
    options.integrator_type, options.nlp_solver_type = "DISCRETE", "SQP_RTI"
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    # SPEED_ABS skips the residuals, and a quarter of the iterations. A polytope's plan can then fail its check.
    options.hpipm_mode = "SPEED" if isinstance(stage, PolytopeStage) else "SPEED_ABS"
    options.qp_solver_iter_max = 50
    options.qp_solver_tol_eq = options.qp_solver_tol_ineq = 1e-7
    ocp.code_export_directory = str(Path.cwd())
    template.AcadosOcpSolver.generate(ocp, json_file="ocp.json")


def _generate_rollouts(stage: Stage, name: str) -> None:
    generator = ca.CodeGenerator("rollouts.c", {"with_header": True, "casadi_int": "int"})
    functions = rollout_functions(stage)
    for function in functions:
        generator.add(function)
    generator.generate()
    system, common = stage.design.system, stage.common_layout
    sizes = {
        "STATES": system.states,
        "INPUTS": system.inputs,
        "OUTPUTS": system.outputs,
        "POLYTOPE": int(isinstance(stage, PolytopeStage)),
        "FACETS": len(stage.design.tube.normals),
        "OWN": stage.own.all.numel(),
        "STAGE_STATES": stage.state_layout.size,
        "STAGE_CONTROLS": stage.control_layout.size,
        "UNKNOWNS": system.parameters,
        "BOXES": len(stage.control_bounds()[0]),
        "ROWS": stage.rows().numel(),
        "AT_RELIEF": common.size + stage.schedule_layout.slices["relief"].start,
        "COMMON": common.size,
        "SCHEDULE": stage.schedule_layout.size,
        "WORK_REALS": 1 + max(function.sz_w() for function in functions),
        "WORK_INTEGERS": 1 + max(function.sz_iw() for function in functions),
        "Capsule": f"{name}_solver_capsule",
        "ACADOS(function)": f"{name}_acados_##function",
    } | {f"AT_{part.upper()}": place.start for part, place in common.slices.items()}
    lines = [f'#include "acados_solver_{name}.h"', *(f"#define {key} {value}" for key, value in sizes.items())]
    Path("sizes.h").write_text("\n".join(lines) + "\n")


def generate() -> None:
    """Write C into the working folder. It has a process to itself, as acados_template prints and changes folder."""
    name, design, form = pickle.load(sys.stdin.buffer)
    stage = form.stage(design)
    _generate_solver(stage, name)
    _generate_rollouts(stage, name)


def _run(command: list[str], folder: Path, doing: str, given: bytes = b"") -> None:
    result = subprocess.run(
        command, cwd=folder, input=given, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
    )
    if result.returncode:
        raise BuildError(f"{doing} failed:\n{result.stdout.decode(errors='replace')[-2000:]}")


def _build(name: str, design: Design, form: Form, progress: Progress) -> bytes:
    acados, compiler = _acados(), _compiler()
    stage = form.stage(design)
    if (variables := stage.state_layout.size + stage.control_layout.size) > MAX_STAGE_VARIABLES:
        raise InputError(
            f"the solver would have {variables} variables a stage, more than the limit of {MAX_STAGE_VARIABLES}: "
            "use fewer states or uncertain parameters"
        )
    with tempfile.TemporaryDirectory(prefix="dampc-") as scratch:
        folder = Path(scratch)
        progress("generating the acados solver")
        paths = [str(_HERE.parents[2]), *map(os.path.abspath, sys.path)]
        program = f"import sys; sys.path[:] = {paths!r}; from {__name__} import generate; generate()"
        _run([sys.executable, "-c", program], folder, "generating the solver", pickle.dumps((name, design, form)))
        progress("compiling the solver")
        sources = [
            *folder.glob(f"{name}_*/*.c"),
            folder / "rollouts.c",
            folder / f"acados_solver_{name}.c",
            _HERE / "driver.c",
        ]
        sources = [source for source in sources if not source.stem.endswith("phi_fun_jac_hess")]
        include = acados / "install" / "include"
        flags = [
            "-fPIC",
            "-w",
            "-fno-math-errno",
            "-I.",
            *(f"-I{include / part}" for part in ("", "blasfeo/include", "hpipm/include")),
        ]

        def compile_one(source: Path) -> None:
            unused = source.stem.endswith("_fun") or source.stem.startswith("acados_solver")  # not in the iteration
            options = ["-O0"] if unused else ["-O1", "-finline-functions", "-fno-semantic-interposition"]
            if source.stem == "rollouts":
                options.append("-std=gnu89")  # for which CasADi writes its maxima inline, not as library calls
            _run([*compiler, *options, *flags, "-c", str(source)], folder, "compiling the solver")

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(compile_one, sorted(sources, key=lambda source: -source.stat().st_size)))
        objects = [f"{source.stem}.o" for source in sources]
        libraries = [f"-L{acados / 'install' / 'lib'}", "-lacados", "-lhpipm", "-lblasfeo", "-lm"]
        _run(
            [*compiler, "-shared", "-s", "-Wl,-Bsymbolic", "-o", "solver.so", *objects, *libraries],
            folder,
            "linking the solver",
        )
        return (folder / "solver.so").read_bytes()


@functools.cache
def _toolchain() -> str:
    sources = [
        *_HERE.glob("*.py"),
        _HERE / "driver.c",
        _HERE.parent / "setpoints.py",
        _HERE.parent / "symbolic.py",
        *_HERE.parents[1].glob("design/*.py"),
    ]
    acados = _acados() / "install" / "lib" / "libacados.so"
    return digest(source_digest([*sources, acados]), ca.__version__, platform.machine(), platform.libc_ver())


def solver_library(design: Design, form: Form, progress: Progress) -> ctypes.CDLL:
    """The compiled solver, with `dampc_create`, `dampc_solve` and `dampc_destroy`."""
    system = design.system
    shape = (system.terms, system.varies, system.output, system.limits, system.scale, system.noise, design.shape)
    name = f"dampc_{digest(*shape, design.gain, design.tube.normals, form, _toolchain())}"
    if name not in _loaded:
        # Loading from memory means that the bytes which were verified are the bytes which run.
        code = cached(name, lambda: _build(name, design, form, progress))
        descriptor = os.memfd_create(name)
        with open(descriptor, "wb", closefd=False) as file:
            file.write(code)
        try:
            library = ctypes.CDLL(f"/proc/self/fd/{descriptor}")
        except OSError as error:
            raise BuildError(f"the compiled solver does not load: {error}") from None
        library.dampc_create.argtypes = [ctypes.c_int] + [ctypes.c_void_p] * 6
        library.dampc_create.restype = ctypes.c_void_p
        library.dampc_solve.argtypes = library.dampc_destroy.argtypes = [ctypes.c_void_p]
        _loaded[name] = library
    return _loaded[name]
