"""The tracks of tables, spreadsheets, and MATLAB, LabVIEW and NumPy files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.sources.columns import Column, ColumnFinder
from dampc_ros.calibrate.sources.mapping import Mapping, signals
from dampc_ros.calibrate.sources.units import unknown_unit
from dampc_ros.calibrate.tracks import Source, Track
from dampc_ros.errors import InputError
from dampc_ros.records.lab.blocks import Block
from dampc_ros.records.lab.formats import read_blocks
from dampc_ros.rigfile.rig import Rig


def _values(columns: dict[str, Column]) -> dict[str, Array]:
    """Each block is read once."""
    values: dict[str, Array] = {}
    for block in dict.fromkeys(column.block for column in columns.values()):
        own = {name: column.index for name, column in columns.items() if column.block is block}
        values |= dict(zip(own, block.columns(list(own.values())).T, strict=True))
    return values


def _on_clock(values: Array, own: Array, clock: Array, held: bool) -> Array:
    """`values`, which are at the times `own`, at those of `clock`. An input is `held`, and a state interpolated."""
    values, own = values[np.isfinite(own)], own[np.isfinite(own)]
    if not len(own):
        return np.full(len(clock), np.nan)
    between = np.interp(clock, own, values, left=np.nan, right=np.nan)
    latest = own.searchsorted(clock + 1e-9 * np.ptp(own), side="right") - 1
    return np.where(np.isnan(between), np.nan, values[latest]) if held else between


def _track(rig: Rig, path: Path, blocks: list[Block], mapping: Mapping, notes: list[str]) -> Track:
    """In the file's units, with a row for each of the first state's."""
    finder, names = ColumnFinder(rig, path, blocks, mapping), list(signals(rig))
    columns = finder.signals()
    values, first, per_second = (
        _values(columns),
        columns[rig.state_names[rig.signals.measured[0]]],
        1 / mapping.scales.get("time", 1.0),
    )
    rows = len(first.block.rows)

    def clock_of(column: Column) -> Array | None:
        if time := finder.time_of(column):
            return values["time"] if time == columns.get("time") else _values({"time": time})["time"]
        return None if column.block.clock is None or mapping.period else column.block.clock * per_second

    clock = values["time"] if "time" in values else clock_of(first)
    for name, column in columns.items():
        declared = column.block.units[column.index] if column.block.units else ""
        if name not in mapping.scales and (unit := unknown_unit(column.name, declared)):
            notes.append(f"{path}: {name} is in '{unit}', which is taken for the rig's unit; if it is not, see --scale")
        own = clock if name == "time" or column.block is first.block else clock_of(column)
        if clock is not None and own is not None and not np.array_equal(own, clock, equal_nan=True):
            values[name] = _on_clock(values[name], own, clock, held=name in names[1 + rig.states :])
        elif len(values[name]) != rows:
            raise InputError(
                f"{path}: {first.label} has {rows} rows and {column.label} has {len(values[name])}, "
                "and not each has its own times; choose others with --column"
            )
    if missing := int((~np.isfinite(list(values.values()))).any(axis=0).sum()):
        notes.append(f"{path}: {missing} rows with an empty or NaN cell count as gaps")
    if clock is None:
        clock = np.arange(rows) * (mapping.period or rig.sample_time) * per_second
        if not mapping.period:
            steady = finder.steady_column(beside=first)
            advice = f"if {steady.label} is the time, give --column time={steady.label}" if steady else "see --period"
            notes.append(f"{path}: no time column, so rows are taken to be {rig.sample_time:g} s apart; {advice}")
    matrix = np.column_stack([values.get(name, np.full(rows, np.nan)) for name in names[1:]])
    source = Source(str(path), "row", first.block.rows)
    return Track(clock, matrix[:, : rig.states], matrix[:, rig.states :], source=source)


def lab_tracks(rig: Rig, paths: list[Path], mapping: Mapping, notes: list[str]) -> list[Track]:
    """A track for each file. A table with no header takes that of the table before it."""
    tracks, before = [], list[Block]()
    for path in paths:
        blocks = read_blocks(path, notes)
        if len(blocks) == len(before) == 1 and not blocks[0].headers and blocks[0].width == before[0].width:
            blocks = [replace(blocks[0], headers=before[0].headers, legacy=before[0].legacy)]
        tracks.append(_track(rig, path, blocks, mapping, notes))
        before = blocks
    return tracks
