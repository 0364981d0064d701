"""A run, from a run log or a rosbag."""

import json
from pathlib import Path
from typing import Any

from dampc_ros.errors import InputError
from dampc_ros.model.loading import load_rig, rig_from_data, shipped_rigs
from dampc_ros.model.rig import Rig
from dampc_ros.records.bags import Topics, is_bag, one_topic, read_bag
from dampc_ros.records.log import add_sample, read_log, sample_from
from dampc_ros.records.run import Run

STEP, STATE = "dampc_ros/msg/ControlStep", "dampc_ros/msg/State"
JOINTS, COMMAND, TEXT = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray", "std_msgs/msg/String"


def stamp_of(message: Any) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec * 1e-9)


def is_log(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(400).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"{")


def bag_run(path: Path, bag: dict[str, Topics], rig: Rig | None, topics: list[str]) -> Run:
    steps = [message for _, message in one_topic(path, bag[STEP], topics or ["control_step"], "the controller's steps")]
    try:
        texts = [
            json.loads(text.data)
            for name, found in bag[TEXT].items()
            if name.endswith("rig_description")
            for _, text in found
        ]
        described = [
            Run(known := rig_from_data(text["rig"]), known.controller_settings(text["controller"])) for text in texts
        ]
        candidates = (
            [Run(rig, rig.controller)]
            if rig
            else [*described, *(Run(known := load_rig(name), known.controller) for name in shipped_rigs())]
        )
        run = next((run for run in candidates if rig or run.rig.fingerprint == steps[0].rig), None)
        if run is None:
            raise InputError("it does not hold the topic rig_description; name the rig with --rig")
        for step in steps:
            add_sample(run, sample_from(run.rig, vars(step) | {"time": stamp_of(step)}))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: {error}") from None
    return run


def read_run(path: Path, rig: Rig | None = None, topics: list[str] | None = None) -> Run:
    """The run in a run log or a rosbag."""
    return bag_run(path, read_bag(path, (STEP, TEXT)), rig, topics or []) if is_bag(path) else read_log(path)
