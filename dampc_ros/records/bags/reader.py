"""The topics of a bag: rosbag2 as MCAP or SQLite, and ROS 1.

Each file is read by itself, as a recorder that was killed leaves no metadata, and its files in several states.
"""

import contextlib
import tempfile
from collections.abc import Collection
from pathlib import Path

import numpy as np

from dampc_ros.errors import DampcError, InputError
from dampc_ros.records.bags import compression, mcap_files, ros1_files, sqlite_files
from dampc_ros.records.bags.topics import BagMessage, Topic
from dampc_ros.records.guards import GIB, DamagedFileError, limit_unpacked, reading
from dampc_ros.storage.text import first_bytes, read_text
from dampc_ros.storage.yaml_reader import parse_yaml

MAX_BYTES = 4 * GIB
_READERS: dict[str, type[mcap_files.McapFile | sqlite_files.SqliteFile | ros1_files.Ros1File]] = {
    ".mcap": mcap_files.McapFile,
    ".db3": sqlite_files.SqliteFile,
    ".bag": ros1_files.Ros1File,
}
_ENDINGS = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd", ".bag")


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.name == "metadata.yaml" or path.name.endswith((*_ENDINGS, ".bag.active"))


def _splits(path: Path) -> dict[str, list[Path]]:
    """In order, the files of each: a recorder that was killed as it compressed one leaves both."""
    files = [file for file in path.iterdir() if file.name.endswith(_ENDINGS)] if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path}: a folder, but no rosbag2 recording: it has no .mcap, .db3 or .bag file")
    splits: dict[str, list[Path]] = {}
    for file in sorted(files):
        splits.setdefault(file.name.removesuffix(".zstd"), []).append(file)
    return dict(sorted(splits.items(), key=lambda split: (len(split[0]), split[0])))  # so that _9 comes before _10


def _unpacked_size(file: Path) -> int:
    measure = {".mcap": mcap_files.unpacked_size, ".bag": ros1_files.unpacked_size}.get(file.suffix)
    stored = sum(each.stat().st_size for each in (file, *sqlite_files.companions(file)))
    return max(stored, measure(file) if measure else 0)


class _Bag:
    """Gathers the messages of the types in `kinds`, file by file."""

    def __init__(self, path: Path, kinds: Collection[str], notes: list[str]) -> None:
        self._path, self._kinds, self._notes = path, kinds, notes
        self._topics: dict[tuple[str, str], Topic] = {}
        self._stored_size = self._kept_size = self.count = 0

    def read(self, files: list[Path]) -> None:
        """One split, from the fullest of its `files`."""
        with tempfile.TemporaryDirectory() as folder:
            plain = {file: self._plain(file, Path(folder), is_alone=len(files) == 1) for file in files}
            file = max(files, key=lambda each: plain[each].stat().st_size)
            self._stored_size += _unpacked_size(plain[file])
            limit_unpacked(self._path, self._stored_size, MAX_BYTES)
            if not first_bytes(plain[file]).strip(b"\0"):
                self._notes.append(f"{file}: it is empty")
                return
            reader = _READERS[plain[file].suffix](plain[file])
            damaged = sum(not self._keep(entry) for entry in reader.entries(self._kinds))
        self.count += reader.count
        losses = reader.losses + [f"{damaged} of its messages cannot be unpacked"] * bool(damaged)
        self._notes += [f"{file}: {loss}" for loss in losses]

    def _plain(self, file: Path, folder: Path, is_alone: bool) -> Path:
        if file.suffix != ".zstd":
            return file
        if not compression.unpack_file(file, folder / file.stem, MAX_BYTES) and is_alone:
            self._notes.append(f"{file}: its compression breaks off, and was undone as far as it goes")
        return folder / file.stem

    def _keep(self, entry: BagMessage) -> bool:
        if (payload := entry.payload if entry.ros1 else compression.unpack_message(entry.payload)) is None:
            return False
        if (key := entry[:2]) not in self._topics:
            self._topics[key] = Topic(entry.topic, entry.kind, entry.ros1)
        self._topics[key].arrivals.append(entry.arrival)
        self._topics[key].payloads.append(payload)
        self._kept_size += len(payload)
        limit_unpacked(self._path, self._kept_size, MAX_BYTES)
        return True

    def topics(self) -> list[Topic]:
        """Each in order of arrival."""
        for topic in self._topics.values():
            order = np.argsort(topic.arrivals, kind="stable").tolist()
            topic.arrivals, topic.payloads = [topic.arrivals[k] for k in order], [topic.payloads[k] for k in order]
        return list(self._topics.values())


def _promised(path: Path) -> int:
    """The number of messages by the metadata, if the recorder got to write that."""
    with contextlib.suppress(DampcError, LookupError, TypeError, ValueError):
        metadata = parse_yaml(read_text(path / "metadata.yaml", 1 << 24), "").data
        return int(metadata["rosbag2_bagfile_information"]["message_count"])
    return 0


def read_bag(path: Path, kinds: Collection[str], notes: list[str]) -> list[Topic]:
    """The topics of each type in `kinds`, from a bag's folder or one of its files. Each loss is added to `notes`."""
    path = path.parent if path.name == "metadata.yaml" else path
    if not path.exists():
        raise InputError(f"{path}: cannot be read: No such file or directory")
    if path.suffix == ".active":
        raise InputError(f"{path}: its recorder did not finish; run `rosbag reindex` on it, and name it .bag")
    bag, splits, failures = _Bag(path, kinds, notes), _splits(path), list[str]()
    for name, files in splits.items():
        try:
            with reading(files[0], "ROS 1 bag" if name.endswith(".bag") else "rosbag2 recording"):
                bag.read(files)
        except DamagedFileError as error:
            failures.append(str(error))
            notes.append(f"{error}. It has {files[0].stat().st_size} bytes")
    if failures and not bag.count:
        raise InputError(failures[0])
    if (promised := _promised(path)) > bag.count:
        notes.append(f"{path}: {promised - bag.count} of the {promised} messages that its metadata counts are missing")
    return bag.topics()
