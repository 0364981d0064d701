"""Each format that labs save gives the rows that were written, or one clear line."""

import datetime
import pickle
import sys

import h5py
import hdf5storage
import nptdms
import numpy as np
import openpyxl
import pytest
import scipy.io
import yaml
from command_line import dampc
from lab_files import FILES, ROWS, written
from recorded import pushed, rows_of, tracks_of

from benchmarks.calibration import writers
from benchmarks.calibration.synthetic import SPRING
from dampc_ros import DampcError
from dampc_ros.rigfile.loading import read_rig

TIME, POSITION, FORCE = ROWS.T.copy()


def assert_read(path, expected=ROWS, **options):
    assert rows_of(path, **options) == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("name", [name for name in FILES if name != "ros1.bag"])
def test_each_format_is_known_by_its_content(tmp_path, name):
    assert_read(written(tmp_path, name).rename(tmp_path / "renamed.dat"))


def test_a_mat_file_gives_the_rig_file_of_the_csv(tmp_path):
    (tmp_path / "rough.yaml").write_text(yaml.safe_dump(SPRING, sort_keys=False))
    for name in ("table.csv", "v7.mat"):
        path = written(tmp_path, name, pushed(1500).round(8))
        assert dampc("calibrate", "rough.yaml", name, "-o", f"{path.stem}.yaml", cwd=tmp_path).returncode == 0
    assert (tmp_path / "v7.yaml").read_text() == (tmp_path / "table.yaml").read_text()


def structs(fields, *rows):
    array = np.empty(len(rows), dtype=[(field, object) for field in fields])
    array[:] = list(rows)
    return array


MATLAB = {
    "a struct": ({"run": {"gain": 3.0, "log": {"t": TIME, "pos": POSITION[:, None], "u": FORCE}}}, {}),
    "a matrix": ({"data": ROWS, "gain": 3.0}, {}),
    "a row for each signal": ({"ans": ROWS.T}, {}),
    "a matrix among others": (
        {"data": ROWS[:, ::-1], "more": ROWS * 2},
        {"time": "data/3", "position": "data/2", "force": "data/1"},
    ),
    "a Simulink scope": (
        {"out": {"time": TIME, "signals": structs(("values", "label"), (POSITION, "position"), (FORCE, "force"))}},
        {},
    ),
    "a Simulink struct for each signal": (
        {
            name: {"time": TIME, "signals": {"values": each, "label": ""}}
            for name, each in (("x", POSITION), ("u", FORCE))
        },
        {},
    ),
    "a dSPACE export": (
        {"rec": {"X": {"Data": TIME}, "Y": structs(("Name", "Data"), ("Enc1", POSITION), ("Out", FORCE))}},
        {"time": "rec/X", "position": "Enc1", "force": "Out"},
    ),
    "the same, with its time left to be found": (
        {"rec": {"X": {"Data": TIME}, "Y": structs(("Name", "Data"), ("Enc1", POSITION), ("Out", FORCE))}},
        {"position": "Enc1", "force": "Out"},
    ),
}


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize("layout", MATLAB)
def test_matlab_layouts(tmp_path, layout, version):
    (variables, columns), path = MATLAB[layout], tmp_path / "run.mat"
    if version == "5":
        scipy.io.savemat(path, variables)
    else:
        hdf5storage.savemat(str(path), variables, store_python_metadata=False)
    assert_read(path, columns=columns)


@pytest.mark.parametrize("stem", ["th11", "angles"])
@pytest.mark.parametrize("layout", ["scope", "to file"])
def test_a_matrix_in_a_file_for_each_signal(tmp_path, stem, layout):
    for file, name, values in ((stem, "th11", [-POSITION, 2 * POSITION, POSITION]), ("u", "u", [FORCE])):
        scope = {"time": TIME, "signals": {"values": np.transpose(values), "label": ""}}
        stored = scope if layout == "scope" else np.array([TIME, *values[-2:]])
        scipy.io.savemat(tmp_path / f"{file}.mat", {name: stored})
    found = rows_of(*tmp_path.glob("*.mat"), columns={"position": f"{stem}/3"})
    assert found == pytest.approx(ROWS)
    assert rows_of(*tmp_path.glob("*.mat"), columns={"position": "th11/3"}) == pytest.approx(ROWS)


def test_a_dataset_that_was_logged_to_a_file_gets_the_line_that_converts_it(tmp_path):
    hdf5storage.savemat(str(path := tmp_path / "run.mat"), {"gain": 3.0}, store_python_metadata=False)
    with h5py.File(path, "a") as file:
        file.create_group("#sigstream#")
    with pytest.raises(DampcError, match="extractTimetable"):
        tracks_of(path)


def test_several_runs_are_all_read_unless_the_user_picks_one(tmp_path):
    scipy.io.savemat(path := tmp_path / "runs.mat", {"first": writers.named(ROWS * 2), "second": writers.named(ROWS)})
    assert [track.source.name for track in tracks_of(path)] == [f"{path}, first", f"{path}, second"]
    assert_read(path, columns={"position": "second/position"})


def test_a_time_that_was_not_named_is_pointed_out(tmp_path):
    np.savez(path := tmp_path / "run.npz", position=POSITION, force=FORCE, ticker=TIME, coarse=TIME[::2])
    with pytest.raises(DampcError, match=r"--period.*--column time=ticker"):
        tracks_of(path)
    with pytest.raises(DampcError, match="coarse does not have the 400 rows of position"):
        tracks_of(path, columns={"time": "coarse"})


def test_signals_of_different_lengths_need_their_own_times(tmp_path):
    np.savez(path := tmp_path / "run.npz", time=TIME, position=POSITION, force=FORCE[::2])
    with pytest.raises(DampcError, match="position has 400 rows and force has 200"):
        tracks_of(path)


def test_tdms_channels_at_different_rates_and_with_units(tmp_path):
    channels = [
        nptdms.ChannelObject("fast", "position", POSITION * 1e3, {"wf_increment": 0.005, "unit_string": "mm"}),
        nptdms.ChannelObject("slow", "force", np.append(FORCE[::20], 0), {"wf_increment": 0.1}),
    ]
    with nptdms.TdmsWriter(path := tmp_path / "run.tdms") as writer:
        writer.write_segment(channels)
    with pytest.raises(DampcError, match=r"is in mm: give --scale cart/position=0\.001"):
        tracks_of(path)
    assert_read(path, scales={"position": 1e-3})


def test_tdms_channels_may_start_apart(tmp_path):
    began = np.datetime64("2024-05-01T12:00:00")
    channels = [
        nptdms.ChannelObject("run", name, values[skipped:], {"wf_increment": 0.005, "wf_start_time": start})
        for name, values, skipped in (("position", POSITION, 50), ("force", FORCE, 0))
        for start in [began + np.timedelta64(5 * skipped, "ms")]
    ]
    with nptdms.TdmsWriter(path := tmp_path / "run.tdms") as writer:
        writer.write_segment(channels)
    assert rows_of(path)[:-1] == pytest.approx(ROWS[50:-1], abs=1e-5)


def test_a_tdms_file_of_a_killed_logger_is_read_as_far_as_it_goes(tmp_path):
    path, notes = written(tmp_path, "labview.tdms"), []
    path.write_bytes(path.read_bytes()[:-2000])
    assert rows_of(path, notes=notes)[:200] == pytest.approx(ROWS[:200])
    assert "cut off" in notes[0]


def lvm(layout, separator="\t", mark="."):
    """Two segments, each with its header, and a comment on the first row."""
    blank = [""] * (layout == "Multi")
    cells = {"One": "{0}|{1}|{2}", "No": "|{1}|{2}", "Multi": "{0}|{1}|{0}|{2}"}[layout]
    lines = ["LabVIEW Measurement|", f"Separator|{'Comma' if separator == ',' else 'Tab'}", f"X_Columns|{layout}"]
    for part in np.split(ROWS, 2):
        lines += ["***End_of_Header***|", "|", "|".join(["X0", "0", *blank, "0"])]
        lines += ["|".join(["Delta_X", "5.0E-3", *blank, "5.0E-3"]), "***End_of_Header***|"]
        lines += ["|".join(["X_Value", "position", *["X_Value"] * len(blank), "force", "Comment"])]
        lines += [cells.format(*part[0]) + "|first run", *(cells.format(*row) for row in part[1:])]
    return "\r\n".join(lines).replace(".", mark).replace("|", separator)


@pytest.mark.parametrize("text", [lvm("One", ","), lvm("No", mark=","), lvm("Multi")], ids=["One", "No", "Multi"])
def test_lvm_layouts(tmp_path, text):
    (path := tmp_path / "run.lvm").write_text(text)
    assert_read(path)


def test_a_workbook_with_titles_units_durations_and_other_sheets(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes on the run"])
    for name, gain in (("Monday", 2), ("Tuesday", 1)):
        sheet = workbook.create_sheet(name)
        for row in (["Cart, run 3"], [], [None, "Time", "Position", "Force"], [None, "s", "m", "N"]):
            sheet.append(row)
        for time, position, force in ROWS.tolist():
            sheet.append([None, datetime.timedelta(seconds=time), gain * position, gain * force])
    workbook.save(path := tmp_path / "runs.xlsx")
    assert [track.inputs[0, 0] for track in tracks_of(path)] == pytest.approx([2 * FORCE[0], FORCE[0]])
    assert_read(path, columns={"position": "Tuesday/Position"})
    assert tracks_of(path, columns={"position": "Tuesday/3"})[0].source.numbers[0] == 5


def test_a_structured_array_has_names(tmp_path):
    np.save(path := tmp_path / "run.npy", np.rec.fromarrays([FORCE, POSITION, TIME], names="tau,theta,t"))
    assert_read(path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_ever_unpickled(tmp_path):
    trap, notes = np.array([Trap(tmp_path / "sprung")] * 10), []
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", trap=trap)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(trap))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(DampcError, match="can run code"):
            tracks_of(tmp_path / name)
    np.savez(tmp_path / "d.npz", trap=trap, **writers.named(ROWS))
    assert_read(tmp_path / "d.npz", notes=notes)
    assert "trap" in notes[0]
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    "header", ["time,position,torque", "t,theta,tau", "Time_s,angle_rad,torque_Nm", "t / s,q / rad,cmd", "t,x1,f"]
)
def test_the_usual_names(tmp_path, header):
    writers.csv(path := tmp_path / "log.csv", ROWS, header)
    assert_read(path)


def test_a_unit_that_is_not_known_is_noted(tmp_path):
    notes = []
    writers.csv(path := tmp_path / "log.csv", ROWS, "time [s],position [0.1 mm],force [N]")
    assert_read(path, notes=notes)
    assert ["position is in '0.1 mm'" in note for note in notes] == [True]


def test_a_rarer_name_beside_a_usual_one_needs_a_choice(tmp_path):
    writers.csv(
        path := tmp_path / "log.csv", np.column_stack([ROWS, 2 * ROWS[:, 1:]]), "time,position,force,speed [rpm],torque"
    )
    with pytest.raises(DampcError, match="force and torque could each be"):
        tracks_of(path)
    assert_read(path, columns={"force": "force"})


@pytest.mark.parametrize(
    ("header", "advice"),
    [
        ("time [s],position [deg],force [N.m]", "cart/position=0.0174533"),
        ("time,angle (°),torque", "cart/position=0.0174533"),
        ("time,theta_deg,torque", "cart/position=0.0174533"),
        ("time,position,force\ns,rev,N", "cart/position=6.28319"),
        ("time,position,force (Volts)", "cart/input=FACTOR"),
        ("time_ms,position,force", "time=0.001"),
    ],
)
def test_a_unit_that_is_not_si_asks_for_its_scale(tmp_path, header, advice):
    writers.csv(path := tmp_path / "log.csv", ROWS, header)
    with pytest.raises(DampcError, match=f"give --scale {advice} "):
        tracks_of(path)


@pytest.mark.parametrize(
    ("code_page", "names"),
    [
        ("cp1251", ("Положение", "Сила")),
        ("cp932", ("位置", "推力")),
        ("cp1250", ("Położenie", "Siła")),
        ("gbk", ("位移", "力")),
    ],
)
def test_columns_in_a_legacy_code_page_are_found_by_number_and_the_message_says_utf_8(tmp_path, code_page, names):
    writers.csv(path := tmp_path / "log.csv", ROWS, ",".join(["t", *names]))
    path.write_bytes(path.read_text(encoding="utf-8").encode(code_page))
    assert_read(path, columns={"position": "2", "force": "3"})
    with pytest.raises(DampcError, match="by number, or save it as UTF-8"):
        tracks_of(path, columns=dict(zip(("position", "force"), names, strict=True)))


def test_a_unit_in_a_western_code_page_is_still_seen(tmp_path):
    writers.csv(path := tmp_path / "log.csv", ROWS, "t,position [µm],force")
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1252"))
    with pytest.raises(DampcError, match="give --scale"):
        tracks_of(path)


def test_a_rig_file_in_a_legacy_code_page_says_so_unless_only_a_comment_is(tmp_path, caplog):
    text, path = yaml.safe_dump(SPRING, sort_keys=False), tmp_path / "rig.yaml"
    path.write_bytes(f"# тележка\n{text}".encode("cp1251"))
    read_rig(path)
    assert not caplog.text
    path.write_bytes(text.replace("cart", "тележка").encode("cp1251"))
    read_rig(path)
    assert "save it as UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [
        ("v7_3.mat", "pymatreader", "pymatreader"),
        ("labview.tdms", "nptdms", "npTDMS"),
        ("sheet.xlsx", "python_calamine", "python-calamine"),
    ],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, module, package):
    path = written(tmp_path, name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DampcError, match=f"pip install {package}"):
        tracks_of(path)
