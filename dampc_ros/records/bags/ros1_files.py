"""The messages of a ROS 1 bag."""

import struct
from collections.abc import Collection, Iterator
from pathlib import Path

from dampc_ros.records.bags.topics import BagMessage

_MAGIC = b"#ROSBAG V2.0\n"
_SIZE = b"\x09\0\0\0size="  # the field in which a chunk gives its unpacked size


def unpacked_size(path: Path) -> int:
    """Each record is a header and data, each after its length."""
    total = 0
    with path.open("rb") as file:
        is_bag_file = file.read(len(_MAGIC)) == _MAGIC
        while is_bag_file and len(length := file.read(4)) == 4:
            header = file.read(min(int.from_bytes(length, "little"), 4096))
            total += int.from_bytes(header.partition(_SIZE)[2][:4], "little")
            file.seek(struct.unpack("<I", file.read(4))[0], 1)
    return total


class Ros1File:
    """It is read whole or not at all, so it has no `losses`."""

    def __init__(self, path: Path) -> None:
        self._path, self.count, self.losses = path, 0, list[str]()

    def entries(self, kinds: Collection[str]) -> Iterator[BagMessage]:
        """The file's messages of the types in `kinds`."""
        from rosbags.rosbag1 import Reader

        with Reader(self._path) as reader:
            self.count, connections = (
                reader.message_count,
                [each for each in reader.connections if each.msgtype in kinds],
            )
            for connection, arrival, payload in reader.messages(connections) if connections else ():
                yield BagMessage(connection.topic, connection.msgtype, True, arrival, bytes(payload))
