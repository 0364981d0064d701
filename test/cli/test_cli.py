import json
from pathlib import Path

import pytest
import yaml
from bench import bench_data
from command_line import dampc

from dampc_ros.rigfile.loading import shipped_rigs

TWO_STATE = shipped_rigs()["two_state"].read_text()


def test_simulate_prints_one_object_and_its_log_becomes_a_report(tmp_path):
    result = dampc(
        "simulate",
        "three_mass",
        "--json",
        "--seed",
        3,
        "-s",
        "caution=1",
        "-s",
        "window=5",
        "--log",
        "a.jsonl",
        "--plot",
        "a.png",
        cwd=tmp_path,
    )
    figures = json.loads(result.stdout)
    assert (result.returncode, figures["steps"], figures["violations"], figures["fallbacks"]) == (0, 75, 0, 0)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(dampc("report", "a.jsonl", "--json", cwd=tmp_path).stdout)["cost"] == figures["cost"]


def test_design_prints_margins_plots_and_saves_what_simulate_loads(tmp_path):
    result = dampc("design", "cart", "--save", "d.json", cwd=tmp_path)
    assert all(word in result.stdout for word in ("margin", "contraction", "setpoints after learning"))
    assert (tmp_path / "cart_design.png").exists()
    assert dampc("simulate", "cart", "--design", "d.json", "--json", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("simulate", "wrong.yaml"), "wrong.yaml, line 19: controller.horizn: unknown key"),
        (("demo", "wrong.yaml"), "controller.horizn"),
        (("simulate", "unsafe.yaml"), "no safe design (room)"),
        (("simulate", "two_state", "-s", "cuation=1"), "caution"),
        (("report", "wrong.yaml"), "not a dampc run log"),
        (("calibrate", "cart", "nothing.csv"), "nothing.csv"),
        (("calibrate", "cart", "."), "rosbag2"),
    ],
)
def test_bad_input_is_exit_2_and_one_message(tmp_path, arguments, words):
    (tmp_path / "wrong.yaml").write_text(TWO_STATE.replace("horizon", "horizn"))
    (tmp_path / "unsafe.yaml").write_text(
        TWO_STATE.replace("[0.1, 0.1]", "5").replace("  tube:", "  gain: [[-0.6, -0.25], [0, 0]]\n  tube:")
    )
    result = dampc(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (2, "", 1), result.stderr
    assert words in result.stderr


def test_a_run_outside_the_guarantee_is_exit_1(tmp_path):
    result = dampc("simulate", "two_state", "--json", "--bare", "-s", "initial_state=[9, 9]", cwd=tmp_path)
    assert result.returncode == 1
    assert json.loads(result.stdout)["violations"] > 0
    assert "guarantee was lost at sample 0" in result.stderr


def test_the_recording_of_a_rough_file_becomes_a_report(tmp_path):
    rough = bench_data(disturbance=None, controller=None, sensor=None)
    (tmp_path / "rough.yaml").write_text(yaml.safe_dump(rough))
    assert dampc("excite", "rough.yaml", "--duration", 1, cwd=tmp_path).returncode == 0
    result = dampc("report", "excitation.jsonl", "--json", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["steps"] == 50


@pytest.mark.parametrize("digits", [25, 401, 5000])
def test_a_huge_integer_in_a_stored_file_gets_one_line(tmp_path, digits):
    released, huge = Path(__file__).parents[1] / "released" / "5fee862", "1" + "0" * (digits - 1)
    log = (released / "run.jsonl").read_text()
    (tmp_path / "index.jsonl").write_text(log.replace('"index": 1,', f'"index": {huge},'))
    (tmp_path / "format.jsonl").write_text(log.replace('"format": 1', f'"format": {huge}', 1))
    design = json.loads((released / "design.json").read_text())
    design["gain"][0][0] = "HUGE"
    (tmp_path / "design.json").write_text(json.dumps(design).replace('"HUGE"', huge))
    for arguments in (
        ("report", "index.jsonl"),
        ("report", "format.jsonl"),
        ("simulate", released / "rig.yaml", "--design", "design.json"),
    ):
        result = dampc(*arguments, cwd=tmp_path)
        assert (result.returncode, len(result.stderr.splitlines())) == (2, 1), result.stderr
        assert arguments[-1] in result.stderr


def test_a_full_disk_names_the_log_and_keeps_the_summary(tmp_path):
    result = dampc("simulate", "two_state", "--json", "--log", "/dev/full", cwd=tmp_path)
    assert (result.returncode, json.loads(result.stdout)["steps"]) == (2, 100)
    assert "/dev/full: cannot be written: No space left" in result.stderr
