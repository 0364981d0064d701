"""rosbag2 recordings, MCAP or SQLite, read through rosbags with no ROS."""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any

from dampc_ros.errors import InputError
from dampc_ros.storage.resources import shared_folder

Topics = dict[str, list[tuple[float, Any]]]  # (time of recording, message) by topic


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix in (".mcap", ".db3") or path.name == "metadata.yaml"


def typestore() -> Any:
    """The standard messages and ours, for bags that do not carry their own definitions."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_JAZZY)
    for file in shared_folder("msg").glob("*.msg"):
        store.register(get_types_from_msg(file.read_text(), f"dampc_ros/msg/{file.stem}"))
    return store


def read_bag(path: Path, kinds: Collection[str]) -> dict[str, Topics]:
    """The messages of each type in `kinds`, from a bag's folder or one of its files."""
    from rosbags.highlevel import AnyReader

    found: dict[str, Topics] = {kind: defaultdict(list) for kind in kinds}
    path = path.parent if path.name == "metadata.yaml" else path
    # A recorder that was killed leaves its files, but no metadata.
    orphans = sorted([*path.glob("*.mcap"), *path.glob("*.db3")]) if not (path / "metadata.yaml").exists() else []
    try:
        with AnyReader(orphans or [path], default_typestore=typestore()) as reader:
            connections = [connection for connection in reader.connections if connection.msgtype in kinds]
            for connection, nanoseconds, data in reader.messages(connections) if connections else ():
                message = reader.deserialize(data, connection.msgtype)
                found[connection.msgtype][connection.topic].append((nanoseconds * 1e-9, message))
    except Exception as error:  # a damaged bag fails in whichever library meets the damage first
        raise InputError(f"{path}: not a readable rosbag2 recording: {error}") from None
    return found


def one_topic(path: Path, topics: Topics, wanted: Collection[str], what: str) -> list[tuple[float, Any]]:
    """The messages of the only topic, or of the only one whose name ends as one in `wanted` does."""
    named = [name for name in topics if any(f"/{name.lstrip('/')}".endswith(f"/{end.lstrip('/')}") for end in wanted)]
    names = named or list(topics)
    if len(names) != 1:
        raise InputError(
            f"{path}: "
            + (f"{what} could be any of {', '.join(names)}; choose with --topic" if names else f"no topic holds {what}")
        )
    return topics[names[0]]
