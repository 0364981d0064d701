"""Where the data that ships with the package lies, in a checkout and in every kind of install."""

import sys
from pathlib import Path


def package_folder(name: str) -> Path | None:
    """The folder `name` that the build put inside the package, if it did."""
    return next((path for root in sys.modules["dampc_ros"].__path__ if (path := Path(root, name)).is_dir()), None)


def shared_folder(name: str) -> Path:
    """The repository's `config` or `msg` folder, or the install's copy of it."""
    package = Path(__file__).resolve().parents[1]
    return package / "_share" / name if (package / "_share").is_dir() else package.parent / name
