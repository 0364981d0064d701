"""The messages of an MCAP file, read in order and with no use of its index, which a killed recorder never wrote."""

import io
import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel, Schema

from dampc_ros.records.bags.topics import BagMessage

MAGIC = b"\x89MCAP0\r\n"
_PIECE = 1 << 20
_RECORD = struct.Struct("<BQ")  # opcode and length
_CHUNK = struct.Struct("<16xQII")  # its unpacked size and CRC, and the length of the name of its compression
_MESSAGE = struct.Struct("<H4xQ8x")  # its channel, and when it was logged
_INDEX_HEAD, _INDEX_ENTRY = 6, 16  # bytes of a message index, and of each message in it


def _written_size(file: BinaryIO) -> int:
    """Without the zeros that a power cut leaves at the end."""
    for end in range(file.seek(0, io.SEEK_END), 0, -_PIECE):
        start = file.seek(max(end - _PIECE, 0))
        if written := len(file.read(end - start).rstrip(b"\0")):
            return start + written
    return 0


def _outer_records(file: BinaryIO) -> Iterator[tuple[int, int, bool]]:
    """Each record's opcode, the part of its length that the file has, and whether that is all of it.

    `file` is then at the record's content.
    """
    size, start = _written_size(file), len(MAGIC)
    while start + _RECORD.size < size:
        file.seek(start)
        opcode, length = _RECORD.unpack(file.read(_RECORD.size))
        if opcode == 0:  # no record begins so
            return
        start += _RECORD.size
        yield opcode, min(length, size - start), length <= size - start
        start += length


def unpacked_size(path: Path) -> int:
    """The file's own size, or that of its chunks unpacked if it is larger."""
    total = 0
    with path.open("rb") as file:
        for opcode, length, _ in _outer_records(file) if file.read(len(MAGIC)) == MAGIC else ():
            if opcode == Opcode.CHUNK and length >= _CHUNK.size:
                total += _CHUNK.unpack(file.read(_CHUNK.size))[0]
    return max(total, path.stat().st_size)


def _unpacked(compression: bytes, packed: bytes, size: int) -> bytes:
    try:
        if compression == b"zstd":
            return zstandard.ZstdDecompressor().stream_reader(packed).read(size)
        if compression == b"lz4":
            return bytes(lz4.frame.LZ4FrameDecompressor().decompress(packed, max_length=size))
    except (zstandard.ZstdError, RuntimeError):
        return b""
    return b"" if compression else packed


def _chunk_records(chunk: bytes, is_whole: bool) -> bytes | None:
    """The records in a chunk, as far as it goes; None if it is damaged."""
    if len(chunk) < _CHUNK.size:
        return None if is_whole else b""
    size, crc, name_length = _CHUNK.unpack_from(chunk)
    name_end = _CHUNK.size + name_length
    records = _unpacked(chunk[_CHUNK.size : name_end], chunk[name_end + 8 :], size)
    is_damaged = is_whole and (len(records) != size or crc not in (0, zlib.crc32(records)))
    return None if is_damaged else records


def _inner_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The opcode and the content of each whole one."""
    end = 0
    while (start := end + _RECORD.size) <= len(data):
        opcode, length = _RECORD.unpack_from(data, end)
        if opcode == 0 or (end := start + length) > len(data):
            return
        yield opcode, data[start:end]


class McapFile:
    """Once its `entries` are read, `count` is that of all its messages, and `losses` says what could not be read."""

    def __init__(self, path: Path) -> None:
        self._path, self.count, self.losses = path, 0, list[str]()
        self._kinds, self._channels = dict[int, str](), dict[int, Channel]()  # the first is by schema

    def _records(self, file: BinaryIO) -> Iterator[tuple[int, bytes]]:
        """With those of each chunk in its place. The indices after a damaged chunk say how much it held."""
        damaged_chunks, lost, sound_size = 0, 0, len(MAGIC)
        is_in_damage = is_closed = False
        for opcode, length, is_whole in _outer_records(file):
            end, is_closed = file.tell() + length, opcode == Opcode.FOOTER
            if opcode == Opcode.CHUNK:
                records = _chunk_records(file.read(length), is_whole)
                damaged_chunks += (is_in_damage := records is None)
                yield from _inner_records(records or b"")
            elif opcode == Opcode.MESSAGE_INDEX and is_in_damage:
                lost += max(length - _INDEX_HEAD, 0) // _INDEX_ENTRY
            elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.MESSAGE) and is_whole:
                yield opcode, file.read(length)
            sound_size = end if is_whole else sound_size
        if damaged_chunks:
            held = f"{lost} messages" if lost else "an unknown number of messages"
            self.losses.append(f"{damaged_chunks} of its chunks are damaged, which held {held}")
        if not is_closed:
            rest = max(_written_size(file) - sound_size, 0)
            self.losses.append(f"it is cut off, and was read as far as it goes; its last {rest} bytes are incomplete")

    def _kind(self, channel: int) -> str | None:
        return self._kinds.get(self._channels[channel].schema_id, "") if channel in self._channels else None

    def entries(self, kinds: Collection[str]) -> Iterator[BagMessage]:
        """The file's messages of the types in `kinds`."""
        kept = list[tuple[int, int, bytes]]()
        with self._path.open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise ValueError("it does not begin as MCAP does")
            for opcode, content in self._records(file):
                if opcode == Opcode.MESSAGE:
                    self.count += 1
                    channel, arrival = _MESSAGE.unpack_from(content)
                    if (kind := self._kind(channel)) is None or kind in kinds:  # the summary may yet name it
                        kept.append((channel, arrival, content[_MESSAGE.size :]))
                elif opcode == Opcode.SCHEMA:
                    schema = Schema.read(ReadDataStream(io.BytesIO(content)))
                    self._kinds[schema.id] = "/msg/".join(schema.name.replace("/msg/", "/").split("/", 1))
                elif opcode == Opcode.CHANNEL:
                    described = Channel.read(ReadDataStream(io.BytesIO(content)))
                    self._channels[described.id] = described
        if nameless := sum(channel not in self._channels for channel, _, _ in kept):
            self.losses.append(f"the topic of {nameless} messages is lost")
        for channel, arrival, payload in kept:
            if (kind := self._kind(channel)) and kind in kinds:
                own = self._channels[channel]
                yield BagMessage(own.topic, kind, own.message_encoding == "ros1", arrival, payload)
