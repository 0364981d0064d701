"""Sparse rows, split files, several runs, sums and stretches left out, in each format in which they occur."""

import hdf5storage
import nptdms
import numpy as np
import openpyxl
import pytest
import scipy.io
from recorded import from_rows, pushed, rows_of, tracks_of

from benchmarks.calibration import writers
from dampc_ros import DampcError
from dampc_ros.calibrate.sources.skips import Skip, skipped

ROWS = pushed(400)
TIME, POSITION, FORCE = ROWS.T.copy()


def save(path, columns):
    """Named columns, in the format of the path's ending."""
    rows = np.column_stack(list(columns.values()))
    if path.suffix == ".csv":
        writers.csv(path, rows, ",".join(columns))
        path.write_text(path.read_text().replace("nan", ""))
    elif path.suffix == ".mat":
        scipy.io.savemat(path, columns)
    elif path.suffix == ".npz":
        np.savez(path, **columns)
    elif path.suffix == ".tdms":
        with nptdms.TdmsWriter(path) as writer:
            writer.write_segment([nptdms.ChannelObject("run", *column) for column in columns.items()])
    else:
        workbook = openpyxl.Workbook()
        for row in (list(columns), *np.where(np.isnan(rows), None, rows).tolist()):
            workbook.active.append(row)
        workbook.save(path)
    return path


formats = pytest.mark.parametrize("ending", ["csv", "mat", "npz", "tdms", "xlsx"])


@formats
def test_a_row_for_each_message(tmp_path, ending):
    """A command follows a reading at once, and only when it changes."""
    sent = np.flatnonzero(np.diff(FORCE, prepend=np.nan) != 0)
    commands = np.column_stack([TIME[sent] + 1e-4, np.full(len(sent), np.nan), FORCE[sent]])
    rows = np.vstack([ROWS * [1, 1, np.nan], commands])
    path = save(tmp_path / f"log.{ending}", writers.named(rows[rows[:, 0].argsort()]))
    assert rows_of(path)[:-1] == pytest.approx(ROWS[:-1])


@formats
@pytest.mark.parametrize("order", [list, reversed])
def test_sparse_rows_at_the_top_are_data_and_no_header(tmp_path, ending, order):
    """The only command comes before the first reading."""
    rows = np.vstack([[0.0, np.nan, 1.5], np.column_stack([TIME + 1, POSITION, np.full(len(TIME), np.nan)])])
    found = rows_of(save(tmp_path / f"log.{ending}", dict(order(writers.named(rows).items()))))
    assert found[:, 1] == pytest.approx(POSITION)
    assert found[:, 2] == pytest.approx(1.5)


@formats
@pytest.mark.parametrize("other", ["csv", "mat"])
def test_a_file_for_each_signal_with_its_own_times(tmp_path, ending, other):
    finer = {"time": np.arange(2 * len(TIME)) * TIME[1] / 2, "force": FORCE.repeat(2)}
    paths = save(tmp_path / f"a.{ending}", {"time": TIME, "position": POSITION}), save(tmp_path / f"b.{other}", finer)
    assert rows_of(*paths) == pytest.approx(ROWS)


def test_split_files_are_joined_folder_by_folder(tmp_path):
    paths = []
    for name, gain in (("monday", 1), ("tuesday", 2)):
        (tmp_path / name).mkdir()
        for signal, values in (("position", POSITION), ("force", FORCE)):
            writers.csv(path := tmp_path / name / f"{signal}.csv", np.column_stack([TIME, gain * values]), "")
            paths.append(path)
    first, second = tracks_of(*paths)
    assert second.inputs[:, 0] == pytest.approx(2 * FORCE)
    assert first.states[:, 0] == pytest.approx(POSITION)


@formats
def test_a_signal_that_is_a_sum_of_columns(tmp_path, ending):
    columns = {"time": TIME, "base": POSITION + FORCE, "bend": FORCE, "left": 2 * FORCE + 2, "right": 1 + 0 * TIME}
    path = save(tmp_path / f"log.{ending}", columns)
    assert rows_of(path, columns={"position": "base - bend", "force": "0.5*left-right"}) == pytest.approx(
        ROWS, abs=1e-7
    )


@formats
def test_an_empty_input_is_named(tmp_path, ending):
    with pytest.raises(DampcError, match=r"force, which is to hold cart/input, is empty|no column for cart/input"):
        tracks_of(save(tmp_path / f"log.{ending}", writers.named(ROWS * [1, 1, np.nan])))


@formats
def test_a_column_that_rises_steadily_is_the_time_whatever_its_name(tmp_path, ending):
    assert rows_of(save(tmp_path / f"log.{ending}", {"x": TIME, "q": POSITION, "u": FORCE})) == pytest.approx(ROWS)


def test_a_column_can_be_left_out(tmp_path):
    path = save(tmp_path / "log.csv", writers.named(ROWS) | {"velocity": FORCE})
    assert np.isfinite(tracks_of(path)[0].states).all()
    assert np.isnan(tracks_of(path, columns={"velocity": "none"})[0].states[:, 1]).all()


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize("kind", ["struct array", "cell"])
def test_runs_in_matlab(tmp_path, kind, version):
    runs = np.empty(3, dtype=[(name, object) for name in writers.NAMES] if kind == "struct array" else object)
    for index in range(3):
        run = writers.named(ROWS * [1, index + 1, 1])
        runs[index] = tuple(run.values()) if kind == "struct array" else run
    if version == "5":
        scipy.io.savemat(tmp_path / "runs.mat", {"runs": runs})
    else:
        hdf5storage.savemat(str(tmp_path / "runs.mat"), {"runs": runs}, store_python_metadata=False)
    found = [track.states[:, 0] for track in tracks_of(tmp_path / "runs.mat")]
    assert np.array(found) == pytest.approx(np.outer([1, 2, 3], POSITION))


@pytest.mark.parametrize("name", ["table.csv", "run.jsonl", "mcap"])
def test_a_stretch_is_left_out_of_any_kind_of_recording(tmp_path, name):
    writers.BY_FILE_NAME[name](tmp_path / name, ROWS)
    (track,) = skipped(tracks_of(tmp_path / name), [Skip.parse("0.499:0.999"), Skip.parse(f"{name}@1.499:")], [])
    kept = (TIME < 0.499) | ((TIME > 0.999) & (TIME < 1.499))
    assert track.states[np.isfinite(track.states[:, 0]), 0] == pytest.approx(POSITION[kept])


def test_stale_first_rows_do_not_set_the_bound():
    rows, notes = pushed(), []
    sound = from_rows(rows)
    rows[:3, 1] += 0.02
    assert from_rows(rows, notes=notes).force == pytest.approx(sound.force, rel=0.05)
    assert "3 stale rows" in notes[0]
