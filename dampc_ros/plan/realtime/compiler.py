"""The C compiler: from a folder of generated sources to one shared library."""

import os
import re
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from pathlib import Path

from dampc_ros.errors import BuildError
from dampc_ros.plan.realtime.installation import Installation, processor_features

_DRIVER = Path(__file__).resolve().with_name("driver.c")


def find_compiler() -> list[str]:
    """Its command: `$CC`, or the first that is installed."""
    command = shlex.split(os.environ.get("CC") or next(filter(shutil.which, ("cc", "gcc", "clang")), "cc"))
    if not shutil.which(command[0]):
        raise BuildError(
            f"no C compiler ('{command[0]}') to build the solver with: install one, such as Debian's or "
            "Ubuntu's build-essential, or name it in CC. Or start from a bundle that `dampc bundle` made elsewhere"
        )
    return command


def features_in_use(compiler: list[str]) -> list[str]:
    """The features of this processor that the compiler's code may need, as its predefined macros tell."""
    macros = run([*compiler, "-dM", "-E", "-x", "c", "-"], Path("/"), "asking the compiler for its target")
    names = {name.replace("_", "").lower() for name in re.findall(r"#define __(?:ARM_FEATURE_)?(\w+)", macros)}
    return sorted(feature for feature in processor_features() if feature.replace("_", "") in names)


def compile_solver(compiler: list[str], installation: Installation, folder: Path) -> bytes:
    """The sources in `folder` and `driver.c`, linked against `installation`."""
    sources = [*folder.glob("*_*/*.c"), *folder.glob("*.c"), _DRIVER]
    sources = [source for source in sources if not source.stem.endswith("phi_fun_jac_hess")]
    sources = _joined(_joined(sources, "*_fun", folder / "all_fun.c"), "*_cost_*_jac*", folder / "all_costs.c")
    flags = ["-fPIC", "-w", "-fno-math-errno", "-I.", *installation.compiler_flags]

    def compile_one(source: Path) -> None:
        unused = source.stem.endswith("_fun") or source.stem.startswith("acados_solver")  # not in the iteration
        options = ["-O0"] if unused else ["-O1", "-finline-functions", "-fno-semantic-interposition"]
        if source.stem == "rollouts":
            options.append("-std=gnu89")  # for which CasADi writes its maxima inline, not as library calls
        run([*compiler, *options, *flags, "-c", str(source)], folder, "compiling the solver")

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(compile_one, sorted(sources, key=lambda source: -source.stat().st_size)))
    objects = [f"{source.stem}.o" for source in sources]
    link = [*compiler, "-shared", "-s", "-Wl,-Bsymbolic", "-o", "solver.so", *objects, *installation.linker_flags]
    run([*link, "-lm"], folder, "linking the solver")
    return (folder / "solver.so").read_bytes()


def _joined(sources: list[Path], pattern: str, whole: Path) -> list[Path]:
    """With all that match `pattern` as one. Starting the compiler takes longer than compiling such a small one."""
    parts = [source for source in sources if fnmatch(source.stem, pattern)]
    whole.write_text("".join(f'#include "{part.relative_to(whole.parent)}"\n' for part in parts))
    return [*(source for source in sources if source not in parts), whole]


def run(command: list[str], folder: Path, doing: str, given: bytes = b"") -> str:
    """Run a step of the build in `folder`, with `given` as its input. Returns what it printed."""
    result = subprocess.run(
        command, cwd=folder, input=given, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
    )
    said = result.stdout.decode(errors="replace")
    if result.returncode:
        raise BuildError(f"{doing} failed:\n{said[-2000:].strip() or f'exit code {result.returncode}'}")
    return said
