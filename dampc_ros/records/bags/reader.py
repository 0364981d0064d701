"""The topics of a bag: rosbag2 as MCAP or SQLite, whole or cut off, and ROS 1."""

import struct
from collections.abc import Collection, Iterator
from pathlib import Path

from dampc_ros.errors import InputError
from dampc_ros.records.bags import mcap_files
from dampc_ros.records.bags.topics import Topic, typestore
from dampc_ros.records.guards import GIB, limit_unpacked, reading

MAX_BYTES = 4 * GIB
_ROS1_MAGIC = b"#ROSBAG V2.0\n"
_ROS1_SIZE = b"\x09\0\0\0size="  # the field in which a chunk gives its unpacked size
_LONGEST_ZSTD_HEADER = 18

_Entry = tuple[str, str, bool, int, bytes]  # topic, type, whether ROS 1, arrival and payload


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.name == "metadata.yaml" or path.name.endswith((".mcap", ".db3", ".bag", ".bag.active"))


def _ros1_size(path: Path) -> int:
    """Each record is a header and data, each after its length."""
    total = 0
    with path.open("rb") as file:
        is_bag_file = file.read(len(_ROS1_MAGIC)) == _ROS1_MAGIC
        while is_bag_file and len(length := file.read(4)) == 4:
            header = file.read(min(int.from_bytes(length, "little"), 4096))
            total += int.from_bytes(header.partition(_ROS1_SIZE)[2][:4], "little")
            file.seek(struct.unpack("<I", file.read(4))[0], 1)
    return total


def _zstd_size(path: Path) -> int:
    """Of a file that rosbag2 compressed as a whole. If it does not say, it is counted, up to the limit."""
    import zstandard

    with path.open("rb") as file:
        size = zstandard.frame_content_size(file.read(_LONGEST_ZSTD_HEADER))
        file.seek(0)
        for piece in zstandard.ZstdDecompressor().read_to_iter(file) if size < 0 else ():
            if (size := size + len(piece)) > MAX_BYTES:
                break
    return size


def _unpacked_size(file: Path) -> int:
    measure = {".mcap": mcap_files.unpacked_size, ".bag": _ros1_size, ".zstd": _zstd_size}.get(file.suffix)
    return max(file.stat().st_size, measure(file) if measure else 0)


def _indexed_entries(paths: list[Path], kinds: Collection[str]) -> Iterator[_Entry]:
    from rosbags.highlevel import AnyReader

    with AnyReader(paths, default_typestore=typestore()) as reader:
        connections, ros1 = [each for each in reader.connections if each.msgtype in kinds], not reader.is2
        for connection, arrival, payload in reader.messages(connections) if connections else ():
            yield connection.topic, connection.msgtype, ros1, arrival, bytes(payload)


def _scanned_entries(files: list[Path], kinds: Collection[str]) -> Iterator[_Entry]:
    by_schema = {name: kind for kind in kinds for name in (kind, kind.replace("/msg/", "/"))}
    for file in files:
        for schema, channel, message in mcap_files.messages(file):
            if schema and (kind := by_schema.get(schema.name)):
                yield channel.topic, kind, channel.message_encoding == "ros1", message.log_time, message.data


def _is_ros1_mcap(file: Path) -> bool:
    with file.open("rb") as opened:
        return b"\x04\0\0\0ros1" in opened.read(32)  # the profile, with which the header begins


def _entries(path: Path, kinds: Collection[str], notes: list[str]) -> Iterator[_Entry]:
    patterns = ("*.mcap", "*.db3", "*.zstd", "*.bag")
    files = [file for pattern in patterns for file in path.glob(pattern)] if path.is_dir() else [path]
    files.sort(key=lambda file: (len(file.name), file.name))  # so that _9 comes before _10
    if not files:
        raise InputError(f"{path}: a folder, but no rosbag2 recording: it has no .mcap, .db3 or .bag file")
    limit_unpacked(path, sum(map(_unpacked_size, files)), MAX_BYTES)
    mcaps = [file for file in files if file.suffix == ".mcap"]
    cut_off = [file for file in mcaps if mcap_files.is_cut_off(file)]
    notes += [f"{file}: it is cut off, and was read as far as it goes" for file in cut_off]
    if cut_off or any(map(_is_ros1_mcap, mcaps)):
        return _scanned_entries(mcaps, kinds)
    # A recorder that was killed leaves its files, but no metadata.
    return _indexed_entries([path] if (path / "metadata.yaml").exists() else files, kinds)


def read_bag(path: Path, kinds: Collection[str], notes: list[str]) -> list[Topic]:
    """The topics of each type in `kinds`, from a bag's folder or one of its files."""
    path, topics, size = path.parent if path.name == "metadata.yaml" else path, dict[tuple[str, str], Topic](), 0
    if not path.exists():
        raise InputError(f"{path}: cannot be read: No such file or directory")
    if path.suffix == ".active":
        raise InputError(f"{path}: its recorder did not finish; run `rosbag reindex` on it, and name it .bag")
    with reading(path, "rosbag2 recording" if path.suffix != ".bag" else "ROS 1 bag"):
        for name, kind, ros1, arrival, payload in _entries(path, kinds, notes):
            topic = topics.get((name, kind)) or topics.setdefault((name, kind), Topic(name, kind, ros1))
            topic.arrivals.append(arrival)
            topic.payloads.append(payload)
            if (size := size + len(payload)) > MAX_BYTES:  # each message may be compressed by itself
                limit_unpacked(path, size, MAX_BYTES)
    return list(topics.values())
