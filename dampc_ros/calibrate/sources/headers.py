"""The columns of a file, and the names that its header gives them."""

import re
from dataclasses import dataclass

from dampc_ros.calibrate.sources.mapping import plain
from dampc_ros.calibrate.sources.units import is_unit, split_suffix, stated_units, without_unit
from dampc_ros.records.lab.blocks import Block

_COMMAND_FIELD = re.compile(r"(?:commands?|cmd)[/.]data(?:[\[./](\d+)\]?)?$", re.I)  # as PlotJuggler has it


@dataclass(frozen=True)
class Column:
    block: Block
    index: int
    name: str  # empty if it only has a number
    units: list[str]  # whatever its header says that may be one

    @property
    def path(self) -> tuple[str, ...]:
        return (*self.block.place, self.name or str(self.index + 1))

    @property
    def label(self) -> str:
        """What `--column` takes for it."""
        return "/".join(self.path)

    @property
    def has_number(self) -> bool:
        return self.block.width > 1 or not self.name

    @property
    def bare_name(self) -> str:
        return without_unit(self.name).strip()

    @property
    def command_entry(self) -> int | None:
        """Which entry of a topic of commands it holds, if it is an export of one."""
        found = _COMMAND_FIELD.search(self.name)
        return int(found[1] or 0) if found else None

    def shared_levels(self, other: "Column") -> int:
        """For how many levels of groups and structs the two are stored together."""
        levels = min(len(self.path), len(other.path))
        return next((level for level in range(levels) if self.path[level] != other.path[level]), levels)


def columns_of(block: Block, wanted: set[str]) -> list[Column]:
    """Named by the row of the header that shows most of the `wanted` names."""

    def merit(names: list[str]) -> tuple[int, int]:
        matches = sum(plain(name) in wanted or plain(split_suffix(name)[0]) in wanted for name in names)
        return matches, sum(bool(plain(name)) and not is_unit(name) for name in names)

    names = max(reversed(block.headers), key=merit, default=[""] * block.width)
    others = [row for row in (*block.headers, block.units) if row and row is not names]
    return [Column(block, k, name, stated_units(name, [row[k] for row in others])) for k, name in enumerate(names)]


def given_as(columns: list[Column], given: str, exactly: bool = False) -> list[Column]:
    """The columns that the value of a `--column` could mean, in its most literal reading.

    Unless it must match `exactly`, case and punctuation do not count, but for the signs of a sum.
    """
    if given.isdigit() and (found := [each for each in columns if each.has_number and str(each.index + 1) == given]):
        return found
    exactly |= bool(re.search(r"[+*]|^-", given))
    loose = [] if exactly else [each for each in columns if each.name]
    return (
        [each for each in columns if given in (each.label, "/".join((*each.block.place, str(each.index + 1))))]
        or [each for each in columns if given == each.name or each.label.endswith(f"/{given}")]
        or [each for each in columns if each.has_number and given == "/".join((*each.path[:1], str(each.index + 1)))]
        or [each for each in loose if plain(given) in (plain(each.name), plain(each.label))]
    )


def spelled(columns: list[Column], usual: set[str], rarer: set[str]) -> list[list[Column]]:
    """For each way to spell a signal's name, from the most usual on, the columns that go by it."""
    return [
        [each for each in columns if plain(each.name) in usual],
        [each for each in columns if plain(" ".join(each.path[-2:])) in usual],
        [each for each in columns if plain(split_suffix(each.name)[0]) in usual],
        [each for each in columns if {plain(each.name), plain(split_suffix(each.name)[0])} & rarer],
        [each for each in columns if plain(" ".join(each.name.split("/")[-2:])) in usual],
        [each for each in columns if "/" in each.name and plain(each.name.rpartition("/")[2]) in usual],
    ]
