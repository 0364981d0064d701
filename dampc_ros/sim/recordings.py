"""Every kind of recording, as tracks for calibration or as a run for the report."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from dampc_ros.errors import InputError
from dampc_ros.identify.calibration.columns import Mapping, table_tracks
from dampc_ros.identify.calibration.transitions import Track
from dampc_ros.model.loading import load_rig, rig_from_data, shipped_rigs
from dampc_ros.model.rig import Rig
from dampc_ros.sim.log import add_sample, read_log, sample_from
from dampc_ros.sim.run import Run
from dampc_ros.storage.bags import Topics, is_bag, one_topic, read_bag

_STEP, _STATE = "dampc_ros/msg/ControlStep", "dampc_ros/msg/State"
_JOINTS, _COMMAND, _TEXT = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray", "std_msgs/msg/String"


def _stamp(message: Any) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec * 1e-9)


def _is_log(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(400).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"{")


def _bag_run(path: Path, bag: dict[str, Topics], rig: Rig | None, topics: list[str]) -> Run:
    steps = [
        message for _, message in one_topic(path, bag[_STEP], topics or ["control_step"], "the controller's steps")
    ]
    try:
        texts = [
            json.loads(text.data)
            for name, found in bag[_TEXT].items()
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
            add_sample(run, sample_from(run.rig, vars(step) | {"time": _stamp(step)}))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: {error}") from None
    return run


def read_run(path: Path, rig: Rig | None = None, topics: list[str] | None = None) -> Run:
    """The run in a run log or a rosbag."""
    return _bag_run(path, read_bag(path, (_STEP, _TEXT)), rig, topics or []) if is_bag(path) else read_log(path)


def _run_track(path: Path, rig: Rig, run: Run) -> Track:
    if (run.rig.states, run.rig.inputs) != (rig.states, rig.inputs) or not run.samples:
        raise InputError(f"{path}: it has no samples of a rig with {rig.states} states and {rig.inputs} inputs")
    # Before a sample that the controller does not vouch for, a row of NaN makes a gap.
    gaps = np.flatnonzero(~run.column("consecutive").astype(bool))
    times, states, inputs = (np.insert(run.column(name), gaps, np.nan, axis=0) for name in ("time", "state", "acting"))
    return Track(times, states, inputs, acting=True)


def _bag_track(path: Path, bag: dict[str, Topics], rig: Rig, mapping: Mapping, topics: list[str]) -> Track:
    """A driver's states, each with the command that was sent nearest after the state before it."""
    commands = one_topic(path, bag[_COMMAND], topics or ["commands"], "the commands")
    messages = one_topic(
        path, bag[_JOINTS if rig.masses else _STATE], topics or ["joint_states", "state"], "the states"
    )
    names = [mapping.columns.get(name, name.rpartition("/")[0] if rig.masses else name) for name in rig.state_names]
    rows: dict[float, tuple[float, np.ndarray]] = {}  # by stamp, which joins a state that is split over messages
    for arrival, message in messages:
        row = rows.setdefault(_stamp(message) or arrival, (arrival, np.full(rig.states, np.nan)))[1]
        given = list(message.name if rig.masses else message.names or names)
        for index in range(rig.states):
            name = names[index - index % 2] if rig.masses else names[index]
            values = (message.velocity if index % 2 else message.position) if rig.masses else message.values
            if name in given and len(values) == len(given):
                row[index] = values[given.index(name)]
    received, states = (np.array(part) for part in zip(*rows.values(), strict=True))
    for index in range(0, rig.states, 2 if rig.masses else 1):
        if np.isnan(states[:, index]).all():
            raise InputError(
                f"{path}: no '{names[index]}' among {', '.join(given)}; "
                f"rename it with --column {rig.state_names[index]}=NAME"
            )
    if any(len(command.data) != rig.inputs for _, command in commands):
        raise InputError(f"{path}: a command does not have {rig.inputs} entries")
    sent = np.array([time for time, _ in commands])
    inputs = np.vstack([np.full(rig.inputs, np.nan), *(command.data for _, command in commands)])
    halfway = np.append((received[:-1] + received[1:]) / 2, received[-1])
    return Track(np.array(list(rows)), states, inputs[sent.searchsorted(halfway, side="right")])


def read_tracks(rig: Rig, paths: list[Path], mapping: Mapping, topics: list[str], notes: list[str]) -> list[Track]:
    """The rows of run logs, rosbags and tables, in the rig's units."""
    mapping, tracks, tables = mapping.resolved(rig), [], []
    for path in paths:
        if is_bag(path):
            bag = read_bag(path, (_STEP, _TEXT, _STATE, _JOINTS, _COMMAND))
            own = bag[_STEP] and not (topics and not any(topic.endswith("control_step") for topic in topics))
            track = (
                _run_track(path, rig, _bag_run(path, bag, rig, topics))
                if own
                else _bag_track(path, bag, rig, mapping, topics)
            )
            tracks.append(mapping.convert(rig, track))
        elif _is_log(path):
            tracks.append(mapping.convert(rig, _run_track(path, rig, read_log(path))))
        else:
            tables.append(path)
    return tracks + table_tracks(rig, tables, mapping, notes)
