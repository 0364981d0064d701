"""The track of one of our own runs, from its log or from the `control_step` topic of its bag."""

import operator
from pathlib import Path
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.tracks import Source, Track
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.model.signals import Signals
from dampc_ros.records.bags.batches import batches
from dampc_ros.records.bags.topics import Topic
from dampc_ros.records.log import read_log, whole_lines

_OF_A_SAMPLE = operator.itemgetter("time", "consecutive", "state", "acting")


def _other_rig(path: Path, rig: Description) -> InputError:
    return InputError(f"{path}: it has no samples of a rig with {rig.states} states and {rig.inputs} inputs")


def _sample_track(name: str, word: str, table: Array, states: int) -> Track:
    """`table` has rows of (number, time, consecutive, state, acting input)."""
    # Before a sample that the controller does not vouch for, a row of NaN makes a gap.
    table = np.insert(table, np.flatnonzero(table[:, 2] == 0), np.nan, axis=0)
    source = Source(name, word, np.nan_to_num(table[:, 0]).astype(int), True, {"all": "the samples of a run"})
    return Track(table[:, 1], table[:, 3 : 3 + states], table[:, 3 + states :], acting=True, source=source)


def _reading_track(name: str, table: Array, signals: Signals) -> Track:
    """`table` has rows of (line, time, positions, velocities, input)."""
    readings, velocities, inputs = np.hsplit(
        table[:, 2:], np.cumsum([len(signals.measured), len(signals.measured_joints)])
    )
    source = Source(name, "line", table[:, 0].astype(int), True, {"all": "the readings of a run"})
    return Track(table[:, 1], signals.placed(readings, velocities), inputs, source=source)


def _log_track(path: Path, rig: Description) -> Track:
    """Only the fields that are needed are kept, in flat lists, which take a tenth of the time of `read_log`."""
    joints, readings, samples = len(rig.signals.measured_joints), list[Any](), list[Any]()
    unmeasured, reading_sizes, sample_sizes = (
        [np.nan] * joints,
        (len(rig.signals.measured), joints, rig.inputs),
        (rig.states, rig.inputs),
    )
    for line, record in whole_lines(path)[1]:
        if "reading" in record:
            positions, velocities, command = record["positions"], record["velocities"] or unmeasured, record["input"]
            if (len(positions), len(velocities), len(command)) != reading_sizes:
                raise ValueError("sizes")
            readings += (line, record["reading"], *positions, *velocities, *command)
        elif "event" not in record and record["status"] != "stopped":
            time, consecutive, state, acting = _OF_A_SAMPLE(record)
            if (len(state), len(acting)) != sample_sizes:
                raise ValueError("sizes")
            samples += (line, time, consecutive, *state, *acting)
    if readings:
        return _reading_track(
            str(path), np.array(readings, dtype=float).reshape(-1, 2 + sum(reading_sizes)), rig.signals
        )
    table = np.array(samples, dtype=float).reshape(-1, 3 + sum(sample_sizes))
    if not len(table) or not np.isfinite(table).all():
        raise ValueError("values")
    return _sample_track(str(path), "line", table, rig.states)


def log_track(path: Path, rig: Description) -> Track:
    """The driver's readings if the log has them, and otherwise the samples."""
    try:
        return _log_track(path, rig)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError):
        read_log(path)  # it names the line, unless the log is sound and merely of another rig
        raise _other_rig(path, rig) from None


def step_track(path: Path, topic: Topic, rig: Description) -> Track:
    """The samples on a `control_step` topic."""
    table = np.full((len(topic.payloads), 3 + rig.states + rig.inputs), np.nan)
    for batch in batches(topic, texts=("status",)):
        fields = batch.fields
        if (fields["state"].shape[1], fields["acting"].shape[1]) != (rig.states, rig.inputs):
            raise _other_rig(path, rig)
        if fields["status"] != "stopped":
            parts = batch.places + 1, batch.stamps, fields["consecutive"], fields["state"], fields["acting"]
            table[batch.places] = np.column_stack(parts)
    return _sample_track(f"{path}, {topic.name}", "message", table[~np.isnan(table[:, 0])], rig.states)
