"""CSV and TSV files as labs save them: any delimiter, decimal commas, title rows, with or without a header."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.records.lab.blocks import MAX_COLUMNS, Block
from dampc_ros.storage.text import read_text

MAX_BYTES = 1 << 30
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_FILLER = ' \t;,|"\u00a0'


class NoNumbersError(InputError):
    """The text has no column of numbers."""


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = (
        next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str]) -> str | None:
    """None stands for runs of spaces."""
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line.strip() for line in bare) > len(bare):
            return delimiter
    spaced = sum(
        len(cells := line.split()) > 1 and all(_NUMBER.fullmatch(cell) and cell[-1] != "," for cell in cells)
        for line in bare
    )
    return None if 2 * spaced > len(bare) else ","


@dataclass(frozen=True)
class Table:
    """Cells are only converted when a column is asked for, so the other columns may hold anything."""

    path: Path | str
    width: int
    delimiter: str | None
    rows: list[str]
    lines: list[int]  # where each row stands in the file

    def _decimal_comma(self, columns: list[int]) -> bool:
        first: dict[str, int] = {}
        for row in range(0, len(self.rows), max(len(self.rows) // 2000, 1)):
            cells = _cells(self.rows[row], self.delimiter)
            for mark in ".,":
                if any(mark in cells[column] for column in columns if column < len(cells)):
                    first.setdefault(mark, self.lines[row])
        if len(first) == 2:
            raise InputError(
                f"{self.path}: numbers have points (line {first['.']}) and commas (line {first[',']}), so the "
                "decimal mark is ambiguous; save them without thousands separators"
            )
        return "," in first

    def columns(self, columns: list[int]) -> Array:
        """(rows, columns); an empty cell is NaN."""
        comma = self._decimal_comma(columns)
        widths = {len(row.split()) if self.delimiter is None else row.count(self.delimiter) + 1 for row in self.rows}
        if len(widths) == 1 and not (comma and (self.delimiter == "," or "." in "".join(self.rows))):
            rows = [row.replace(",", ".") for row in self.rows] if comma else self.rows
            try:
                return np.loadtxt(
                    rows, delimiter=self.delimiter, usecols=columns, quotechar='"', comments=None, ndmin=2
                )
            except ValueError:
                pass  # the slow way either copes or names the cell
        return np.array([self._values(row, columns, comma) for row in range(len(self.rows))])

    def _values(self, row: int, columns: list[int], comma: bool) -> list[float]:
        cells, place = _cells(self.rows[row], self.delimiter), f"{self.path}, line {self.lines[row]}"
        if len(cells) < self.width and row == len(self.rows) - 1:
            return [np.nan] * len(columns)  # the logger was stopped in mid-line
        if (
            len(cells) <= max(columns)
            or any(cells[self.width :])
            or (len(cells) < self.width and self.delimiter is None)
        ):
            raise InputError(f"{place}: {len(cells)} cells, where the other rows have {self.width}")
        values = []
        for column in columns:
            text = cells[column].replace("\u2212", "-")
            try:
                if comma and "." in text:
                    raise ValueError(text)
                values.append(np.nan if text.lower() in _MISSING else float(text.replace(",", ".") if comma else text))
            except ValueError:
                raise InputError(f"{place}, column {column + 1}: '{cells[column][:40]}' is not a number") from None
        return values


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    """Whether most of the `numeric` columns hold numbers; or it is a sparse row, with a time, a value and gaps."""
    is_number = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
    if 2 * sum(is_number[k] for k in numeric) > len(numeric):
        return True
    has_words = any(not is_number[k] and cells[k].lower() not in _MISSING for k in numeric)
    return any(is_number[k] for k in numeric) and sum(is_number) > 1 and not has_words


def table_block(path: Path | str, text: list[str], place: tuple[str, ...] = (), delimiter: str | None = None) -> Block:
    """The data among the lines of `text`, under the rows above them that are as wide: names, units and titles."""
    lines = [number for number, line in enumerate(text, start=1) if line.strip(_FILLER)]
    rows = [text[number - 1] for number in lines]
    body = [row for row in rows[len(rows) // 2 :][:50] if row.lstrip()[0] not in "#%"]
    if any(len(row) > 40 * MAX_COLUMNS for row in body):
        raise InputError(f"{path}: its rows are longer than the limit of {MAX_COLUMNS} columns allows")
    delimiter = delimiter or _delimiter(body)
    sample = [_cells(row, delimiter) for row in body]
    width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
    full = [cells for cells in sample if len(cells) == width]
    numeric = [k for k in range(width) if 2 * sum(bool(_NUMBER.fullmatch(cells[k])) for cells in full) > len(full)]
    if not numeric:
        raise NoNumbersError(f"{path}: no column of numbers found")
    top = [cells for row in rows[:50] if len(cells := _cells(row, delimiter)) == width]
    while not any(cells[width - 1] for cells in full + top):  # a delimiter at the end of each row
        width -= 1
    headers, first = [], 0
    for first, row in enumerate(rows):  # noqa: B007
        cells = _cells(row.lstrip("#% ") if row.lstrip()[0] in "#%" else row, delimiter)
        if len(cells) < width or any(cells[width:]):
            if delimiter == "," and 1 < len(cells) < width and all(cells) and not any(map(_NUMBER.fullmatch, cells)):
                headers.append(cells)  # too short, as when decimal commas split the numbers
        elif row.lstrip()[0] not in "#%" and _is_data(cells, numeric):
            break
        else:
            headers.append(cells[:width])
    if (
        headers
        and len(headers[-1]) < width
        and all(cell.lstrip("-").isdigit() for cells in full for cell in cells[:width] if "e" not in cell.lower())
    ):
        raise InputError(
            f"{path}: the header has {len(headers[-1])} names and the rows {width} cells: commas seem to be both "
            "the delimiter and the decimal mark; save it with semicolons"
        )
    above = set(rows[:first])  # files that were joined repeat their header
    keep = [k for k in range(first, len(rows)) if rows[k] not in above and rows[k].lstrip()[0] not in "#%"]
    headers = [header for header in headers if len(header) == width]
    table = Table(path, width, delimiter, [rows[k] for k in keep], [lines[k] for k in keep])
    return Block(place, headers, width, table.lines, table.columns)


def read_table(path: Path) -> Block:
    return table_block(path, read_text(path, MAX_BYTES).split("\n"))
