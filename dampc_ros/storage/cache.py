"""A cache of designs and compiled solvers that can be stale, corrupt, shared or read-only without harm.

An entry is one file: a SHA-256 of its key and content, then the content. It is read whole and verified
before use, so nothing that happens to the folder afterwards reaches a running process.
"""

import contextlib
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path

import filelock
import platformdirs

from dampc_ros.storage.outputs import replace_file

_LOCK_SECONDS = 600
_log = logging.getLogger(__name__)


def cache_folder() -> Path:
    """`$DAMPC_CACHE_DIR`, or else the user's cache folder."""
    return Path(os.environ.get("DAMPC_CACHE_DIR") or platformdirs.user_cache_dir("dampc_ros"))


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _read(path: Path) -> bytes | None:
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            # Entries are code that we run: trust none that another user could have written.
            if status.st_uid not in (0, os.getuid()) or status.st_mode & 0o002:
                return None
            seal, content = file.read(32), file.read()
    except OSError:
        return None
    return content if seal == _seal(path.name, content) else None


def cached(name: str, build: Callable[[], bytes]) -> bytes:
    """The entry `name`, built first if it is missing or damaged. Of several processes, one builds."""
    path = cache_folder() / name
    if (content := _read(path)) is not None:
        return content
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # without the lock, the worst case is that two processes build
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(f"{path}.lock", timeout=_LOCK_SECONDS))
        if (content := _read(path)) is not None:
            return content
        content = build()
        try:
            path.unlink(missing_ok=True)  # a damaged entry may be another user's, or a link
            replace_file(path, [_seal(name, content), content])
            path.chmod(0o644)
        except OSError as error:
            _log.warning("cannot write to the cache %s (%s): the next start builds again", path.parent, error)
        return content
