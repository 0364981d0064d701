"""What every reader of a recording needs: a limit on size, one line for a damaged file, and its library."""

import contextlib
import importlib
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dampc_ros.errors import InputError

GIB = 1 << 30


class DamagedFileError(InputError):
    """A library could not read a file."""


def limit_unpacked(path: Path, size: int, limit: int) -> None:
    """Refuse a file whose content takes `size` bytes, if that is over `limit`."""
    if size > limit:
        raise InputError(
            f"{path}: it holds at least {size / GIB:.3g} GiB unpacked, and the limit is {limit / GIB:g} GiB; "
            "save a part of the recording, or fewer signals"
        )


def limit_archive(path: Path, archive: zipfile.ZipFile, limit: int) -> None:
    """Refuse a zip archive that would unpack to too much, by the sizes in its directory."""
    limit_unpacked(path, sum(member.file_size for member in archive.infolist()), limit)


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file, a panic in Rust included, into one line."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        words = "".join(letter if letter.isprintable() else " " for letter in str(error)).split()
        cause = " ".join(words)[:200] or type(error).__name__
        raise DamagedFileError(f"{path}: not a readable {kind}; it may be damaged or cut off: {cause}") from None


def optional(module: str, package: str, path: Path) -> Any:
    """Import a `module` of the extra `formats`, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{path}: reading it needs {package}: pip install {package}, or install dampc-ros[formats]"
        ) from None
