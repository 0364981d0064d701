"""Generate a solver, compile it with `driver.c`, cache it and load it.

One library serves every design of a `Structure`, at every horizon and every cost setting.
"""

import contextlib
import ctypes
import functools
import logging
import os
import pickle
import platform
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.errors import BuildError, InputError
from dampc_ros.plan.realtime.compiler import compile_solver, find_compiler, run
from dampc_ros.plan.realtime.generation import generate
from dampc_ros.plan.realtime.installation import VARIABLE, Installation, bundled, users_own
from dampc_ros.plan.realtime.structure import Structure
from dampc_ros.progress import Progress, quiet, steps
from dampc_ros.storage.cache import cached
from dampc_ros.storage.digests import code_digest, digest

MAX_STAGE_VARIABLES = 250
MAX_ENTRIES = (
    100_000  # of a design's matrices. The generated code grows with them, and the compiler's time faster still
)
_HERE = Path(__file__).resolve().parent
_CHILD = """
import pickle, sys
sys.path[:], sys.tracebacklimit = {paths!r}, 0
function, arguments = pickle.load(sys.stdin.buffer)
function(*arguments)
"""
_log = logging.getLogger(__name__)
_by_name: dict[str, ctypes.CDLL] = {}
_choosing = threading.Lock()
_in_use: Installation | None = None  # chosen with the first solver, as a process can hold only one acados


def solver_library(structure: Structure, progress: Progress) -> ctypes.CDLL:
    """The compiled solver, with `dampc_create`, `dampc_solve` and `dampc_destroy`."""
    installation = _choose(lambda candidate: _compiled(candidate, structure, progress), progress)
    if (name := _name(installation, structure)) not in _by_name:
        _by_name[name] = open_solver(_compiled(installation, structure, progress))
    return _by_name[name]


def compile_afresh(structures: list[Structure], progress: Progress) -> tuple[Installation, list[bytes]]:
    """The acados in use, and the code of a solver for each structure. The cache may hold another compiler's."""
    installation = _choose(lambda candidate: _compiled(candidate, structures[0], progress), progress)
    codes = []
    for number, structure in enumerate(structures, start=1):
        progress(f"solver {number} of {len(structures)}")
        codes.append(_build(installation, structure, progress))
    return installation, codes


def use_version(version: str) -> bool:
    """Load the acados of this `Installation.version`, for solvers that are compiled already. False if there is none."""
    global _in_use
    with _choosing:
        for find in (users_own, bundled):
            with contextlib.suppress(BuildError):
                if _in_use is None and (found := find()) and found.version == version:
                    found.load()
                    _in_use = found
        return _in_use is not None and _in_use.version == version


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
def source_version() -> str:
    """A digest of the source that writes a solver, or reads its buffers."""
    sources = [
        *_HERE.glob("*.py"),
        *_HERE.glob("*.[ch]"),
        _HERE.parent / "setpoints.py",
        _HERE.parent / "symbolic.py",
        *_HERE.parents[1].glob("tubes/*/*stage.py"),
    ]
    return code_digest(sources)


@functools.cache
def _toolchain() -> tuple[object, ...]:
    return source_version(), ca.__version__, platform.machine(), platform.libc_ver()


def _name(installation: Installation, structure: Structure) -> str:
    return f"dampc_{digest(structure.key, _toolchain(), installation.version)}"


def _compiled(installation: Installation, structure: Structure, progress: Progress) -> bytes:
    return cached(_name(installation, structure), lambda: _build(installation, structure, progress))


@functools.cache
def open_solver(code: bytes) -> ctypes.CDLL:
    """Loading from memory means that the bytes which were verified are the bytes which run."""
    descriptor = os.memfd_create("dampc_solver")
    with open(descriptor, "wb", closefd=False) as file:
        file.write(code)
    try:
        library = ctypes.CDLL(f"/proc/self/fd/{descriptor}")
    except OSError as error:
        raise BuildError(f"the compiled solver does not load: {error}") from None
    library.dampc_create.argtypes = [ctypes.c_int] + [ctypes.c_void_p] * 7
    library.dampc_create.restype = ctypes.c_void_p
    library.dampc_solve.argtypes = library.dampc_destroy.argtypes = [ctypes.c_void_p]
    return library


def _build(installation: Installation, structure: Structure, progress: Progress) -> bytes:
    compiler, stage = find_compiler(), structure.whole(structure)
    if (variables := stage.state_layout.size + stage.control_layout.size) > MAX_STAGE_VARIABLES:
        raise InputError(
            f"the solver would have {variables} variables a stage, more than the limit of {MAX_STAGE_VARIABLES}: "
            "use fewer states or uncertain parameters"
        )
    if (entries := sum(int(pattern.sum()) for pattern in structure.patterns.values())) > MAX_ENTRIES:
        raise InputError(
            f"the solver's matrices would have {entries:,} entries, more than the limit of {MAX_ENTRIES:,}: "
            "use fewer states or uncertain parameters"
        )
    with tempfile.TemporaryDirectory(prefix="dampc-") as scratch, steps(progress) as begin:
        folder = Path(scratch)
        begin("generating the acados solver")
        _call_in_child(generate, (installation, structure), folder, "generating the solver")
        begin("compiling the solver")
        code = compile_solver(compiler, installation, folder)
        if not installation.is_bundled:
            room = 4 * (stage.parameters.numel() + variables) + stage.data.all.numel()
            _call_in_child(_try_out, (installation, code, room), folder, "trying the solver")
        return code


def _try_out(installation: Installation, code: bytes, room: int) -> None:
    """Solve once, with buffers of `room` zeros. acados ends the process at any call that it does not know."""
    installation.load()
    library, buffers = open_solver(code), np.zeros((7, room))
    driver = library.dampc_create(2, *(buffer.ctypes.data for buffer in buffers))
    library.dampc_solve(driver)
    library.dampc_destroy(driver)


def _call_in_child(function: Callable[..., None], arguments: tuple[Any, ...], folder: Path, doing: str) -> None:
    program = _CHILD.format(paths=[str(_HERE.parents[2]), *map(os.path.abspath, sys.path)])
    run([sys.executable, "-W", "ignore", "-c", program], folder, doing, pickle.dumps((function, arguments)))
