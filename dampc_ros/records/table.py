"""The samples of a long run, kept by column: as objects, each would take two kilobytes."""

import bisect
import dataclasses
from array import array
from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np

from dampc_ros.records.sample import Sample

_ALWAYS_NEW = ("index", "time", "state", "input", "acting", "reference", "tube_lower", "tube_upper")
_MOSTLY_NONE = ("slack", "proposal")


class _Numbers:
    """A number or a vector for each sample. A vector may be None, which is kept as NaN."""

    def __init__(self) -> None:
        self._values, self._count = array("d"), 0
        self._width = 0
        self._kind: type = type(None)

    def append(self, value: Any) -> None:
        if value is not None and not self._width:
            self._width, self._kind = np.size(value), type(value)
            self._values.extend([np.nan] * (self._width * self._count))
        self._values.extend(
            [np.nan] * self._width if value is None else value.tolist() if isinstance(value, np.ndarray) else [value]
        )
        self._count += 1

    def __getitem__(self, place: int) -> Any:
        row = self._values[place * self._width : (place + 1) * self._width]
        if self._kind is np.ndarray:
            return None if np.isnan(row).all() else np.array(row)
        return self._kind(*row)

    def of(self, part: slice) -> np.ndarray:
        values = np.frombuffer(self._values).reshape(self._count, self._width)[part]
        values.flags.writeable = False
        return values if self._kind is not int and self._kind is not float else values[:, 0].astype(self._kind)


class _Changes:
    """What seldom changes is kept only when it does."""

    def __init__(self) -> None:
        self._places, self._values, self._count = array("q"), list[Any](), 0
        self._last: object = self

    def append(self, value: Any) -> None:
        if (mark := value.tobytes() if isinstance(value, np.ndarray) else value) != self._last:
            self._places.append(self._count)
            self._values.append(value)
        self._last, self._count = mark, self._count + 1

    def __getitem__(self, place: int) -> Any:
        return self._values[bisect.bisect_right(self._places, place) - 1]

    def of(self, part: slice) -> np.ndarray:
        which = np.searchsorted(self._places, np.arange(*part.indices(self._count)), side="right") - 1
        first, last = (which.min(), which.max()) if len(which) else (0, -1)
        return as_column(self._values[first : last + 1])[which - first]


def as_column(values: list[Any]) -> np.ndarray:
    """Texts stay objects, as an array of them would give each the room of the longest. A missing vector is NaN."""
    known = next((value for value in values if value is not None), None)
    if isinstance(known, np.ndarray):
        return np.array([np.full(len(known), np.nan) if value is None else value for value in values])
    return np.array(values, dtype=None if isinstance(known, bool | int | float | np.generic) else object)


class SampleTable(Sequence[Sample]):
    """A list of samples that can only grow. Each sample that it gives is a copy."""

    def __init__(self, samples: Iterable[Sample] = ()) -> None:
        names = [field.name for field in dataclasses.fields(Sample)]
        numbers = {*_ALWAYS_NEW, *_MOSTLY_NONE, *(name for name in names if name.endswith("_seconds"))}
        self._columns = {name: _Numbers() if name in numbers else _Changes() for name in names}
        self._count = 0
        for sample in samples:
            self.append(sample)

    def append(self, sample: Sample) -> None:
        for name, column in self._columns.items():
            column.append(getattr(sample, name))
        self._count += 1

    def column(self, name: str, part: slice) -> np.ndarray:
        return self._columns[name].of(part)

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, place: int) -> Sample: ...

    @overload
    def __getitem__(self, place: slice) -> list[Sample]: ...

    def __getitem__(self, place: int | slice) -> Sample | list[Sample]:
        if isinstance(found := range(self._count)[place], range):
            return [self[each] for each in found]
        return Sample(**{name: column[found] for name, column in self._columns.items()})
