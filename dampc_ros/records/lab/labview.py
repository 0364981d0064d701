"""LabVIEW's .tdms, through npTDMS, and its text format .lvm."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.records.guards import GIB, limit_unpacked, optional, reading
from dampc_ros.records.lab import tables
from dampc_ros.records.lab.blocks import Block, array_blocks
from dampc_ros.storage.text import read_text

MAX_BYTES = 2 * GIB
_RELATIVE_UNTIL = np.datetime64("1905-01-01")
_X_COLUMN, _COMMENT = "X_Value", "Comment"


def _channel_blocks(channel: Any, earliest: np.datetime64 | None) -> Iterator[Block]:
    """A waveform's clock runs from the `earliest` start of any in the file."""
    given, values, clock = channel.properties, channel[:], None
    if "wf_increment" in given:
        start = given.get("wf_start_offset", 0.0)
        if (began := _start_time(channel)) is not None:
            start += (began - earliest) / np.timedelta64(1, "s")
        clock = start + given["wf_increment"] * np.arange(len(values))
    return array_blocks((channel.group_name, channel.name), values, str(given.get("unit_string", "")), clock)


def _start_time(channel: Any) -> np.datetime64 | None:
    """None for a relative waveform, whose time counts from LabVIEW's own zero."""
    began = channel.properties.get("wf_start_time")
    return began if isinstance(began, np.datetime64) and began > _RELATIVE_UNTIL else None


def read_tdms(path: Path, notes: list[str]) -> list[Block]:
    nptdms = optional("nptdms", "npTDMS", path)
    optional("nptdms.log", "npTDMS", path).log_manager.set_level(logging.CRITICAL)
    limit_unpacked(path, path.stat().st_size, MAX_BYTES)
    # From an open file, so that a stale index beside it is not believed.
    with reading(path, "TDMS file"), path.open("rb") as file:
        groups = nptdms.TdmsFile.read_metadata(file).groups()
        sizes = (len(channel) * channel.dtype.itemsize for group in groups for channel in group.channels())
        limit_unpacked(path, sum(sizes), MAX_BYTES)
        file.seek(0)
        content = nptdms.TdmsFile.read(file)
        if content.file_status.incomplete_final_segment:
            notes.append(f"{path}: it is cut off, and was read as far as it goes")
        channels = [channel for group in content.groups() for channel in group.channels()]
        earliest = min((began for began in map(_start_time, channels) if began is not None), default=None)
        return [block for channel in channels for block in _channel_blocks(channel, earliest)]


def _lvm_parts(lines: list[str], separator: str) -> tuple[list[int], dict[str, list[str]]]:
    """The numbers of the lines that hold data, and the entries of the header above the first of them."""
    numbers, header, is_special = [], dict[str, list[str]](), False
    for number, line in enumerate(lines, start=1):
        if line.startswith(("***Start_Special", "***End_Special")):
            is_special = line.startswith("***Start")
        elif is_special or not line.strip("\t, "):
            continue
        elif not (line[0].isalpha() or line[0] == "*"):
            numbers.append(number)
        elif not numbers:
            key, *cells = line.split(separator)
            header.setdefault(key, cells)
    return numbers, header


def _channel_of(block: Block, time: int | None, place: int, clock: Array | None) -> Block:
    """One channel of `block`, with its own column of `time` or its own `clock`."""
    own, name = [place] if time is None else [time, place], block.headers[0][place]
    return replace(
        block,
        place=() if time is None else (name,),
        headers=[[block.headers[0][index] for index in own]],
        units=block.units and [block.units[index] for index in own],
        width=len(own),
        columns=lambda wanted: block.columns([own[index] for index in wanted]),
        clock=clock,
    )


def read_lvm(path: Path, _notes: list[str]) -> list[Block]:
    """Segments are taken to follow one another, unless a column of times says otherwise."""
    text = read_text(path, tables.MAX_BYTES)
    separator, lines = "," if "\nSeparator,Comma" in text[:1000] else "\t", text.split("\n")
    numbers, header = _lvm_parts(lines, separator)
    if _X_COLUMN not in header or not numbers:
        raise InputError(f"{path}: not a readable LabVIEW measurement file: no row of names, or no data below it")
    names = [_X_COLUMN, *header[_X_COLUMN]]
    names = names[: names.index(_COMMENT)] if _COMMENT in names else names
    width, rows = len(names), [lines[number - 1] for number in numbers]
    rows = [row if row.count(separator) < width else separator.join(row.split(separator)[:width]) for row in rows]
    table = tables.Table(path, width, separator, rows, numbers)
    units = ["", *header.get("Y_Unit_Label", []), *[""] * width][:width]
    labels = ["time" if name == _X_COLUMN else name for name in names]
    block = Block((), [labels], width, numbers, table.columns, units)
    channels = [index for index, name in enumerate(names) if name != _X_COLUMN]
    layout = [*header.get("X_Columns", []), "One"][0]
    if layout == "Multi":
        return [_channel_of(block, index - 1, index, None) for index in channels]
    if layout != "No":
        return [block]
    with reading(path, "LabVIEW measurement file"):
        starts, steps = (
            [float(cell.replace(",", ".")) for cell in header[key][: width - 1]] for key in ("X0", "Delta_X")
        )
        clocks = [starts[index - 1] + steps[index - 1] * np.arange(len(rows)) for index in channels]
    return [_channel_of(block, None, index, clock) for index, clock in zip(channels, clocks, strict=True)]
