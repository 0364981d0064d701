"""Rows of time, position and force, saved in each format by that format's own library."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import hdf5storage
import nptdms
import numpy as np
import openpyxl
import scipy.io
from rosbags import rosbag1, rosbag2

from benchmarks.calibration.synthetic import SPRING
from dampc_ros.records.bags.topics import COMMAND, JOINTS, SINGLE_COMMAND, typestore
from dampc_ros.records.log import RunLog
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Reading
from dampc_ros.rigfile.loading import rig_from_data

NAMES = ("time", "position", "force")
_START = 50.0  # seconds on a bag's clock


def named(rows: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(NAMES, np.ascontiguousarray(rows.T), strict=True))


def csv(path: Path, rows: np.ndarray, header: str = ",".join(NAMES)) -> None:
    np.savetxt(path, rows, "%.10g", ",", header=header, comments="", encoding="utf-8")


def mat(path: Path, rows: np.ndarray) -> None:
    scipy.io.savemat(path, named(rows), do_compression=True)


def mat_73(path: Path, rows: np.ndarray) -> None:
    hdf5storage.savemat(str(path), named(rows), format="7.3", store_python_metadata=False)


def tdms(path: Path, rows: np.ndarray) -> None:
    """As waveforms, a second at a time."""
    waveform = {"wf_increment": float(rows[1, 0] - rows[0, 0]), "wf_start_offset": 0.0}
    with nptdms.TdmsWriter(path) as writer:
        for part in np.array_split(rows, len(rows) // 200):
            signals = list(named(part).items())[1:]
            writer.write_segment([nptdms.ChannelObject("run", name, values, waveform) for name, values in signals])


def lvm(path: Path, rows: np.ndarray) -> None:
    header = (
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\nX_Columns\tOne\n***End_of_Header***\t\n\t\n"
        "Channels\t2\t\t\nY_Unit_Label\tm\tNewtons\t\n***End_of_Header***\t\t\t\nX_Value\tposition\tforce\tComment"
    )
    np.savetxt(path, rows, "%.10g", "\t", header=header, comments="", newline="\r\n")


def xlsx(path: Path, rows: np.ndarray) -> None:
    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet("run")
    for row in (NAMES, *rows.tolist()):
        sheet.append(row)
    workbook.save(path)


def npy(path: Path, rows: np.ndarray) -> None:
    np.save(path, rows)


def npz(path: Path, rows: np.ndarray) -> None:
    np.savez_compressed(path, **named(rows))


def run_log(path: Path, rows: np.ndarray) -> None:
    rig = rig_from_data(SPRING)
    log = RunLog(path, Run(rig, rig.controller))
    for row in rows:
        log.put(Reading(row[0], row[1:2], None, row[2:]))
    log.close()


def driver_messages(rows: np.ndarray, ros1: bool = False) -> Iterator[tuple[str, int, Any]]:
    """(topic, nanoseconds, message): a state for each row, and a command whenever the force changes."""
    types, none, sent = typestore(ros1).types, np.zeros(0), None
    for time, position, force in rows.tolist():
        now = round((_START + time) * 1e9)
        stamp = types["builtin_interfaces/msg/Time"](*divmod(now, 10**9))
        header = types["std_msgs/msg/Header"](*[0] * ros1, stamp, "")
        yield "/joint_states", now, types[JOINTS](header, ["cart"], np.array([position]), none, np.array([force]))
        if force != sent and ros1:
            yield "/cart_controller/command", now + 1000, types[SINGLE_COMMAND](force)
        elif force != sent:
            layout = types["std_msgs/msg/MultiArrayLayout"]([], 0)
            yield "/cart_controller/commands", now + 1000, types[COMMAND](layout, np.array([force]))
        sent = force


def write_bag(writer: Any, messages: Iterator[tuple[str, int, Any]]) -> None:
    ros1, connections = isinstance(writer, rosbag1.Writer), {}
    store = typestore(ros1)
    serialize = store.serialize_ros1 if ros1 else store.serialize_cdr
    with writer:
        for topic, nanoseconds, message in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            writer.write(connections[topic], nanoseconds, serialize(message, message.__msgtype__))


def mcap_bag(path: Path, rows: np.ndarray) -> None:
    write_bag(rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin.MCAP), driver_messages(rows))


def cut_off_mcap(path: Path, rows: np.ndarray) -> None:
    """It ends in the middle of a late message, with no index and no metadata."""
    mcap_bag(path, rows)
    (path / "metadata.yaml").unlink()
    file = next(path.glob("*.mcap"))
    content = file.read_bytes()
    file.write_bytes(content[: content.rindex(b"\x05\0\0\0cart\0") + 3])


def sqlite_bag(path: Path, rows: np.ndarray) -> None:
    write_bag(rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin.SQLITE3), driver_messages(rows))


def ros1_bag(path: Path, rows: np.ndarray) -> None:
    write_bag(rosbag1.Writer(path), driver_messages(rows, ros1=True))


BY_FILE_NAME: dict[str, Callable[[Path, np.ndarray], None]] = {
    "table.csv": csv,
    "v7.mat": mat,
    "v7_3.mat": mat_73,
    "labview.tdms": tdms,
    "labview.lvm": lvm,
    "sheet.xlsx": xlsx,
    "matrix.npy": npy,
    "arrays.npz": npz,
    "run.jsonl": run_log,
    "mcap": mcap_bag,
    "cut_off_mcap": cut_off_mcap,
    "sqlite": sqlite_bag,
    "ros1.bag": ros1_bag,
}
