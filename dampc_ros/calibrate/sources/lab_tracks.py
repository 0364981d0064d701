"""The tracks of tables, spreadsheets, and MATLAB, LabVIEW and NumPy files."""

from dataclasses import replace
from pathlib import Path

from dampc_ros.calibrate.sources.columns import ColumnFinder, MissingColumnError
from dampc_ros.calibrate.sources.lab_run import LabRun
from dampc_ros.calibrate.sources.mapping import Mapping
from dampc_ros.calibrate.tracks import Track
from dampc_ros.model.description import Description
from dampc_ros.records.lab.blocks import Block
from dampc_ros.records.lab.formats import read_blocks


def _tracks(rig: Description, source: str, blocks: list[Block], mapping: Mapping, notes: list[str]) -> list[Track]:
    """One for each run among the `blocks`."""
    finder = ColumnFinder(rig, source, blocks, mapping)
    while True:
        runs = [LabRun(rig, finder, mapping, found) for found in finder.runs()]
        if not (wrong := [column for run in runs for column in run.wrong_guesses()]):
            break
        for column in wrong:
            finder.rule_out(column)
    if len(runs) == 1:
        return [runs[0].track(source, notes)]
    # A run goes by as much of its first column's path as tells it from the others.
    depth = 1 + max(run.first.shared_levels(other.first) for run in runs for other in runs if other is not run)
    names = ["/".join(run.first.path[:depth]) for run in runs]
    notes.append(f"{source}: it holds {len(runs)} runs, {names[0]} to {names[-1]}; --skip NAME leaves one out")
    return [run.track(f"{source}, {name}", notes) for name, run in zip(names, runs, strict=True)]


def _joined(rig: Description, parts: dict[Path, list[Block]], mapping: Mapping, notes: list[str]) -> list[Track]:
    """Of files that each hold some of the signals. A file's name stands before those of its columns."""
    blocks = [
        block if block.place[:1] == (path.stem,) else replace(block, place=(path.stem, *block.place))
        for path, own in parts.items()
        for block in own
    ]
    source = " + ".join(map(str, parts))
    tracks = _tracks(rig, source, blocks, mapping, notes)
    notes.append(f"{source}: each file holds a part of the signals, so they are joined")
    return tracks


def lab_tracks(rig: Description, paths: list[Path], mapping: Mapping, notes: list[str]) -> list[Track]:
    """A table with no header takes that of the table before it. Files that lack a signal are joined by folder."""
    tracks, before = [], list[Block]()
    parts, errors = dict[Path, dict[Path, list[Block]]](), dict[Path, MissingColumnError]()
    for path in paths:
        blocks = read_blocks(path, notes)
        if len(blocks) == len(before) == 1 and not blocks[0].headers and blocks[0].width == before[0].width:
            blocks = [replace(blocks[0], headers=before[0].headers)]
        try:
            tracks += _tracks(rig, str(path), blocks, mapping, notes)
            before = blocks
        except MissingColumnError as error:
            parts.setdefault(path.parent, {})[path] = blocks
            errors.setdefault(path.parent, error)
    for folder, files in parts.items():
        if len(files) == 1:
            raise errors[folder]
        tracks += _joined(rig, files, mapping, notes)
    return tracks
