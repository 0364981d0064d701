"""What rosbag2 compresses with zstd: each finished file of a bag, or each message."""

from pathlib import Path

import zstandard

from dampc_ros.records.guards import limit_unpacked

_MAGIC = b"\x28\xb5\x2f\xfd"  # no CDR message begins so
_PIECE = 1 << 10  # packed bytes; they cannot unpack to more than 32 MiB
_LARGEST_MESSAGE = 1 << 24  # bytes


def unpack_file(path: Path, target: Path, limit: int) -> bool:
    """As far as it goes. Says whether that is its end."""
    unpacker = zstandard.ZstdDecompressor().decompressobj()
    with path.open("rb") as packed, target.open("wb") as file:
        while not unpacker.eof and (piece := packed.read(_PIECE)):
            try:
                file.write(unpacker.decompress(piece))
            except zstandard.ZstdError:
                if not file.tell():
                    raise
                break
            limit_unpacked(path, file.tell(), limit)
    return unpacker.eof


def unpack_message(payload: bytes) -> bytes | None:
    """Itself if it is not compressed; None if it is damaged, or larger than any message that we read."""
    if not payload.startswith(_MAGIC):
        return payload
    try:
        if zstandard.frame_content_size(payload) > _LARGEST_MESSAGE:
            return None
        return zstandard.decompress(payload, max_output_size=_LARGEST_MESSAGE)
    except zstandard.ZstdError:
        return None
