"""Writing rosbag2 recordings, for the tests of what reads them."""

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from dampc_ros.records.bags.topics import typestore
from dampc_ros.records.log import SAMPLE_FIELDS

STORE = typestore()


def message(kind, stamp=None, **fields):
    if stamp is not None:
        time = STORE.types["builtin_interfaces/msg/Time"](int(stamp), round(stamp % 1 * 1e9))
        fields["header"] = STORE.types["std_msgs/msg/Header"](time, "")
    return STORE.types[kind](**fields)


def step(rig, sample):
    fields = {name: getattr(sample, name) for name in SAMPLE_FIELDS if name != "time"} | {"slack": np.zeros(0)}
    return message("dampc_ros/msg/ControlStep", 50 + sample.time, rig=rig.fingerprint, run=1, resets=0, **fields)


def write(path, plugin, entries):
    """`entries` are (topic, seconds, message)."""
    with Writer(path, version=9, storage_plugin=StoragePlugin[plugin]) as writer:
        connections = {}
        for topic, seconds, content in entries:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, content.__msgtype__, typestore=STORE)
            writer.write(connections[topic], round(seconds * 1e9), STORE.serialize_cdr(content, content.__msgtype__))
    return path
