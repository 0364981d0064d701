"""What a recorder leaves when it is killed: every message on the disk is read, and any loss is counted."""

import contextlib
import re
import shutil
import sqlite3

import numpy as np
import pytest
import zstandard
from recorded import pushed
from rosbags import rosbag2
from test_bags import foxglove_mcap

from benchmarks.calibration import writers
from dampc_ros.records.bags.reader import read_bag
from dampc_ros.records.bags.topics import JOINTS

ROWS = pushed(400)
storages = pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])


def positions(path, notes):
    (topic,) = read_bag(path, [JOINTS], notes)
    return [message.position[0] for message in topic.messages()]


def one_file(path, rows, storage, mode="NONE"):
    """A bag's only file, with no metadata beside it."""
    writer = rosbag2.Writer(folder := path.with_name("whole"), version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    writers.write_bag(writer, (each for each in writers.driver_messages(rows) if each[0] == "/joint_states"))
    (file,) = (each for each in folder.iterdir() if each.name != "metadata.yaml")
    file = file.rename(path.with_name(file.name.replace("whole", path.name)))
    shutil.rmtree(folder)
    return file


def packed(file):
    (path := file.with_name(f"{file.name}.zstd")).write_bytes(zstandard.compress(file.read_bytes()))
    return path


@storages
def test_split_and_compressed_with_the_last_files_in_every_state(tmp_path, storage):
    files = [one_file(tmp_path / f"run_{k}", rows, storage) for k, rows in enumerate(np.array_split(ROWS, 12))]
    for file in files[:10]:
        packed(file)
        file.unlink()
    half_packed = packed(files[10])
    half_packed.write_bytes(half_packed.read_bytes()[:200])
    (empty := files[0].with_stem("run_12")).touch()
    assert positions(tmp_path, notes := []) == ROWS[:, 1].tolist()
    assert notes == [f"{empty}: it is empty"]


@storages
@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_one_file_of_a_compressed_bag(tmp_path, storage, mode):
    assert positions(one_file(tmp_path / "run", ROWS, storage, mode), notes := []) == ROWS[:, 1].tolist()
    assert not notes


@storages
def test_a_compressed_file_that_breaks_off(tmp_path, storage):
    rows = pushed(12_000)
    file = one_file(tmp_path / "run", rows, storage, "FILE")
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    found = positions(file, notes := [])
    assert len(found) > 4000
    assert found == rows[: len(found), 1].tolist()
    assert ("breaks off" in notes[0], "cut off" in notes[1]) == (True, True)


def test_rows_that_are_only_in_the_write_ahead_log(tmp_path):
    file, left = one_file(tmp_path / "run", ROWS, "SQLITE3"), tmp_path / "left"
    with contextlib.closing(sqlite3.connect(file, isolation_level=None)) as database:
        late = database.execute("SELECT * FROM messages WHERE id > 300").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 300; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
        shutil.copytree(tmp_path, left, ignore=shutil.ignore_patterns("left"))
    before = {each: each.read_bytes() for each in left.iterdir()}
    assert positions(left, notes := []) == positions(left / file.name, notes) == ROWS[:, 1].tolist()
    assert (notes, before) == ([], {each: each.read_bytes() for each in left.iterdir()})
    (left / f"{file.name}-wal").unlink()
    assert len(positions(left, [])) == 300


def test_a_damaged_page_costs_its_own_messages_and_they_are_counted(tmp_path):
    file = one_file(tmp_path / "run", ROWS, "SQLITE3")
    content = bytearray(file.read_bytes())
    page = content.index(ROWS[200, 1].tobytes()) // 4096 * 4096
    content[page : page + 4096] = bytes(4096)
    file.write_bytes(content)
    found = positions(file, notes := [])
    assert 330 < len(found) < 400
    assert notes == [f"{file}: {400 - len(found)} of its messages are damaged"]


def test_a_damaged_chunk_costs_its_own_messages_and_they_are_counted(tmp_path):
    file = foxglove_mcap(tmp_path / "run.mcap")
    content = bytearray(file.read_bytes())
    for chunk in [found.start() for found in re.finditer(b"\x04\0\0\0zstd", content)][0:10:5]:
        content[chunk + 60 : chunk + 70] = bytes(10)
    file.write_bytes(content)
    kinds = [JOINTS, writers.COMMAND]
    topics = read_bag(file, kinds, notes := [])
    count = sum(len(topic.payloads) for topic in topics)
    lost = len(list(writers.driver_messages(ROWS))) - count
    assert 0 < lost < 60
    assert notes == [f"{file}: 2 of its chunks are damaged, which held {lost} messages"]


def test_a_file_that_cannot_be_read_is_noted_with_what_the_metadata_says_is_missing(tmp_path):
    one_file(tmp_path / "run_0", ROWS, "MCAP")
    (tmp_path / "run_1.mcap").write_bytes(b"rubbish")
    (tmp_path / "metadata.yaml").write_text("rosbag2_bagfile_information: {message_count: 450}")
    assert len(positions(tmp_path, notes := [])) == 400
    assert ("run_1.mcap: not a readable" in notes[0], "50 of the 450 messages" in notes[1]) == (True, True)
