"""The one shape that every lab file is read into."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array

MAX_COLUMNS = 1024
_FEWEST_ROWS = 8  # a shorter array is a setting, and no signal


@dataclass(frozen=True, eq=False)
class Block:
    """Columns of one length: a table, a sheet, a matrix, or a single channel."""

    place: tuple[str, ...]  # the sheet, group or struct that holds it
    headers: list[list[str]]  # rows of names, units or titles; none if the columns only have numbers
    width: int
    rows: Sequence[int]  # the number that the user's own program shows for each row
    columns: Callable[[list[int]], Array]  # (rows, columns); an empty cell is NaN
    units: list[str] | None = None  # where the format keeps them apart from the names
    clock: Array | None = None  # the seconds of each row, where the format keeps them apart from the columns


def array_blocks(
    place: tuple[str, ...], array: np.ndarray, unit: str = "", clock: Array | None = None
) -> Iterator[Block]:
    """A vector is a column under the last name of `place`; a matrix has numbered columns along its shorter side."""
    if array.dtype.names:
        for name in array.dtype.names:
            yield from array_blocks((*place, name), array[name])
        return
    array = array.squeeze()
    if array.dtype.kind not in "biufMm" or array.ndim not in (1, 2) or max(array.shape) < _FEWEST_ROWS:
        return
    matrix = array[:, None] if array.ndim == 1 else array if array.shape[0] >= array.shape[1] else array.T
    if not 0 < matrix.shape[1] <= MAX_COLUMNS:
        return

    def columns(wanted: list[int]) -> Array:
        values = matrix[:, wanted]
        if values.dtype.kind in "Mm":
            return (values - values.dtype.type(0, "s")) / np.timedelta64(1, "s")
        with np.errstate(invalid="ignore"):  # a signalling NaN
            return np.array(values, dtype=float)

    rows, width = range(1, len(matrix) + 1), matrix.shape[1]
    if array.ndim == 1 and place:
        yield Block(place[:-1], [[place[-1]]], 1, rows, columns, [unit], clock)
    else:
        yield Block(place, [], width, rows, columns, [unit] * width, clock)
