"""The columns of one run in a lab's files, put on one clock."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.slow_sensors import period_of
from dampc_ros.calibrate.sources.columns import ColumnFinder, Sum, rises_steadily
from dampc_ros.calibrate.sources.headers import Column
from dampc_ros.calibrate.sources.joining import on_the_clock
from dampc_ros.calibrate.sources.mapping import Mapping
from dampc_ros.calibrate.sources.units import missing_scale, unknown_unit
from dampc_ros.calibrate.tracks import Source, Track
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.model.timing import SLOWER


def _held(values: Array, own: Array, clock: Array) -> Array:
    """An input at each row, held since it was sent. One sent just after a row answers it, and so counts from it."""
    steps = np.diff(clock, append=clock[-1]).clip(0)
    latest = own.searchsorted(clock + 0.49 * steps + 1e-9 * np.ptp(own), side="right") - 1
    return np.where(latest < 0, np.nan, values[latest])


def _is_sparse(clock: Array, first: Array, others: list[Array]) -> bool:
    """Whether each row holds one message, so that an empty cell is no gap."""
    has_first = np.isfinite(first)
    if np.isfinite([first, *others]).all(axis=0).mean() < 0.5:
        return True
    steps = np.diff(clock[has_first])[np.diff(np.flatnonzero(has_first)) > 1]  # across the rows that lack it
    return len(steps) > 0 and bool(np.median(steps) < 1.5 * np.median(np.diff(clock[has_first])))


class LabRun:
    """`found` are its signals. The rows are those of the first, unless another sensor is faster."""

    def __init__(self, rig: Description, finder: ColumnFinder, mapping: Mapping, found: dict[str, Sum]) -> None:
        self._rig, self._finder, self._mapping = rig, finder, mapping
        self._signals = {name: parts for name, parts in found.items() if name != "time"}
        self._sensors = [rig.state_names[place] for place in np.sort(rig.signals.measured)]
        self.first = next(iter(self._signals.values()))[0][1]
        self._time = found["time"][0][1] if "time" in found else finder.time_of(self.first)
        self._cells: dict[tuple[object, int], Array] = {}
        columns = [column for parts in self._signals.values() for _, column in parts] + [self._time or self.first]
        for block in dict.fromkeys(column.block for column in columns):  # each is read once
            indices = sorted({column.index for column in columns if column.block is block})
            self._cells |= {(block, k): cells for k, cells in zip(indices, block.columns(indices).T, strict=True)}
        for column in (self._signals[name][0][1] for name in self._sensors):
            if np.isfinite(self._values(column)).sum() > SLOWER * np.isfinite(self._values(self.first)).sum():
                self.first, self._time = column, self._time if "time" in found else finder.time_of(column)

    def wrong_guesses(self) -> list[Column]:
        """The columns that were taken for a position by their names, but rise as a time does."""
        positions = (self._rig.state_names[place] for place in self._rig.signals.measured)
        guessed = (self._signals[name][0][1] for name in positions if name not in self._mapping.columns)
        return [column for column in guessed if column.name and rises_steadily(self._values(column))]

    def track(self, source: str, notes: list[str]) -> Track:
        """In the file's units."""
        rig, clock = self._rig, self._clock_of(self.first)
        self._check(source, notes)
        kept = np.ones(len(self.first.block.rows), dtype=bool)
        beside = [each for parts in self._signals.values() for _, each in parts if self._shares_rows(each)]
        first, others = self._values(self.first), [self._values(each) for each in beside if each != self.first]
        if is_sparse := clock is not None and _is_sparse(clock, first, others):
            kept = np.isfinite(first)
            if not kept.all():
                notes.append(
                    f"{source}: its rows hold different signals, which are put on the clock of {self.first.label}"
                )
        values = {
            name: np.sum([factor * self._on(clock, kept, name, each, is_sparse, source) for factor, each in parts], 0)
            for name, parts in self._signals.items()
        }
        times = self._even_clock(source) if clock is None else clock[kept]
        step = SLOWER * period_of(times, times)
        needed = [each for name, each in values.items() if name not in self._sensors or period_of(times, each) <= step]
        if missing := int((~np.isfinite([times, *needed])).any(axis=0).sum()):
            notes.append(f"{source}: {missing} rows with an empty or NaN cell count as gaps")
        states, inputs = (
            np.column_stack([values.get(name, np.full(len(times), np.nan)) for name in names])
            for names in (rig.state_names, rig.signals.input_columns)
        )
        rows = np.asarray(self.first.block.rows)[kept] if is_sparse else self.first.block.rows
        return Track(times, states, inputs, source=Source(source, "row", rows, columns=self._taken()))

    def _taken(self) -> dict[str, str]:
        """As `--column` would say it."""
        own_clock = "--period" if self._mapping.period else "the waveform's clock"
        return {"time": self._time.label if self._time else own_clock} | {
            name: "".join(f"{factor:+g}*{column.label}" for factor, column in parts).replace("+1*", "+").lstrip("+")
            for name, parts in self._signals.items()
        }

    def _shares_rows(self, column: Column) -> bool:
        """With the first signal: they are in one table, or are vectors with one time."""
        return column.block is self.first.block or (
            self._time is not None and self._finder.time_of(column) == self._time
        )

    def _values(self, column: Column) -> Array:
        if (key := (column.block, column.index)) not in self._cells:
            self._cells[key] = column.block.columns([column.index])[:, 0]
        return self._cells[key]

    def _check(self, source: str, notes: list[str]) -> None:
        """Each column's unit, and that it holds something."""
        velocities = {self._rig.state_names[place] for place in self._rig.signals.measured_velocities}
        for name, parts in (self._signals | ({"time": [(1.0, self._time)]} if self._time else {})).items():
            for _, column in parts:
                if name not in velocities and not np.isfinite(self._values(column)).any():
                    raise InputError(f"{source}: the column {column.label}, which is to hold {name}, is empty")
                if name in self._mapping.scales:
                    continue
                if advice := missing_scale(name, column.units):
                    raise InputError(f"{source}: {advice}")
                declared = column.block.units[column.index] if column.block.units else ""
                if unit := unknown_unit(column.name, declared):
                    notes.append(
                        f"{source}: {name} is in '{unit}', which is taken for the rig's unit; if it is not, see --scale"
                    )
        for name in velocities & self._signals.keys():
            if not np.isfinite(self._values(self._signals[name][0][1])).any():
                del self._signals[name]

    def _clock_of(self, column: Column) -> Array | None:
        if time := self._time if column.block is self.first.block else self._finder.time_of(column):
            return self._values(time)
        if column.block.clock is None or self._mapping.period:
            return None
        return column.block.clock / self._mapping.scales.get("time", 1.0)

    def _on(self, clock: Array | None, kept: np.ndarray, name: str, column: Column, sparse: bool, source: str) -> Array:
        """The values of `column` at the rows of `clock` that are `kept`."""
        values, own = self._values(column), self._clock_of(column)
        is_sparse = sparse and self._shares_rows(column)
        if clock is None or own is None or (np.array_equal(own, clock, equal_nan=True) and not is_sparse):
            if len(values) != len(kept):
                raise InputError(
                    f"{source}: {self.first.label} has {len(kept)} rows and {column.label} has {len(values)}, "
                    "and not each has its own times; choose others with --column"
                )
            return values[kept]
        is_input = name in self._rig.signals.input_columns
        given = np.isfinite(own) & (np.isfinite(values) | (not is_sparse))
        if not is_input and np.array_equal(own[given], clock[kept]):
            return values[given]
        if not given.any() or (np.diff(own[given]) < 0).any():
            raise InputError(f"{source}: the time of {column.label} goes back, so it cannot be joined to the others")
        if not is_input:
            return on_the_clock(values[given], own[given], clock[kept], may_be_slow=name in self._sensors)
        # A table of messages goes on for as long as its recorder ran, but a channel of its own may have ended.
        has_ended = (clock[kept] > own[given][-1]) & (not is_sparse)
        return np.where(has_ended, np.nan, _held(values[given], own[given], clock[kept]))

    def _even_clock(self, source: str) -> Array:
        if not (period := self._mapping.period):
            steady = self._finder.steady_column(beside=self.first)
            advice = f"; or, if {steady.label} is the time, --column time={steady.label}" if steady else ""
            raise InputError(f"{source}: no column holds the time. Give the seconds between rows with --period{advice}")
        return np.arange(len(self.first.block.rows)) * period / self._mapping.scales.get("time", 1.0)
