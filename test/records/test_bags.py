"""Bags of ROS 1 and ROS 2, whole and cut off."""

import struct

import bags
import mcap.writer
import numpy as np
import pytest
from recorded import pushed, rows_of, tracks_of
from rosbags import rosbag1, rosbag2
from support import run

from benchmarks.calibration import writers
from dampc_ros import DampcError
from dampc_ros.records.bags.batches import batches
from dampc_ros.records.bags.topics import JOINTS, Topic, typestore
from dampc_ros.records.log import RunLog
from dampc_ros.records.reading import read_run
from dampc_ros.rigfile.loading import read_rig

ROWS = pushed(400)


def assert_read(path, least=400, **options):
    found = rows_of(path, **options) - [50, 0, 0]
    assert len(found) >= least
    assert found[:-1] == pytest.approx(ROWS[: len(found) - 1], abs=1e-9)


@pytest.mark.parametrize("name", ["mcap", "sqlite", "ros1.bag", "cut_off_mcap"])
def test_a_drivers_states_and_commands(tmp_path, name):
    notes = []
    writers.BY_FILE_NAME[name](tmp_path / name, ROWS)
    assert_read(tmp_path / name, least=400 - (name == "cut_off_mcap"), notes=notes)
    assert ("cut off" in "".join(notes)) == (name == "cut_off_mcap")


@pytest.mark.parametrize("mode", ["FILE", "MESSAGE", "STORAGE"])
def test_compressed_bags(tmp_path, mode):
    writer = rosbag2.Writer(tmp_path / "bag", version=9, storage_plugin=rosbag2.StoragePlugin.MCAP)
    writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    writers.write_bag(writer, writers.driver_messages(ROWS))
    assert_read(tmp_path / "bag")


def foxglove_mcap(path, ros1=False, **options):
    """By the format's own library, in many chunks."""
    store, channels = typestore(ros1), {}
    with path.open("wb") as file:
        writer = mcap.writer.Writer(file, chunk_size=2000, **options)
        writer.start("ros1" if ros1 else "ros2")
        for topic, now, message in writers.driver_messages(ROWS, ros1):
            kind = message.__msgtype__
            if topic not in channels:
                schema = writer.register_schema(kind.replace("/msg/", "/") if ros1 else kind, "", b"")
                channels[topic] = writer.register_channel(topic, "ros1" if ros1 else "cdr", schema)
            payload = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, kind)
            writer.add_message(channels[topic], now, bytes(payload), now)
        writer.finish()
    return path


@pytest.mark.parametrize("ending", [b"", bytes(5000)], ids=["killed", "power cut"])
@pytest.mark.parametrize("packing", ["NONE", "ZSTD", "LZ4", "no chunks"])
def test_an_mcap_file_that_is_cut_off_anywhere_keeps_what_came_before(tmp_path, packing, ending):
    options = (
        {"use_chunking": False} if packing == "no chunks" else {"compression": mcap.writer.CompressionType[packing]}
    )
    path = foxglove_mcap(tmp_path / "run.mcap", **options)
    whole = path.read_bytes()
    for share in np.random.default_rng(0).uniform(0.3, 0.85, 8):
        path.write_bytes(whole[: int(share * len(whole))] + ending)
        assert_read(path, least=400 * (share - 0.1))


def test_a_ros_1_bag_that_was_converted_to_mcap(tmp_path):
    assert_read(foxglove_mcap(tmp_path / "run.mcap", ros1=True))


def test_with_no_commands_the_effort_is_taken_and_that_is_said(tmp_path):
    notes, states = [], (each for each in writers.driver_messages(ROWS, ros1=True) if each[0] == "/joint_states")
    writers.write_bag(rosbag1.Writer(tmp_path / "run.bag"), states)
    assert_read(tmp_path / "run.bag", notes=notes)
    assert "effort" in notes[0]


def test_of_two_topics_of_commands_the_user_picks_one(tmp_path):
    def with_another(messages):
        for topic, now, message in messages:
            yield topic, now, message
            if topic != "/joint_states":
                yield "/gripper/command", now, type(message)(7.0)

    messages = (each for each in with_another(writers.driver_messages(ROWS, ros1=True)))
    renamed = ((topic.replace("cart_controller", "slide"), now, message) for topic, now, message in messages)
    writers.write_bag(rosbag1.Writer(tmp_path / "run.bag"), renamed)
    with pytest.raises(DampcError, match="any of /slide/command, /gripper/command; choose with --topic"):
        tracks_of(tmp_path / "run.bag")
    assert_read(tmp_path / "run.bag", topics=["slide/command"])


def test_a_bag_that_would_unpack_beyond_the_limit_is_refused_unread(tmp_path):
    path = foxglove_mcap(tmp_path / "run.mcap")
    content = bytearray(path.read_bytes())
    chunk = 8 + 9 + struct.unpack_from("<Q", content, 9)[0]  # after the magic and the header
    struct.pack_into("<Q", content, chunk + 9 + 16, 5 << 30)
    path.write_bytes(content)
    writers.ros1_bag(old := tmp_path / "run.bag", ROWS)
    before, mark, after = old.read_bytes().partition(b"\x09\0\0\0size=")
    chunk = before[before.rindex(b"   ") + 3 :] + mark + struct.pack("<I", 3 << 30) + after[4:]
    length = struct.unpack_from("<I", chunk)[0]
    record = chunk[: 8 + length + struct.unpack_from("<I", chunk, 4 + length)[0]]
    old.write_bytes(before[: before.rindex(b"   ") + 3] + 2 * record)
    for bag in (path, old):
        with pytest.raises(DampcError, match="the limit is 4 GiB"):
            tracks_of(bag)


@pytest.mark.parametrize("encoding", ["ros1", "little", "big"])
def test_batches_agree_with_the_librarys_own_decoder_on_mixed_messages(encoding):
    random, ros1 = np.random.default_rng(0), encoding == "ros1"
    store, topic = typestore(ros1), Topic("/joint_states", JOINTS, ros1)
    for _ in range(300):
        names = list(random.choice(["a", "b", "ab", "cart"], random.integers(3)))
        stamp = store.types["builtin_interfaces/msg/Time"](*random.integers(10**9, size=2).tolist())
        header = store.types["std_msgs/msg/Header"](*[0] * ros1, stamp, str(random.choice(["", "x", "y", "world"])))
        message = store.types[JOINTS](header, names, *(random.random(random.integers(3)) for _ in range(3)))
        if ros1:
            topic.payloads.append(bytes(store.serialize_ros1(message, JOINTS)))
        else:
            topic.payloads.append(bytes(store.serialize_cdr(message, JOINTS, little_endian=encoding == "little")))
    expected = dict(enumerate(topic.messages()))
    for batch in batches(topic, texts=("name",)):
        for row, message in enumerate(map(expected.pop, batch.places)):
            assert batch.fields["name"] == message.name
            assert batch.stamps[row] == message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
            for field in ("position", "velocity", "effort"):
                assert batch.fields[field][row].tolist() == getattr(message, field).tolist()
    assert not expected


def test_the_controllers_steps_in_a_bag_are_those_of_its_log(tmp_path):
    result = run(rig := read_rig("two_state"))
    result.samples[40].consecutive = False
    RunLog(log := tmp_path / "run.jsonl", result).close()
    bag = bags.write(
        tmp_path / "bag", "MCAP", [("/control_step", 50 + s.time, bags.step(rig, s)) for s in result.samples]
    )
    logged, bagged = tracks_of(log, bag, rig=rig)
    assert np.isnan(logged.states[:, 0]).sum() == np.count_nonzero(result.column("consecutive") == 0) > 0
    for part in ("states", "inputs"):
        np.testing.assert_array_equal(getattr(bagged, part), getattr(logged, part))
    np.testing.assert_array_equal(logged.states[~np.isnan(logged.times)], result.column("state"))
    for path in (log, bag):
        with pytest.raises(DampcError, match="no samples of a rig with 2 states and 1 inputs"):
            tracks_of(path)


def test_a_bags_filter_steps_join_the_steps_that_they_belong_to(tmp_path):
    result = run(rig := read_rig("two_state"))
    entries = [("/control_step", 50 + sample.time, bags.step(rig, sample)) for sample in result.samples]
    for number, limit in ((1, "the upper limit of x1"), (2, "one of another run")):
        fields = {"run": number, "index": 7, "proposal": np.array([0.5, -0.25]), "limited_by": limit}
        entries.append(("/filter_step", 99, bags.message("dampc_ros/msg/FilterStep", **fields)))
    found = read_run(bags.write(tmp_path / "bag", "MCAP", entries))
    assert [(each.index, each.proposal.tolist()) for each in found.samples if each.limited_by] == [(7, [0.5, -0.25])]
    assert found.summary()["changed_by"] == {"the upper limit of x1": 1}


def test_a_bad_line_of_a_log_is_named(tmp_path):
    writers.run_log(log := tmp_path / "run.jsonl", ROWS)
    log.write_text(log.read_text().replace('"reading":0.05,"positions":[', '"reading":0.05,"positions":[1,'))
    with pytest.raises(DampcError, match="line 12: positions"):
        tracks_of(log)
