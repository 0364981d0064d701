"""MCAP files: what they hold unpacked, and the messages of one that a killed recorder left without its index."""

import contextlib
import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mcap.exceptions import EndOfFile
from mcap.opcode import Opcode
from mcap.records import Channel, McapRecord, Message, Schema
from mcap.stream_reader import StreamReader

MAGIC = b"\x89MCAP0\r\n"
_PIECE = 1 << 20
_RECORD = struct.Struct("<BQ")  # opcode and length
_CHUNK = struct.Struct("<16xQ4xI")  # its unpacked size, and the length of the name of its compression


def is_cut_off(path: Path) -> bool:
    with path.open("rb") as file:
        begins = file.read(len(MAGIC)) == MAGIC
        file.seek(max(path.stat().st_size - len(MAGIC), len(MAGIC)))
        return begins and file.read() != MAGIC


def _written_size(file: BinaryIO) -> int:
    """Without the zeros that a power cut leaves at the end."""
    for end in range(file.seek(0, io.SEEK_END), 0, -_PIECE):
        start = file.seek(max(end - _PIECE, 0))
        if written := len(file.read(end - start).rstrip(b"\0")):
            return start + written
    return 0


def _outer_records(file: BinaryIO) -> Iterator[tuple[int, int]]:
    """Each record's opcode and the part of its length that the file has, with `file` at its content."""
    size, start = _written_size(file), len(MAGIC)
    while start + _RECORD.size < size:
        file.seek(start)
        opcode, length = _RECORD.unpack(file.read(_RECORD.size))
        if opcode == 0:  # no record begins so
            return
        start += _RECORD.size
        yield opcode, min(length, size - start)
        start += length


def unpacked_size(path: Path) -> int:
    """The file's own size, or that of its chunks unpacked if it is larger."""
    total = 0
    with path.open("rb") as file:
        for opcode, length in _outer_records(file) if file.read(len(MAGIC)) == MAGIC else ():
            if opcode == Opcode.CHUNK and length >= _CHUNK.size:
                total += _CHUNK.unpack(file.read(_CHUNK.size))[0]
    return max(total, path.stat().st_size)


def _chunk_records(chunk: bytes) -> bytes:
    """The records in a chunk, as far as it goes."""
    if len(chunk) < _CHUNK.size:
        return b""
    size, name_length = _CHUNK.unpack_from(chunk)
    name_end = _CHUNK.size + name_length
    compression, packed = chunk[_CHUNK.size : name_end], chunk[name_end + 8 :]
    if compression == b"zstd":
        import zstandard

        return zstandard.ZstdDecompressor().stream_reader(packed).read(size)
    if compression == b"lz4":
        import lz4.frame

        return bytes(lz4.frame.LZ4FrameDecompressor().decompress(packed, max_length=size))
    if compression and packed:
        raise ValueError(f"unknown compression {compression[:20]!r}")
    return packed


def _whole_records(data: bytes) -> Iterator[McapRecord]:
    end = 0
    while end + _RECORD.size <= len(data):
        opcode, length = _RECORD.unpack_from(data, end)
        if opcode == 0 or end + _RECORD.size + length > len(data):
            break
        end += _RECORD.size + length
    with contextlib.suppress(EndOfFile):
        yield from StreamReader(io.BytesIO(data[:end]), skip_magic=True).records


def messages(path: Path) -> Iterator[tuple[Schema | None, Channel, Message]]:
    """Every whole message, in the order of the file, with no use of an index."""
    schemas, channels = dict[int, Schema](), dict[int, Channel]()
    with path.open("rb") as file:
        for opcode, length in _outer_records(file):
            if opcode == Opcode.CHUNK:
                data = _chunk_records(file.read(length))
            elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.MESSAGE):
                file.seek(-_RECORD.size, io.SEEK_CUR)
                data = file.read(_RECORD.size + length)
            else:
                continue
            for record in _whole_records(data):
                if isinstance(record, Message):
                    channel = channels[record.channel_id]
                    yield schemas.get(channel.schema_id), channel, record
                elif isinstance(record, Schema):
                    schemas[record.id] = record
                elif isinstance(record, Channel):
                    channels[record.id] = record
