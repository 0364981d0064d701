"""JSON Lines files that are appended to as things happen, so that an interruption loses at most a line."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from pydantic_core import from_json

from dampc_ros.errors import InputError
from dampc_ros.storage.text import check_format, parse_json, text_lines, to_json

MAX_BYTES = 2 << 30


class LineWriter:
    """Writes `header` first, unless it continues a file that has content."""

    def __init__(self, path: Path, header: dict[str, Any], append: bool = False) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file: IO[str] = path.open("a" if append else "w", encoding="utf-8", buffering=1)
            # A blank line parts new records from one that was cut off.
            self._file.write("\n\n" if self._file.tell() else to_json(header) + "\n")
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None

    def write(self, record: dict[str, Any]) -> None:
        self.write_text(to_json(record) + "\n")

    def write_text(self, lines: str) -> None:
        self._file.write(lines)

    def close(self) -> None:
        self._file.close()


def _parsed(line: str) -> Any:
    try:
        return from_json(line)
    except ValueError:
        return parse_json(line)  # slower, but it takes a little more, and names the fault


def _records(path: Path, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in lines:
        if not line.strip():
            continue
        try:
            record = _parsed(line)
        except (json.JSONDecodeError, RecursionError) as error:
            if not line.endswith("\n") or next(lines, (0, ""))[1] == "\n":
                continue
            raise InputError(f"{path}, line {number}: not valid JSON: {getattr(error, 'msg', 'too deep')}") from None
        if not isinstance(record, dict):
            raise InputError(f"{path}, line {number}: expected a JSON object")
        yield number, record


def read_lines(
    path: Path, kind: str, formats: tuple[int, ...] = (1,)
) -> tuple[dict[str, Any], Iterator[tuple[int, dict[str, Any]]]]:
    """The header, and each record with its line number. A line that an interruption cut off is passed over."""
    lines = enumerate(text_lines(path, MAX_BYTES), start=1)
    try:
        header = check_format(parse_json(next((line for _, line in lines if line.strip()), "")), kind, path, formats)
    except (json.JSONDecodeError, RecursionError):
        raise InputError(f"{path}: not a {kind} file") from None
    return header, _records(path, lines)
