"""Where the data that ships with the package lies, in a checkout and in every kind of install."""

import os
import sys
from pathlib import Path

from dampc_ros.errors import InputError, suggestion


def package_folder(name: str) -> Path | None:
    """The folder `name` that the build put inside the package, if it did."""
    return next((path for root in sys.modules["dampc_ros"].__path__ if (path := Path(root, name)).is_dir()), None)


def shared_folder(name: str) -> Path:
    """The repository's `config` or `msg` folder, or the install's copy of it."""
    package = Path(__file__).resolve().parents[1]
    return package / "_share" / name if (package / "_share").is_dir() else package.parent / name


def shipped_rigs() -> dict[str, Path]:
    """The rigs that ship with the package, by name."""
    return {path.stem: path for path in sorted((shared_folder("config") / "rigs").glob("*.yaml"))}


def rig_path(rig: str | os.PathLike[str]) -> Path:
    """The file of the shipped rig of this name, or else the file at this path."""
    shipped = shipped_rigs()
    path = shipped[rig] if isinstance(rig, str) and rig in shipped else Path(os.path.expanduser(rig))
    if not os.path.exists(path):
        raise InputError(f"'{rig}' is neither a file nor a shipped rig; {suggestion(str(rig), shipped)}")
    return path
