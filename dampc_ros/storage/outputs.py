"""Writing to a path that a user chose: only a file of the same kind is replaced, and never by half a file."""

import contextlib
import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from dampc_ros.errors import InputError
from dampc_ros.storage.text import parse_json, read_text

Content = str | bytes | Iterator[bytes]
_HEAD = 1000  # bytes


def replace_file(path: Path, chunks: Iterable[bytes]) -> None:
    """Write `chunks` beside `path`, and then move them there in one step.

    A symbolic link is followed, and the old file's mode and owner are kept. A file with several hard links is
    overwritten from the finished copy instead, as a move would part it from its other names.
    """
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    old, scratch = path.stat() if path.exists() else None, path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with scratch.open("wb") as file:
            if old:
                with contextlib.suppress(PermissionError):  # only root may give a file away
                    os.fchown(file.fileno(), old.st_uid, old.st_gid)
                os.fchmod(file.fileno(), stat.S_IMODE(old.st_mode))
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        if old and old.st_nlink > 1:
            shutil.copyfile(scratch, path)
        else:
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@dataclass(frozen=True)
class FileKind:
    """A kind of file that we write.

    Attributes:
        name: as a message has it, such as "a saved design".
        describes: whether the regular file at a path is of this kind. It may raise `InputError` for a no.
    """

    name: str
    describes: Callable[[Path], bool]

    @classmethod
    def marked(cls, name: str, *marks: bytes) -> "FileKind":
        """The kind whose first bytes hold all the `marks`."""

        def describes(path: Path) -> bool:
            with path.open("rb") as file:
                head = file.read(_HEAD)
            return all(mark in head for mark in marks)

        return cls(name, describes)

    @classmethod
    def of_json(cls, name: str, kind: str) -> "FileKind":
        """The kind of a JSON object whose key `kind` says so."""

        def describes(path: Path) -> bool:
            document = parse_json(read_text(path, 16 << 20))
            return isinstance(document, dict) and document.get("kind") == kind

        return cls(name, describes)

    def require_writable(self, path: Path, inputs: Iterable[Path | None] = ()) -> Path:
        """Returns `path`, unless it holds one of the command's `inputs`, or anything but a file of this kind."""
        if path.is_dir():
            raise InputError(f"{path}: cannot be written: it is a folder")
        if not path.is_file():
            return path
        if any(each and each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"{path} is an input of this command, and is not replaced: choose another name")
        try:
            is_ours = not path.stat().st_size or self.describes(path)
        except (ValueError, RecursionError):  # an `InputError` is one too
            is_ours = False
        if not is_ours:
            raise InputError(f"{path} exists and is not {self.name}, so it is kept: remove it, or choose another name")
        if not os.access(path, os.W_OK):
            raise InputError(f"{path}: cannot be written: it is read-only")
        return path

    def write(self, path: Path, content: Content) -> None:
        """Write a file of this kind. A device or a pipe at `path` is written to, and stays what it is."""
        content = content.encode() if isinstance(content, str) else content
        chunks = [content] if isinstance(content, bytes) else content
        try:
            if self.require_writable(path).exists() and not path.is_file():
                with path.open("wb") as device:
                    device.writelines(chunks)
            else:
                replace_file(path, chunks)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None


PLOT = FileKind.marked("a plot", b"\x89PNG", b"Matplotlib")
