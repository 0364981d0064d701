"""Every error the package raises. `InputError` means exit 2 on the command line, the rest exit 1."""

import difflib
from collections.abc import Iterable

Key = tuple[str | int, ...]


class DampcError(Exception):
    """Base of every error in this package."""


class InputError(DampcError, ValueError):
    """A file, argument or message is wrong."""


class SettingError(InputError):
    """The value under `key` is wrong; `source` and `line` say where it stands, when it came from a file."""

    def __init__(self, key: Key, cause: str, source: str = "", line: int | None = None) -> None:
        super().__init__(key, cause, source, line)
        self.key, self.cause, self.source, self.line = key, cause, source, line

    def __str__(self) -> str:
        name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.key)
        place = f"{self.source}, line {self.line}" if self.line else self.source
        return ": ".join(part for part in (place, name.lstrip("."), self.cause) if part)


class DesignError(InputError):
    """The rig cannot be made safe. `assumption` names what broke."""

    def __init__(self, assumption: str, cause: str) -> None:
        super().__init__(assumption, cause)
        self.assumption, self.cause = assumption, cause

    def __str__(self) -> str:
        return f"no safe design ({self.assumption}): {self.cause}"


class BuildError(DampcError, RuntimeError):
    """The solver could not be generated, compiled or loaded."""


class RunError(DampcError, RuntimeError):
    """A run started and did not end well."""


def suggestion(word: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid spelling, or else all of them."""
    names = list(valid)
    nearest = difflib.get_close_matches(word, names, n=1) or [n for n in names if n.lower() == word.lower()]
    return f"did you mean '{nearest[0]}'?" if nearest else f"valid here: {', '.join(names) or 'nothing'}"
