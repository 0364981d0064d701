"""Where an acados is: the one that the build put inside this package, or the user's own."""

import ctypes
import functools
import os
import platform
import re
from dataclasses import dataclass
from pathlib import Path

from dampc_ros.errors import BuildError
from dampc_ros.storage.digests import digest
from dampc_ros.storage.resources import package_folder

VARIABLE = "ACADOS_SOURCE_DIR"
_LIBRARIES = ("blasfeo", "hpipm", "acados")


@dataclass(frozen=True)
class Installation:
    """One acados, already compiled."""

    root: Path  # it holds `include` and `lib`
    python: Path  # it holds the package `acados_template`
    is_bundled: bool = False

    def __str__(self) -> str:
        return "the bundled acados" if self.is_bundled else f"the acados in {self.root} ({VARIABLE})"

    @functools.cached_property
    def version(self) -> str:
        """A digest of its libraries and templates. acados has no number that changes with every build."""
        template = self.python / "acados_template"
        libraries = [self.root / "lib" / f"lib{name}.so" for name in _LIBRARIES]
        return digest(
            *map(
                Path.read_bytes,
                sorted([*libraries, *template.glob("*.py"), *template.glob("c_templates_tera/*.in.[ch]")]),
            )
        )

    @property
    def compiler_flags(self) -> list[str]:
        return [f"-I{self.root / 'include' / part}" for part in ("", "blasfeo/include", "hpipm/include")]

    @property
    def linker_flags(self) -> list[str]:
        return [f"-L{self.root / 'lib'}", *(f"-l{name}" for name in reversed(_LIBRARIES))]

    def load(self) -> None:
        """Load its libraries by their paths, which they do not know themselves. A process can hold only one acados."""
        folder = self.root / "lib"
        first = [folder / f"lib{name}.so" for name in _LIBRARIES[:-1]]
        last = folder / "libacados.so"
        try:
            for path in first:
                ctypes.CDLL(str(path))
            for path in sorted(set(folder.glob("lib*.so")) - {*first, last}):  # the optional QP solvers
                if path.stem.lower().startswith(("libqp", "libdaqp", "libosqp", "libclarabel", "libhpmpc")):
                    ctypes.CDLL(str(path))
            ctypes.CDLL(str(last))
        except OSError as error:
            raise BuildError(f"its libraries do not load: {error}") from None


def processor_features() -> set[str]:
    """As Linux names them. None are known on a system without /proc."""
    cpu = Path("/proc/cpuinfo")
    listed = re.search(r"^(?:flags|Features)\s*:(.*)", cpu.read_text(), re.MULTILINE) if cpu.exists() else None
    return set(listed[1].split()) if listed else set()


@functools.cache
def bundled() -> Installation:
    """The acados inside this package."""
    folder = package_folder("_acados")
    if folder is None:
        raise BuildError(f"this install has no acados of its own: name yours in {VARIABLE}, or set solver: ipopt")
    features = processor_features()
    if platform.machine() == "x86_64" and features and not {"avx2", "fma"} <= features:
        raise BuildError(
            f"the bundled acados needs a processor with AVX2 and FMA: name your own in {VARIABLE}, or set solver: ipopt"
        )
    return Installation(folder / "install", folder, is_bundled=True)


def users_own() -> Installation | None:
    """The acados that the environment names, if it names one. Raises if a part of it is missing."""
    if not (named := os.environ.get(VARIABLE)):
        return None
    root = Path(named).expanduser().resolve()
    if not root.is_dir():
        raise BuildError("there is no such folder")
    for part in (*(f"lib/lib{name}.so" for name in _LIBRARIES), "include/acados_c/ocp_nlp_interface.h"):
        if not os.access(root / part, os.R_OK):
            raise BuildError(f"it has no {part}: build acados with shared libraries, and run `make install`")
    places = [root / "interfaces" / "acados_template", root.parent]  # in its source; and as wheels lay it out
    if interface := os.environ.get("ACADOS_PYTHON_INTERFACE_PATH"):
        places.insert(0, Path(interface).resolve().parent)
    for place in places:
        if (place / "acados_template" / "__init__.py").is_file():
            return Installation(root, place)
    raise BuildError("it has no interfaces/acados_template")
