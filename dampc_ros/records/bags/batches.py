"""The fields of a million messages at once.

Messages whose strings and arrays have the same lengths have every number at the same offset. Stacked as the rows of a
matrix of bytes, each field is then a slice of columns.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype

from dampc_ros.arrays import Array
from dampc_ros.records.bags.topics import Topic, typestore

_CDR_HEADER = 4  # bytes, of which the second gives the byte order


@dataclass(frozen=True)
class Batch:
    """Messages of one layout. A number is (messages,), an array of them (messages, length), and a string is shared."""

    places: np.ndarray  # of the messages in their topic
    fields: dict[str, Any]  # a nested message is a dict too

    @property
    def stamps(self) -> Array:
        stamp = self.fields["header"]["stamp"]
        return stamp["sec"] + 1e-9 * stamp["nanosec"]


class _MixedError(Exception):
    """The messages differ in their layout. Those with equal `keys` agree up to here."""

    def __init__(self, keys: np.ndarray) -> None:
        self.keys = np.unique(keys, axis=0, return_inverse=True)[1].ravel()


class _Cursor:
    """Reads the same bytes of every row of `data`."""

    def __init__(self, data: np.ndarray, ros1: bool, texts: Collection[str]) -> None:
        self._data, self._ros1, self._texts, self._offset, self._big_endian = data, ros1, texts, 0, False
        if not ros1:
            self._big_endian = not self._shared(self._bytes(_CDR_HEADER)[:, :2])[1] & 1
            self._data, self._offset = data[:, _CDR_HEADER:], 0

    def message(self, kind: str) -> dict[str, Any]:
        return {name: self._value(name, *node) for name, node in typestore(self._ros1).fielddefs[kind][1]}

    def _value(self, name: str, node: Nodetype, detail: Any) -> Any:
        if node == Nodetype.NAME:
            return self.message(detail)
        if node == Nodetype.BASE:
            return self._string(name) if detail[0] == "string" else self._numbers(detail[0], 1)[:, 0]
        (inner, inner_detail), length = detail
        count = self._count() if node == Nodetype.SEQUENCE else length
        if inner == Nodetype.BASE and inner_detail[0] != "string":
            return self._numbers(inner_detail[0], count)
        return [self._value(name, inner, inner_detail) for _ in range(count)]

    def _bytes(self, count: int) -> np.ndarray:
        start, self._offset = self._offset, self._offset + count
        if self._offset > self._data.shape[1]:
            raise ValueError("a message ends too early")
        return self._data[:, start : self._offset]

    def _numbers(self, name: str, count: int) -> np.ndarray:
        dtype = np.dtype(name).newbyteorder(">" if self._big_endian else "<")
        if count and not self._ros1:
            self._offset += -self._offset % dtype.itemsize
        return np.ascontiguousarray(self._bytes(count * dtype.itemsize)).view(dtype)

    @staticmethod
    def _shared(values: np.ndarray) -> np.ndarray:
        if (values != values[0]).any():
            raise _MixedError(values)
        return np.asarray(values[0])

    def _count(self) -> int:
        return int(self._shared(self._numbers("uint32", 1))[0])

    def _string(self, name: str) -> str | None:
        letters = self._bytes(self._count())
        return self._shared(letters).tobytes().rstrip(b"\0").decode(errors="replace") if name in self._texts else None


def _groups(places: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(keys, kind="stable")
    return np.split(places[order], np.flatnonzero(np.diff(keys[order])) + 1)


def batches(topic: Topic, texts: Collection[str] = ()) -> Iterator[Batch]:
    """Every message of `topic`, in no order. Of the strings, only the fields named in `texts` are read."""
    payloads = topic.payloads
    pending = _groups(np.arange(len(payloads)), np.fromiter(map(len, payloads), dtype=int))
    while pending:
        places = pending.pop()
        data = np.frombuffer(b"".join([payloads[place] for place in places.tolist()]), np.uint8)
        try:
            yield Batch(places, _Cursor(data.reshape(len(places), -1), topic.ros1, texts).message(topic.kind))
        except _MixedError as mixed:
            pending += _groups(places, mixed.keys)
