"""Small recordings in the layouts that public ones have, each through `dampc calibrate`, with its true values."""

import json
from pathlib import Path

import pytest
import yaml
from command_line import dampc

CASES = Path(__file__).parents[1] / "cases"
JOINT = {"inertia": 0.01, "damper": 0.02}


def calibrated(tmp_path, case, arguments, rig="rig.yaml"):
    return dampc("calibrate", rig, *arguments.split(), "-o", tmp_path / "out.yaml", "--json", cwd=CASES / case)


@pytest.mark.parametrize(
    ("case", "arguments", "truth", "note"),
    [
        ("sparse_export", "export.csv", JOINT, "rows hold different signals"),
        ("split_files", "angle.mat push.mat --column position=angle/2 --column torque=push/2", JOINT, "are joined"),
        ("many_runs", "runs.tdms --period 0.005", JOINT, "24 stale rows"),
        ("many_runs", "runs.tdms --period 0.005 --skip run3 --skip run5@0.1:0.3", JOINT, "--skip run3 leaves out"),
        ("capture", "capture.mat --column torque=capture/Y/drive --column position=enc", JOINT, ""),
        (
            "relative_angle",
            "log.csv --column tip/position=hub/position+tip/position",
            {"jh": 0.06, "jt": 0.17, "k": 30, "b": 3},
            "",
        ),
        ("step_test", "step.csv", {"inertia": 0.006, "damper": 0.118}, "was recorded only from"),
    ],
)
def test_the_true_values_are_found(tmp_path, case, arguments, truth, note):
    result = calibrated(tmp_path, case, arguments)
    assert result.returncode == 0, result.stderr
    figures, found = json.loads(result.stdout), yaml.safe_load((tmp_path / "out.yaml").read_text())["parameters"]
    assert (figures["unexcited"], figures["outliers"]) == ([], 0)
    assert note in " ".join(figures["notes"])
    assert not any("held-out motion" in warning for warning in figures["warnings"])
    for name, value in truth.items():
        assert found[name]["range"][0] <= value <= found[name]["range"][1]
        assert found[name]["guess"] == pytest.approx(value, rel=0.03)


@pytest.mark.parametrize(
    ("case", "arguments", "words"),
    [
        ("capture", "capture.mat --column torque=capture/Y/drive", "no column for j/position"),
        ("relative_angle", "log.csv", "--column tip/position=hub/position+tip/position"),
        ("many_runs", "runs.tdms --period 0.005 --skip run12", "--skip run12: no row is there"),
    ],
)
def test_where_it_cannot_know_it_asks(tmp_path, case, arguments, words):
    result = calibrated(tmp_path, case, arguments)
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr


def test_the_rigs_own_names_win_over_guesses(tmp_path):
    assert json.loads(calibrated(tmp_path, "state_named_T", "log.csv --zero T=51 --zero Q=50").stdout)["samples"] == 399


def test_the_comments_of_the_rig_file_stay_where_they_were(tmp_path):
    text = (CASES / "sparse_export" / "rig.yaml").read_text()
    commented = "# bench 3\n" + text.replace("\nlimits:", "\n# from the data sheet\nlimits:").replace(
        "\nname: ", "  # never change\nname: "
    )
    (tmp_path / "mine.yaml").write_text(commented)
    assert calibrated(tmp_path, "sparse_export", "export.csv", tmp_path / "mine.yaml").returncode == 0
    written = (tmp_path / "out.yaml").read_text()
    assert all(part in written for part in ("# bench 3\nformat: 1", "1  # never change\n", "# from the data sheet\n"))
    assert calibrated(tmp_path / "plain", "sparse_export", "export.csv").returncode == 0
    assert yaml.safe_load(written) == yaml.safe_load((tmp_path / "plain" / "out.yaml").read_text())


def test_a_rig_whose_advice_once_crashed_gets_its_design(tmp_path):
    result = dampc("design", CASES / "design_crash.yaml", "--json", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["margin"] > 0
