"""Generate a solver, compile it with `driver.c`, cache it and load it.

One library serves a design at every horizon and every cost setting.
"""

import ctypes
import functools
import logging
import os
import pickle
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.control.realtime.generation import Form, generate
from dampc_ros.control.realtime.installation import VARIABLE, Installation, bundled, users_own
from dampc_ros.design.base import Design
from dampc_ros.design.designer import Progress, quiet
from dampc_ros.errors import BuildError, InputError
from dampc_ros.storage.cache import cached, digest, source_digest

MAX_STAGE_VARIABLES = 250
_HERE = Path(__file__).resolve().parent
_CHILD = """
import pickle, sys
sys.path[:], sys.tracebacklimit = {paths!r}, 0
function, arguments = pickle.load(sys.stdin.buffer)
function(*arguments)
"""
_log = logging.getLogger(__name__)
_loaded: dict[str, ctypes.CDLL] = {}
_choosing = threading.Lock()
_in_use: Installation | None = None  # chosen with the first solver, as a process can hold only one acados


def solver_library(design: Design, form: Form, progress: Progress) -> ctypes.CDLL:
    """The compiled solver, with `dampc_create`, `dampc_solve` and `dampc_destroy`."""
    installation = _choose(lambda candidate: _compiled(candidate, design, form, progress), progress)
    if (name := _name(installation, design, form)) not in _loaded:
        _loaded[name] = _open(name, _compiled(installation, design, form, progress))
    return _loaded[name]


def _choose(compile_with: Callable[[Installation], bytes], progress: Progress) -> Installation:
    """The user's own acados, if there is one that gives a working solver; otherwise the bundled one."""
    global _in_use
    with _choosing:
        if _in_use is None:
            try:
                if own := users_own():
                    compile_with(own)
                    (_log.info if progress is quiet else progress)(f"using {own}")
            except BuildError as error:
                problem = f"the acados in {os.environ[VARIABLE]} ({VARIABLE}) cannot be used: {error}"
                (_log.warning if progress is quiet else progress)(f"{problem}\nusing the bundled acados")
                own = None
            chosen = own or bundled()
            chosen.load()
            _in_use = chosen
        return _in_use


@functools.cache
def _toolchain() -> str:
    sources = [
        *_HERE.glob("*.py"),
        *_HERE.glob("*.[ch]"),
        _HERE.parent / "setpoints.py",
        _HERE.parent / "symbolic.py",
        *_HERE.parents[1].glob("design/*.py"),
    ]
    return digest(source_digest(sources), ca.__version__, platform.machine(), platform.libc_ver())


def _name(installation: Installation, design: Design, form: Form) -> str:
    system = design.system
    shape = (system.terms, system.varies, system.output, system.limits, system.scale, system.noise, design.shape)
    return f"dampc_{digest(*shape, design.gain, design.tube.normals, form, _toolchain(), installation.version)}"


def _compiled(installation: Installation, design: Design, form: Form, progress: Progress) -> bytes:
    return cached(_name(installation, design, form), lambda: _build(installation, design, form, progress))


def _open(name: str, code: bytes) -> ctypes.CDLL:
    """Loading from memory means that the bytes which were verified are the bytes which run."""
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
    return library


def _build(installation: Installation, design: Design, form: Form, progress: Progress) -> bytes:
    compiler, stage = _compiler(), form.stage(design)
    if (variables := stage.state_layout.size + stage.control_layout.size) > MAX_STAGE_VARIABLES:
        raise InputError(
            f"the solver would have {variables} variables a stage, more than the limit of {MAX_STAGE_VARIABLES}: "
            "use fewer states or uncertain parameters"
        )
    with tempfile.TemporaryDirectory(prefix="dampc-") as scratch:
        folder = Path(scratch)
        progress("generating the acados solver")
        _call_in_child(generate, (installation, design, form), folder, "generating the solver")
        progress("compiling the solver")
        code = _compile(compiler, installation, folder)
        if not installation.is_bundled:
            room = 4 * (stage.parameters.numel() + stage.state_layout.size + stage.control_layout.size)
            _call_in_child(_try_out, (installation, code, room), folder, "trying the solver")
        return code


def _compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC") or next(filter(shutil.which, ("cc", "gcc", "clang")), "cc"))
    if not shutil.which(command[0]):
        raise BuildError(
            f"no C compiler ('{command[0]}') to build the solver with: install one, such as Debian's or "
            "Ubuntu's build-essential, or name it in CC"
        )
    return command


def _compile(compiler: list[str], installation: Installation, folder: Path) -> bytes:
    sources = [*folder.glob("*_*/*.c"), *folder.glob("*.c"), _HERE / "driver.c"]
    sources = [source for source in sources if not source.stem.endswith("phi_fun_jac_hess")]
    flags = ["-fPIC", "-w", "-fno-math-errno", "-I.", *installation.compiler_flags]

    def compile_one(source: Path) -> None:
        unused = source.stem.endswith("_fun") or source.stem.startswith("acados_solver")  # not in the iteration
        options = ["-O0"] if unused else ["-O1", "-finline-functions", "-fno-semantic-interposition"]
        if source.stem == "rollouts":
            options.append("-std=gnu89")  # for which CasADi writes its maxima inline, not as library calls
        _run([*compiler, *options, *flags, "-c", str(source)], folder, "compiling the solver")

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(compile_one, sorted(sources, key=lambda source: -source.stat().st_size)))
    objects = [f"{source.stem}.o" for source in sources]
    link = [*compiler, "-shared", "-s", "-Wl,-Bsymbolic", "-o", "solver.so", *objects, *installation.linker_flags]
    _run([*link, "-lm"], folder, "linking the solver")
    return (folder / "solver.so").read_bytes()


def _try_out(installation: Installation, code: bytes, room: int) -> None:
    """Solve once, with buffers of `room` zeros. acados ends the process at any call that it does not know."""
    installation.load()
    library, buffers = _open("trial", code), np.zeros((6, room))
    driver = library.dampc_create(2, *(buffer.ctypes.data for buffer in buffers))
    library.dampc_solve(driver)
    library.dampc_destroy(driver)


def _call_in_child(function: Callable[..., None], arguments: tuple[Any, ...], folder: Path, doing: str) -> None:
    program = _CHILD.format(paths=[str(_HERE.parents[2]), *map(os.path.abspath, sys.path)])
    _run([sys.executable, "-W", "ignore", "-c", program], folder, doing, pickle.dumps((function, arguments)))


def _run(command: list[str], folder: Path, doing: str, given: bytes = b"") -> None:
    result = subprocess.run(
        command, cwd=folder, input=given, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
    )
    if result.returncode:
        said = result.stdout.decode(errors="replace")[-2000:].strip()
        raise BuildError(f"{doing} failed:\n{said or f'exit code {result.returncode}'}")
