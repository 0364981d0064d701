"""Tables and timeseries, written by mat-io with the properties that MATLAB's own files have."""

import sys

import matio
import numpy as np
import pandas as pd
import pytest
from matio.utils import MatlabOpaque
from recorded import pushed, rows_of, tracks_of

from benchmarks.calibration import writers
from dampc_ros import DampcError

ROWS = pushed(400)
TIME, POSITION, FORCE = ROWS.T.copy()
NOTHING = np.zeros((0, 0))


def timeseries(values, is_even, unit=""):
    clock = {"Units": "seconds", "Length": float(len(TIME)), "Time_": NOTHING if is_even else TIME}
    clock |= {"Start_": 0.0, "Increment_": TIME[1]} if is_even else {"Start_": NOTHING, "Increment_": NOTHING}
    infos = {
        "TimeInfo": MatlabOpaque(clock, "tsdata.timemetadata"),
        "DataInfo": MatlabOpaque({"Units": unit}, "tsdata.datametadata"),
    }
    return MatlabOpaque({"Name": "", "Data_": values, "Time_": NOTHING} | infos, "timeseries")


def simulation_output(unit=""):
    signals = np.empty((1, 1), dtype=[("position", object), ("force", object)])
    signals[0, 0] = timeseries(POSITION, True, unit), timeseries(FORCE.reshape(1, 1, -1), False)
    return MatlabOpaque({"Data": signals}, "Simulink.SimulationOutput")


LAYOUTS = {
    "table": lambda: {"T": pd.DataFrame(writers.named(ROWS))},
    "timetable": lambda: {
        "T": pd.DataFrame({"position": POSITION, "force": FORCE}, pd.to_timedelta(TIME, "s").rename("Time"))
    },
    "timeseries": lambda: {"position": timeseries(POSITION, False), "force": timeseries(FORCE, True)},
    "simulation output": lambda: {"out": simulation_output()},
}


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_gives_the_rows(tmp_path, layout, version):
    matio.save_to_mat(str(path := tmp_path / "run.mat"), LAYOUTS[layout](), version=version)
    assert rows_of(path) == pytest.approx(ROWS, abs=1e-8)


def test_the_unit_of_a_timeseries_counts(tmp_path):
    matio.save_to_mat(str(path := tmp_path / "run.mat"), {"out": simulation_output("mm")}, version="v7")
    with pytest.raises(DampcError, match="is in mm"):
        tracks_of(path)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_without_the_library_the_matlab_line_is_given(tmp_path, monkeypatch, version):
    matio.save_to_mat(str(path := tmp_path / "run.mat"), LAYOUTS["table"](), version=version)
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(DampcError, match=r"pip install mat-io.*writetable"):
        tracks_of(path)
