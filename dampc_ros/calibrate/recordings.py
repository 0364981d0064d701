"""Every kind of recording, as tracks for calibration."""

from pathlib import Path

import numpy as np

from dampc_ros.calibrate.columns import Mapping, table_tracks
from dampc_ros.calibrate.tracks import Track
from dampc_ros.errors import InputError
from dampc_ros.model.rig import Rig
from dampc_ros.records.bags import Topics, is_bag, one_topic, read_bag
from dampc_ros.records.log import read_log
from dampc_ros.records.reading import COMMAND, JOINTS, STATE, STEP, TEXT, bag_run, is_log, stamp_of
from dampc_ros.records.run import Run


def _run_track(path: Path, rig: Rig, run: Run) -> Track:
    if (run.rig.states, run.rig.inputs) != (rig.states, rig.inputs) or not run.samples:
        raise InputError(f"{path}: it has no samples of a rig with {rig.states} states and {rig.inputs} inputs")
    if run.readings:
        states = np.full((len(run.readings), rig.states), np.nan)
        for state, reading in zip(states, run.readings, strict=True):
            state[0::2], state[1::2] = reading.positions, np.nan if reading.velocities is None else reading.velocities
        return Track(
            np.array([each.time for each in run.readings]), states, np.array([each.input for each in run.readings])
        )
    # Before a sample that the controller does not vouch for, a row of NaN makes a gap.
    gaps = np.flatnonzero(~run.column("consecutive").astype(bool))
    times, states, inputs = (np.insert(run.column(name), gaps, np.nan, axis=0) for name in ("time", "state", "acting"))
    return Track(times, states, inputs, acting=True)


def _bag_track(path: Path, bag: dict[str, Topics], rig: Rig, mapping: Mapping, topics: list[str]) -> Track:
    """A driver's states, each with the command that was sent nearest after the state before it."""
    commands = one_topic(path, bag[COMMAND], topics or ["commands"], "the commands")
    messages = one_topic(path, bag[JOINTS if rig.masses else STATE], topics or ["joint_states", "state"], "the states")
    names = [mapping.columns.get(name, name.rpartition("/")[0] if rig.masses else name) for name in rig.state_names]
    rows: dict[float, tuple[float, np.ndarray]] = {}  # by stamp, which joins a state that is split over messages
    for arrival, message in messages:
        row = rows.setdefault(stamp_of(message) or arrival, (arrival, np.full(rig.states, np.nan)))[1]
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
            bag = read_bag(path, (STEP, TEXT, STATE, JOINTS, COMMAND))
            own = bag[STEP] and not (topics and not any(topic.endswith("control_step") for topic in topics))
            track = (
                _run_track(path, rig, bag_run(path, bag, rig, topics))
                if own
                else _bag_track(path, bag, rig, mapping, topics)
            )
            tracks.append(mapping.convert(rig, track))
        elif is_log(path):
            tracks.append(mapping.convert(rig, _run_track(path, rig, read_log(path))))
        else:
            tables.append(path)
    return tracks + table_tracks(rig, tables, mapping, notes)
