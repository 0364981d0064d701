"""A run, from a run log or a rosbag."""

import json
from collections.abc import Sequence
from pathlib import Path

from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.records.bags.reader import is_bag, read_bag
from dampc_ros.records.bags.topics import FILTER_STEP, STEP, TEXT, of_kind, one_topic
from dampc_ros.records.guards import reading
from dampc_ros.records.log import add_sample, read_log, sample_from
from dampc_ros.records.run import Run
from dampc_ros.records.table import SampleTable
from dampc_ros.rigfile.checks import controller_settings
from dampc_ros.rigfile.loading import read_rig, rig_from_data
from dampc_ros.storage.resources import shipped_rigs


def _bag_run(path: Path, rig: Description | None, wanted: list[str], notes: list[str]) -> Run:
    topics = read_bag(path, (STEP, FILTER_STEP, TEXT), notes)
    with reading(path, "rosbag2 recording"):
        steps = one_topic(path, of_kind(topics, STEP), wanted or ["control_step"], "the controller's steps")
        recorded_rig = next(steps.messages()).rig
        descriptions = [topic for topic in of_kind(topics, TEXT) if topic.name.endswith("rig_description")]
        texts = [message.data for topic in descriptions for message in topic.messages()]
        filtered = {
            (each.run, each.index): vars(each) for topic in of_kind(topics, FILTER_STEP) for each in topic.messages()
        }
    try:
        described = [
            Run(known := rig_from_data(text["rig"]), controller_settings(known, text["controller"]))
            for text in map(json.loads, texts)
        ]
        candidates = (
            [Run(rig, rig.controller)]
            if rig
            else [*described, *(Run(known := read_rig(name), known.controller) for name in shipped_rigs())]
        )
        run = next((run for run in candidates if rig or run.rig.fingerprint == recorded_rig), None)
        if run is None:
            raise InputError("it does not hold the topic rig_description; name the rig with --rig")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: {error}") from None
    run.samples = SampleTable()
    with reading(path, "rosbag2 recording"):
        for step in steps.messages():
            stamp, fields = step.header.stamp, filtered.get((step.run, step.index), {}) | vars(step)
            try:
                add_sample(run, sample_from(run.rig, fields | {"time": stamp.sec + stamp.nanosec * 1e-9}))
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    return run


def read_run(
    path: Path, rig: Description | None = None, topics: Sequence[str] = (), notes: list[str] | None = None
) -> Run:
    """The run in a run log or a rosbag. What of a bag cannot be read is added to `notes`."""
    return (
        _bag_run(path, rig, list(topics), [] if notes is None else notes)
        if is_bag(path)
        else read_log(path, with_readings=False)
    )
