"""Text files in whatever encoding people saved them, and JSON."""

import codecs
import contextlib
import io
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import charset_normalizer

from dampc_ros.errors import InputError

# Digits and keys are ASCII in every code page. A free guess among them all would take the µ of a unit for Chinese.
_WESTERN = ["cp1252", "latin_1"]
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", *_WESTERN]
_MOST_DIGITS = 300


class NotTextError(InputError):
    """The file is binary."""


@contextlib.contextmanager
def _opened(path: Path, max_bytes: float = math.inf) -> Iterator[BinaryIO]:
    try:
        if path.is_file() and path.stat().st_size > max_bytes:
            raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def first_bytes(path: Path) -> bytes:
    """Enough to tell the file's format, less a UTF-8 byte-order mark."""
    with _opened(path) as file:
        return file.read(400).removeprefix(codecs.BOM_UTF8)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of a file that a user named."""
    with _opened(path, max_bytes) as file:
        return file.read()


def _decoded(path: Path, data: bytes) -> tuple[str, str]:
    """The text, and the name of its encoding."""
    found = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf).best()
    if found is None or "\0" in (text := str(found)):
        raise NotTextError(f"{path}: not a text file")
    return text, found.encoding


def read_decoded(path: Path, max_bytes: int) -> tuple[str, bool]:
    """`read_text`, and whether the file is in a legacy code page, which was then taken for a Western one."""
    text, encoding = _decoded(path, read_bytes(path, max_bytes))
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), encoding in _WESTERN


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with no byte-order mark and with every line ending as a newline."""
    return read_decoded(path, max_bytes)[0]


def text_lines(path: Path, max_bytes: int) -> Iterator[str]:
    """The lines of one of our own files, with their endings. They are not held in memory, and may be damaged."""
    with _opened(path, max_bytes) as file:
        encoding = _decoded(path, file.read(400))[1]
        file.seek(0)
        for line in io.TextIOWrapper(file, encoding, errors="replace"):
            yield line.lstrip("\ufeff").rstrip("\x1a")


def to_json(document: Any, indent: int | None = None) -> str:
    """JSON that also takes NumPy arrays and scalars. It has no word for infinity or NaN, so those become null."""
    text = json.dumps(document, default=lambda value: value.tolist())
    return json.dumps(json.loads(text, parse_constant=lambda _: None), indent=indent)


def _integer(digits: str) -> int:
    if len(digits) > _MOST_DIGITS:
        raise json.JSONDecodeError(f"an integer of {len(digits)} digits is too large", digits, 0)
    return int(digits)


def parse_json(text: str) -> Any:
    """`json.loads`, but an integer too large for any float is a JSONDecodeError too."""
    return json.loads(text, parse_int=_integer)


def check_format(document: Any, kind: str, source: Path, formats: tuple[int, ...] = (1,)) -> dict[str, Any]:
    """`document`, if it says that it is a `kind` in one of `formats`."""
    if not isinstance(document, dict) or document.get("kind") != kind:
        raise InputError(f"{source}: not a {kind} file")
    if document.get("format") not in formats:
        known = " and ".join(map(str, formats))
        raise InputError(f"{source}: {kind} format {document.get('format')!r} is unknown; this version reads {known}")
    return document


def read_json(path: Path, kind: str, formats: tuple[int, ...] = (1,)) -> dict[str, Any]:
    """One of our own JSON files."""
    try:
        return check_format(parse_json(read_text(path, 16 << 20)), kind, path, formats)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not a {kind} file: {error}") from None
