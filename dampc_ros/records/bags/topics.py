"""The messages of one topic, kept as they were sent until somebody asks."""

import functools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from dampc_ros.errors import InputError
from dampc_ros.storage.resources import shared_folder

STEP, STATE = "dampc_ros/msg/ControlStep", "dampc_ros/msg/State"
FILTER_STEP = "dampc_ros/msg/FilterStep"
JOINTS, TEXT = "sensor_msgs/msg/JointState", "std_msgs/msg/String"
COMMAND, SINGLE_COMMAND = "std_msgs/msg/Float64MultiArray", "std_msgs/msg/Float64"


@functools.cache
def typestore(ros1: bool = False) -> Any:
    """The standard messages and ours. A released message never changes, so a bag's own definitions add nothing."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    for file in shared_folder("msg").glob("*.msg"):
        store.register(get_types_from_msg(file.read_text(), f"dampc_ros/msg/{file.stem}"))
    return store


class BagMessage(NamedTuple):
    """One message in a bag."""

    topic: str
    kind: str
    ros1: bool
    arrival: int
    payload: bytes


@dataclass
class Topic:
    name: str
    kind: str  # the message type
    ros1: bool
    arrivals: list[int] = field(default_factory=list)  # nanoseconds, on the recorder's clock
    payloads: list[bytes] = field(default_factory=list)

    def messages(self) -> Iterator[Any]:
        store = typestore(self.ros1)
        deserialize = store.deserialize_ros1 if self.ros1 else store.deserialize_cdr
        return (deserialize(payload, self.kind) for payload in self.payloads)

    def is_named(self, endings: Collection[str]) -> bool:
        return any(f"/{self.name.lstrip('/')}".endswith(f"/{ending.lstrip('/')}") for ending in endings)


def of_kind(topics: list[Topic], kind: str) -> list[Topic]:
    return [topic for topic in topics if topic.kind == kind]


def one_topic(path: Path, topics: list[Topic], wanted: Collection[str], what: str) -> Topic:
    """The only one of `topics`, or the only one whose name ends as one in `wanted` does."""
    found = [topic for topic in topics if topic.is_named(wanted)] or topics
    if not found:
        raise InputError(f"{path}: no topic holds {what}")
    if len(found) > 1:
        raise InputError(
            f"{path}: {what} could be any of {', '.join(each.name for each in found)}; choose with --topic"
        )
    return found[0]
