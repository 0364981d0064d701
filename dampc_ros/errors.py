"""Every error the package raises. `InputError` means exit 2 on the command line, the rest exit 1."""

import difflib
from collections.abc import Iterable

Key = tuple[str | int, ...]


class DampcError(Exception):
    """Base of every error in this package."""


class InputError(DampcError, ValueError):
    """A file, argument or message is wrong."""


class SettingError(InputError):
    """A value in a rig file, or a setting, is wrong.

    Attributes:
        key: the path to it, such as ("controller", "horizon").
        cause: what is wrong, in words.
        source: the name of the file, or empty.
        line: its line in that file, from 1, or None.
    """

    def __init__(self, key: Key, cause: str, source: str = "", line: int | None = None) -> None:
        super().__init__(key, cause, source, line)
        self.key, self.cause, self.source, self.line = key, cause, source, line

    def __str__(self) -> str:
        name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.key)
        place = f"{self.source}, line {self.line}" if self.line else self.source
        return ": ".join(part for part in (place, name.lstrip("."), self.cause) if part)


class DesignError(InputError):
    """No gain and tube were found that keep the rig within its limits, or a given design does not.

    Attributes:
        assumption: a word for the condition that failed, such as "room" or "contraction".
        cause: the same in a sentence, with what would have to change.
    """

    def __init__(self, assumption: str, cause: str) -> None:
        super().__init__(assumption, cause)
        self.assumption, self.cause = assumption, cause

    def __str__(self) -> str:
        return f"no safe design ({self.assumption}): {self.cause}"


class Refusal(DesignError):
    """The search found no safe design.

    Attributes:
        limit: the name of the limit that binds, or None if the loop is unstable.
        taken_by: the share of that limit which each cause takes at rest.
        change: one change to the rig with which a design was found, if there is one.
    """

    def __init__(
        self, assumption: str, cause: str, limit: str | None, taken_by: dict[str, float], change: str | None
    ) -> None:
        super().__init__(assumption, cause)
        self.args = (assumption, cause, limit, taken_by, change)  # so that it can pass between processes
        self.limit, self.taken_by, self.change = limit, taken_by, change


class BuildError(DampcError, RuntimeError):
    """The solver could not be generated, compiled or loaded."""


class RunError(DampcError, RuntimeError):
    """A run started and did not end well."""


def suggestion(word: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid spelling, or else all of them."""
    names = list(valid)
    nearest = difflib.get_close_matches(word, names, n=1) or [n for n in names if n.lower() == word.lower()]
    return f"did you mean '{nearest[0]}'?" if nearest else f"valid here: {', '.join(names) or 'nothing'}"
