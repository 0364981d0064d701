"""Which column of a file holds which signal of the rig, in each of its runs."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.sources.headers import Column, columns_of, given_as, spelled
from dampc_ros.calibrate.sources.mapping import Mapping, may_be_an_input, own_names, plain, signals
from dampc_ros.calibrate.sources.sums import terms
from dampc_ros.calibrate.sources.units import is_seconds, missing_scale
from dampc_ros.errors import InputError, suggestion
from dampc_ros.model.description import Description
from dampc_ros.records.lab.blocks import Block

_MOST_LISTED = 40
_FIRST_ROWS = 200

Sum = list[tuple[float, Column]]  # each with its factor; most signals are one column, times 1


class MissingColumnError(InputError):
    """The file lacks a signal, which another file may hold."""


def rises_steadily(values: Array) -> bool:
    """As a time does, even one with jitter and gaps."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps) > 0 and steps.min() > 0 and np.quantile(steps, 0.02) > 0.5 * np.median(steps))


def _first_rows(column: Column) -> Array:
    return column.block.columns([column.index])[:_FIRST_ROWS, 0]


def _rises_throughout(column: Column) -> bool:
    return rises_steadily(column.block.columns([column.index])[:, 0])


class ColumnFinder:
    """Finds the signals of `rig` among the `blocks` of `source`, which names one file or several."""

    def __init__(self, rig: Description, source: str, blocks: list[Block], mapping: Mapping) -> None:
        self._rig, self._source, self._blocks, self._mapping = rig, source, blocks, mapping
        self._velocities = [
            rig.state_names[place] for place in np.setdiff1d(rig.signals.velocities, rig.signals.measured)
        ]
        places = zip(rig.signals.positions, rig.signals.joints, strict=True)
        self._joint_names = {rig.state_names[place]: plain(joint) for place, joint in places}
        self._recorded = [*(rig.state_names[place] for place in rig.signals.readable), *rig.signals.input_columns]
        self._usual, self._rarer, self._owners = signals(rig), signals(rig, rarer=True), own_names(rig)
        given = {plain(name) for each in mapping.columns.values() for name in (each, each.rpartition("/")[2])}
        wanted = given.union(*self._usual.values(), *self._rarer.values()) - {""}
        self._columns = [column for block in blocks for column in columns_of(block, wanted)]
        self._rising: list[Column] = []

    def rule_out(self, column: Column) -> None:
        """It rises steadily, so it is guessed to be no signal but the time."""
        self._rising.append(column)

    def runs(self) -> list[dict[str, Sum]]:
        """For each run, its states and its inputs. A velocity may be missing."""
        if len(self._blocks) == 1 and not self._blocks[0].headers and not self._mapping.columns:
            return [self._by_order()]
        name = self._recorded[0]
        firsts = self._candidates(name, self._first_term(name))
        if len(firsts) < 2:
            return [self._run(None)]
        try:
            runs = [self._run(first) for first in firsts]
        except MissingColumnError:
            raise self._ambiguous(name, firsts) from None
        inputs = [run[self._recorded[-1]][0][1] for run in runs]
        if any(inputs.count(column) > 1 for column in inputs):  # they are several readings of one run
            raise self._ambiguous(name, firsts)
        return runs

    def time_of(self, column: Column) -> Column | None:
        """The column with the time of each row of `column`."""
        rows, given = len(column.block.rows), self._mapping.columns.get("time")
        if self._mapping.leaves_out("time"):
            return None
        if found := self._nearest("time", times := self._candidates("time", given), column, rows):
            return found
        if given:
            raise InputError(f"{self._source}: {given} does not have the {rows} rows of {column.label}")
        if self._mapping.period is not None or column.block.clock is not None:
            return None
        if (steady := self.steady_column(column)) and self._passes_for_time(steady):
            return steady
        self._refuse_a_likely_time(but=times)
        return None

    def steady_column(self, beside: Column) -> Column | None:
        """One that rises as a time does: the first of a block that has the rows of `beside`, and is nearest to it."""
        firsts = [each for each in self._columns if each.index == 0 and len(each.block.rows) == len(beside.block.rows)]
        firsts.sort(key=lambda each: -each.shared_levels(beside))
        return next((each for each in firsts if each != beside and rises_steadily(_first_rows(each))), None)

    def _passes_for_time(self, steady: Column) -> bool:
        """Unless its name says otherwise, it counts the rows, or its steps are too long for this rig.

        dSPACE calls it X.
        """
        steps = np.diff(_first_rows(steady))
        if steady in self._rising or any(map(is_seconds, steady.units)):
            return True
        step = np.nanmedian(steps) * self._mapping.scales.get("time", 1.0)
        is_count = (steps == 1).all() and "time" not in self._mapping.scales
        return steady.name in ("", "X") and not is_count and bool(step <= 1.1 * self._rig.sample_time)

    def _run(self, first: Column | None) -> dict[str, Sum]:
        """The signals that are stored nearest to `first`."""
        found: dict[str, Sum] = {}
        for name in self._recorded:
            is_optional = name in self._velocities
            if is_optional and (self._mapping.leaves_out(name) or self._is_rate_of_a_sum(name, found)):
                continue
            parts = self._sum(name, first, found)
            if parts and not (is_optional and self._is_doubtful(name, parts[0][1])):
                found[name], first = parts, first or parts[0][1]
            elif not is_optional:
                raise self._missing(name)
        return found

    def _is_rate_of_a_sum(self, velocity: str, found: dict[str, Sum]) -> bool:
        """Then a column that goes by its name is the rate of just one term."""
        position = found.get(velocity.removesuffix("velocity") + "position", [])
        return len(position) > 1 and velocity not in self._mapping.columns

    def _terms(self, name: str) -> list[tuple[float, str]]:
        """What the user gave for the signal, if anything."""
        given = self._mapping.columns.get(name)
        if not given:
            return []
        if given_as(self._columns, given, exactly=True):
            return [(1.0, given)]
        return terms(given, lambda text: bool(given_as(self._columns, text))) or [(1.0, given)]

    def _first_term(self, name: str) -> str | None:
        return next((text for _, text in self._terms(name)), None)

    def _sum(self, name: str, near: Column | None, found: dict[str, Sum]) -> Sum:
        taken = [parts[0][1] for parts in found.values() if len(parts) == 1]
        parts = []
        for factor, text in self._terms(name) or [(1.0, "")]:
            candidates = [each for each in self._candidates(name, text) if text or each not in taken]
            if column := self._nearest(name, candidates, near):
                parts.append((factor, column))
        return parts

    def _candidates(self, name: str, given: str | None) -> list[Column]:
        if given:
            if found := given_as(self._columns, given):
                return found
            raise self._missing(name)
        # A column that the user gave to one signal is no other's, and nor is one with the rig's own name for it.
        taken = [
            column
            for parts in map(self._terms, self._mapping.columns)
            if len(parts) == 1
            for column in given_as(self._columns, parts[0][1])
        ]
        taken += self._rising if name != "time" else []
        free = [each for each in self._columns if each not in taken and self._owners.get(each.bare_name, name) == name]
        inputs = self._rig.signals.input_columns
        return (
            [each for each in free if each.bare_name in self._owners]
            or [each for each in free if name in inputs and each.command_entry == inputs.index(name)]
            or self._by_spelling(name, free)
            or [each for each in free if each.name and plain(each.name) == self._joint_names.get(name)]
            or self._by_place(name, free)
        )

    def _by_spelling(self, name: str, free: list[Column]) -> list[Column]:
        """A usual word is no reason to pass over a rarer one: `command` may be a setpoint, and `torque` the input."""
        ways, signals = spelled(free, self._usual[name], self._rarer[name]), self._rig.signals
        if name == "time" or not any(ways):  # two times of one row agree
            return next(filter(None, ways), [])
        found = [each for way in ways for each in way]
        if name in signals.input_columns:
            own = signals.inputs[signals.input_columns.index(name)]
            if own not in signals.joints and (named := [each for each in found if each.bare_name == own]):
                return named
            found += [each for each in free if self._rig.inputs == 1 and may_be_an_input(each.name)]
        found = [each for each in free if each in found]
        if len(found) > 1 and len(rising := list(filter(_rises_throughout, found))) < len(found):
            self._rising += rising
        return [each for each in found if each not in self._rising]

    def _by_place(self, name: str, free: list[Column]) -> list[Column]:
        """A matrix or a file may be named for its signal, and hold its time first, or else a column for each run."""
        words = self._usual[name] | self._rarer[name] | {self._joint_names.get(name)} if name != "time" else set()
        named = [each for each in free if each.block.place and plain(each.block.place[-1]) in words]
        named = [each for each in named if not each.name or each.block.width <= 2]
        return [each for each in named if each.index or not rises_steadily(_first_rows(each))]

    def _nearest(self, name: str, found: list[Column], near: Column | None, rows: int | None = None) -> Column | None:
        """Of several, the one that is stored closest to `near`."""
        found = [column for column in found if rows in (None, len(column.block.rows))]
        if near:
            closeness = [(each.shared_levels(near), not each.name and each.index == near.index) for each in found]
            found = [each for each, close in zip(found, closeness, strict=True) if close == max(closeness)]
        if len(found) > 1:
            raise self._ambiguous(name, found)
        return found[0] if found else None

    def _ambiguous(self, name: str, found: list[Column]) -> InputError:
        found = found[:_MOST_LISTED]
        is_by_number = len(self._blocks) == 1 and len({each.label for each in found}) < len(found)
        labels = [str(each.index + 1) if is_by_number else each.label for each in found]
        return InputError(
            f"{self._source}: columns {' and '.join(labels)} could each be {name}; "
            f"choose with --column {name}={labels[0]}. {self._contents()}"
        )

    def _by_order(self) -> dict[str, Sum]:
        """With no names at all: time if the first column steps evenly, then the states, then the inputs."""
        names = ["time"] * rises_steadily(_first_rows(self._columns[0])) + self._recorded
        for candidate in (names, [name for name in names if name not in self._velocities]):
            if len(candidate) == len(self._columns):
                return {name: [(1.0, column)] for name, column in zip(candidate, self._columns, strict=True)}
        raise MissingColumnError(
            f"{self._source}: {len(self._columns)} columns and no header; number them, as in --column {names[-1]}=3"
        )

    def _is_doubtful(self, name: str, column: Column) -> bool:
        """Whether `column` was only guessed from a rarer word, and is in a unit that nobody gave a scale for."""
        is_meant = name in self._mapping.columns | self._mapping.scales or plain(column.name) in self._usual[name]
        return not is_meant and missing_scale(name, column.units) is not None

    def _refuse_a_likely_time(self, but: list[Column]) -> None:
        for column in self._columns:
            if column not in but and plain(column.name).startswith(("time", "t_")):
                raise InputError(
                    f"{self._source}: '{column.label}' may be the time: give --column and --scale, or --period"
                )

    def _missing(self, name: str) -> MissingColumnError:
        given, labels = self._mapping.columns.get(name), [column.label for column in self._columns if column.name]
        hint = suggestion(given or name, labels)
        hint = f"; {hint}" if hint.endswith("?") else "."
        if rising := [column.label for column in self._rising if column.name and name != "time"]:
            hint += f" {rising[0]} rises steadily, as a time does."
        flag = f"--column {name}={given or 'COLUMN'}"
        return MissingColumnError(f"{self._source}: no column for {name} ({flag}){hint} {self._contents()}")

    def _contents(self) -> str:
        if len(self._blocks) == 1 and not self._blocks[0].headers:
            return f"It has {self._blocks[0].width} columns and no header"
        labels = [column.label for column in self._columns if column.name]
        labels += [f"{'/'.join(block.place)}/1 to {block.width}" for block in self._blocks if not block.headers]
        listing = f"It holds {', '.join(labels[:_MOST_LISTED])}"
        if len(labels) > _MOST_LISTED:
            listing += f" and {len(labels) - _MOST_LISTED} more"
        if not listing.isascii():
            listing += ". If these names are misread, give the columns by number, or save it as UTF-8"
        return listing
