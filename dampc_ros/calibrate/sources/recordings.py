"""Every kind of recording, as tracks for calibration."""

from pathlib import Path

from dampc_ros.calibrate.sources.bag_tracks import bag_track
from dampc_ros.calibrate.sources.lab_tracks import lab_tracks
from dampc_ros.calibrate.sources.mapping import Mapping
from dampc_ros.calibrate.sources.run_tracks import log_track
from dampc_ros.calibrate.tracks import Track
from dampc_ros.model.description import Description
from dampc_ros.records.bags.reader import is_bag
from dampc_ros.records.log import is_log


def read_tracks(
    rig: Description, paths: list[Path], mapping: Mapping, topics: list[str], notes: list[str]
) -> list[Track]:
    """The rows of run logs, bags and the files of a lab, in the rig's units."""
    mapping, tracks, others = mapping.resolved(rig), [], []
    for path in paths:
        if is_bag(path):
            tracks.append(bag_track(path, rig, mapping, topics, notes))
        elif is_log(path):
            tracks.append(log_track(path, rig))
        else:
            others.append(path)
    return [mapping.convert(rig, track) for track in tracks + lab_tracks(rig, others, mapping, notes)]
