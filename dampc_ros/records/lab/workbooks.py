"""Spreadsheets, through calamine. Each sheet is then read as a table, with its titles, units and empty rows."""

import datetime
import re
import zipfile
from pathlib import Path
from typing import IO, Any

from dampc_ros.errors import InputError
from dampc_ros.records.guards import GIB, limit_archive, limit_unpacked, optional, reading
from dampc_ros.records.lab.blocks import Block
from dampc_ros.records.lab.tables import NoNumbersError, table_block

MAX_BYTES = GIB
_CELL_BYTES = 32  # in memory, for every cell of the rectangle around those that are filled
_PIECE = 1 << 24  # bytes
_FAR_COLUMN = re.compile(rb'c r="([A-Z]{2,3})\d+"[^>]*(?<!/)>')  # of a filled cell beyond column Z
_ROW = re.compile(rb'row r="(\d+)"')
_EPOCH = datetime.datetime(1970, 1, 1)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _cells(file: IO[bytes]) -> int:
    """About how many a sheet has, up to its last row and its last filled column."""
    columns, rows = 26, 0
    while piece := file.read(_PIECE):
        columns = max(columns, *map(_column_number, {b"A", *_FAR_COLUMN.findall(piece)}))
        if last := _ROW.match(piece, max(piece.rfind(b'row r="'), 0)):
            rows = max(rows, int(last[1]))
    return columns * rows


def _limit_sheets(path: Path) -> None:
    """Two cells in opposite corners take no room in the file, and all of the memory."""
    with zipfile.ZipFile(path) as archive:
        limit_archive(path, archive, MAX_BYTES)
        for name in archive.namelist():
            with archive.open(name) as file:
                limit_unpacked(path, _cells(file) * _CELL_BYTES, MAX_BYTES)


def _text(cell: Any) -> str:
    """A moment or a duration becomes seconds."""
    if isinstance(cell, float):
        return repr(cell)
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(_EPOCH, cell)
    if isinstance(cell, datetime.datetime):
        cell -= _EPOCH
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    return " ".join(str(cell).replace('"', "'").split())


def read_workbook(path: Path, _notes: list[str]) -> list[Block]:
    """A block for each sheet that has columns of numbers."""
    calamine, sheets = optional("python_calamine", "python-calamine", path), {}
    with reading(path, "spreadsheet"), path.open("rb") as file:
        _limit_sheets(path)
        workbook = calamine.CalamineWorkbook.from_filelike(file)
        for name in workbook.sheet_names:
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            sheets[name] = ["\t".join(map(_text, row)) for row in rows]
    blocks = []
    for name, lines in sheets.items():
        try:
            blocks.append(table_block(f"{path}, sheet {name}", lines, place=(name,), delimiter="\t"))
        except NoNumbersError:
            continue
    if not blocks:
        raise InputError(f"{path}: no column of numbers found on the sheets {', '.join(sheets)}")
    return blocks
