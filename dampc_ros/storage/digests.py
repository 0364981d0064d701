"""Short keys for data and for code, which name the entries of the cache."""

import dataclasses
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

_DIGITS = 9  # of an array's largest entry
_TEXT = r""""(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'"""
_LONG_TEXT = r'"""(?:\\.|[^\\])*?"""'
# What is in the group stays. A docstring is a long text that begins its line.
_PYTHON = re.compile(rf"^[ ]*{_LONG_TEXT}$|({_LONG_TEXT}|{_TEXT})|#[^\n]*", re.DOTALL | re.MULTILINE)
_C = re.compile(rf"({_TEXT})|/\*.*?\*/|//[^\n]*", re.DOTALL)


def digest(*parts: object) -> str:
    """A key for `parts`: arrays by shape and content, the rest by their repr."""
    total = hashlib.sha256()
    for part in parts:
        exact = (part.shape, (part + 0.0).tobytes()) if isinstance(part, np.ndarray) else part
        total.update(repr(exact).encode())
    return total.hexdigest()[:24]


def _rough(part: object) -> object:
    if dataclasses.is_dataclass(part):
        part = tuple(getattr(part, field.name) for field in dataclasses.fields(part))
    if isinstance(part, tuple | list):
        return [_rough(each) for each in part]
    if not isinstance(part, np.ndarray | float):
        return part
    values = np.asarray(part, dtype=float)
    size = np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
    return f"{size:.{_DIGITS - 1}e}", digest(np.round(values / size, _DIGITS))


def rough_digest(*parts: object) -> str:
    """A key that looks into dataclasses, and that rounding errors seldom change."""
    return digest(_rough(parts))


def without_comments(source: str, is_python: bool) -> str:
    """`source` without its comments, docstrings and empty lines."""
    code = (_PYTHON if is_python else _C).sub(lambda found: found[1] or "", source)
    return "\n".join(line.rstrip() for line in code.splitlines() if line.strip())


def code_digest(files: Iterable[Path]) -> str:
    """A key that changes with the code in these Python and C files, and not with their comments."""
    return digest(*(without_comments(file.read_text("utf-8"), file.suffix == ".py") for file in sorted(files)))
