"""Which column of a file holds which signal of the rig."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dampc_ros.calibrate.sources.mapping import Mapping, plain, signals
from dampc_ros.calibrate.sources.units import is_unit, missing_scale, split_suffix, stated_units
from dampc_ros.errors import InputError, suggestion
from dampc_ros.records.lab.blocks import Block
from dampc_ros.rigfile.rig import Rig
from dampc_ros.storage.text import WESTERN

_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5", "cp850", "mac_roman")
_MOST_LISTED = 40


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

    def shared_levels(self, other: "Column") -> int:
        """For how many levels of groups and structs the two are stored together."""
        levels = min(len(self.path), len(other.path))
        return next((level for level in range(levels) if self.path[level] != other.path[level]), levels)


def _in_each_code_page(block: Block) -> Iterator[list[list[str]]]:
    """The header as it was read, and then as it might have been meant."""
    yield block.headers
    for western in WESTERN if block.legacy else ():
        for code_page in _CODE_PAGES:
            with contextlib.suppress(UnicodeError):
                yield [[cell.encode(western).decode(code_page) for cell in row] for row in block.headers]


def _columns_of(block: Block, wanted: set[str]) -> list[Column]:
    """Named by the row of the header, and in the code page, that shows most of the `wanted` names."""

    def merit(choice: tuple[list[list[str]], list[str]]) -> tuple[int, int, int]:
        headers, names = choice
        units = sum(is_unit(unit) for cells in headers for cell in cells for unit in stated_units(cell, [cell]))
        matches = sum(plain(name) in wanted or plain(split_suffix(name)[0]) in wanted for name in names)
        return matches, sum(bool(plain(name)) and not is_unit(name) for name in names), units

    choices = [(headers, names) for headers in _in_each_code_page(block) for names in reversed(headers)]
    headers, names = max(choices, key=merit, default=([], [""] * block.width))
    others = [row for row in (*headers, block.units) if row and row is not names]
    return [Column(block, k, name, stated_units(name, [row[k] for row in others])) for k, name in enumerate(names)]


def _given(columns: list[Column], given: str) -> list[Column]:
    """Those that the value of a `--column` could mean, in its most literal reading."""
    if given.isdigit() and (found := [each for each in columns if each.has_number and str(each.index + 1) == given]):
        return found
    return (
        [each for each in columns if given in (each.label, "/".join((*each.block.place, str(each.index + 1))))]
        or [each for each in columns if given == each.name or each.label.endswith(f"/{given}")]
        or [each for each in columns if each.name and plain(given) in (plain(each.name), plain(each.label))]
    )


def _spelled(columns: list[Column], usual: set[str], rarer: set[str]) -> list[Column]:
    return (
        [each for each in columns if plain(each.name) in usual]
        or [each for each in columns if plain(" ".join(each.path[-2:])) in usual]
        or [each for each in columns if plain(split_suffix(each.name)[0]) in usual]
        or [each for each in columns if {plain(each.name), plain(split_suffix(each.name)[0])} & rarer]
    )


def _rises_evenly(block: Block) -> bool:
    """Whether its first column does."""
    steps = np.diff(block.columns([0])[:200, 0])
    return bool(len(steps) > 0 and steps.min() > 0.5 * np.median(steps) > 0)


class ColumnFinder:
    """Finds the signals of `rig` among the `blocks` of one file."""

    def __init__(self, rig: Rig, path: Path, blocks: list[Block], mapping: Mapping) -> None:
        self._path, self._blocks, self._mapping = path, blocks, mapping
        self._velocities = [
            rig.state_names[place] for place in np.setdiff1d(rig.signals.velocities, rig.signals.measured)
        ]
        # As `model.measured` has them. Spelt plainly, a velocity's name would be its position's.
        self._written = {rig.state_names[place]: rig.signals.written_names[place] for place in rig.signals.velocities}
        places = zip(rig.signals.positions, rig.signals.joints, strict=True)
        self._joint_names = {rig.state_names[place]: plain(joint) for place, joint in places}
        self._recorded = [*(rig.state_names[place] for place in rig.signals.readable), *rig.signals.input_columns]
        self._usual, self._rarer = signals(rig), signals(rig, rarer=True)
        given = {plain(name) for each in mapping.columns.values() for name in (each, each.rpartition("/")[2])}
        wanted = given.union(*self._usual.values(), *self._rarer.values()) - {""}
        self._columns = [column for block in blocks for column in _columns_of(block, wanted)]

    def signals(self) -> dict[str, Column]:
        """The states and the inputs, and the time if the file has a column for it. A velocity may be missing too."""
        if len(self._blocks) == 1 and not self._blocks[0].headers and not self._mapping.columns:
            return self._by_order()
        found: dict[str, Column] = {}
        for name in self._recorded:
            column = self._find(name, near=next(iter(found.values()), None))
            if column is None and (column := self._by_joint_name(name)):
                self._columns.remove(column)  # or it would pass for that joint's input too
            is_optional = name in self._velocities
            if column and not (is_optional and self._is_doubtful(name, column)):
                found[name] = column
            elif not is_optional:
                raise self._missing(name)
        first = next(iter(found.values()))
        if time := self.time_of(first):
            found["time"] = time
        elif given := self._mapping.columns.get("time"):
            raise InputError(f"{self._path}: {given} does not have the {len(first.block.rows)} rows of {first.label}")
        elif self._mapping.period is None and first.block.clock is None:
            self._refuse_a_likely_time()
        for name, column in found.items():
            if name not in self._mapping.scales and (advice := missing_scale(name, column.units)):
                raise InputError(f"{self._path}: {advice}")
        return found

    def steady_column(self, beside: Column) -> Column | None:
        """One that rises evenly, as a time does: the first of any block that has the rows of `beside`."""
        firsts = (each for each in self._columns if each.index == 0 and len(each.block.rows) == len(beside.block.rows))
        return next((each for each in firsts if _rises_evenly(each.block)), None)

    def time_of(self, column: Column) -> Column | None:
        """The column with the time of each row of `column`."""
        return self._find("time", near=column, rows=len(column.block.rows))

    def _find(self, name: str, near: Column | None, rows: int | None = None) -> Column | None:
        """Of several, the one that is stored closest to `near`."""
        given = self._mapping.columns.get(name)
        # A column that the user gave to one signal is no other's.
        taken = [column for each in self._mapping.columns.values() for column in _given(self._columns, each)]
        free = [column for column in self._columns if column not in taken]
        if not given and len(written := [each for each in free if each.name.strip() == self._written.get(name)]) == 1:
            return written[0]
        free = [column for column in free if column.name.strip() not in self._written.values()]
        found = _given(self._columns, given) if given else _spelled(free, self._usual[name], self._rarer[name])
        if given and not found:
            raise self._missing(name)
        found = [column for column in found if rows in (None, len(column.block.rows))]
        if near:
            closeness = [each.shared_levels(near) for each in found]
            found = [each for each, close in zip(found, closeness, strict=True) if close == max(closeness)]
        if len(found) > 1:
            in_one_table = all(each.block is found[0].block for each in found) and len(self._blocks) == 1
            labels = [str(each.index + 1) if in_one_table else each.label for each in found[:_MOST_LISTED]]
            raise InputError(
                f"{self._path}: columns {' and '.join(labels)} could each be {name}; "
                f"choose with --column {name}={labels[0]}. {self._contents()}"
            )
        return found[0] if found else None

    def _by_joint_name(self, name: str) -> Column | None:
        """As a last resort, a position goes by its joint's name alone, as in `model.measured`."""
        unmarked = (column for column in self._columns if column.name.strip() not in self._written.values())
        found = [column for column in unmarked if plain(column.name) == self._joint_names.get(name)]
        return found[0] if len(found) == 1 else None

    def _by_order(self) -> dict[str, Column]:
        """With no names at all: time if the first column steps evenly, then the states, then the inputs."""
        block = self._blocks[0]
        names = ["time"] * _rises_evenly(block) + self._recorded
        for candidate in (names, [name for name in names if name not in self._velocities]):
            if len(candidate) == block.width:
                return dict(zip(candidate, self._columns, strict=True))
        raise InputError(
            f"{self._path}: {block.width} columns and no header; number them, as in --column {names[-1]}=3"
        )

    def _is_doubtful(self, name: str, column: Column) -> bool:
        """Whether `column` was only guessed from a rarer word, and is in a unit that nobody gave a scale for."""
        is_meant = name in self._mapping.columns | self._mapping.scales or plain(column.name) in self._usual[name]
        return not is_meant and missing_scale(name, column.units) is not None

    def _refuse_a_likely_time(self) -> None:
        for column in self._columns:
            if plain(column.name).startswith(("time", "t_")):
                raise InputError(
                    f"{self._path}: '{column.label}' may be the time: give --column and --scale, or --period"
                )

    def _missing(self, name: str) -> InputError:
        given, labels = self._mapping.columns.get(name), [column.label for column in self._columns if column.name]
        hint = suggestion(given or name, labels)
        hint = f"; {hint}" if hint.endswith("?") else "."
        flag = f"--column {name}={given or 'COLUMN'}"
        return InputError(f"{self._path}: no column for {name} ({flag}){hint} {self._contents()}")

    def _contents(self) -> str:
        if len(self._blocks) == 1 and not self._blocks[0].headers:
            return f"It has {self._blocks[0].width} columns and no header"
        labels = [column.label for column in self._columns if column.name]
        labels += [f"{'/'.join(block.place)}/1 to {block.width}" for block in self._blocks if not block.headers]
        listing = f"It holds {', '.join(labels[:_MOST_LISTED])}"
        if len(labels) > _MOST_LISTED:
            listing += f" and {len(labels) - _MOST_LISTED} more"
        if self._blocks[0].legacy and not listing.isascii():
            listing += ". It is in a legacy code page, so these names may be misread: save it as UTF-8"
        return listing
