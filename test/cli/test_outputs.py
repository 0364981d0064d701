"""No command replaces an input, a recording or a file of another kind; and none says more than it knows."""

import json
import os
import shutil
import stat
from pathlib import Path

import pytest
import yaml
from command_line import dampc
from exact_plants import RIGS, record_cart, save

from dampc_ros.rigfile.loading import read_rig

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture
def folder(tmp_path):
    shutil.copy(RIGS / "no_sensor.yaml", tmp_path / "rig.yaml")
    save(tmp_path / "data.csv", "time,position,force", record_cart(3)[:, :3])
    assert dampc("excite", "rig.yaml", "--duration", 2, cwd=tmp_path).returncode == 0
    return tmp_path


@pytest.mark.parametrize(
    ("victim", "command"),
    [
        ("excitation.jsonl", "simulate rig.yaml --log excitation.jsonl"),
        ("rig.yaml", "design rig.yaml --save rig.yaml"),
        ("rig.yaml", "design rig.yaml --plot rig.yaml"),
        ("data.csv", "report excitation.jsonl -o data.csv"),
        ("excitation.jsonl", "report excitation.jsonl -o excitation.jsonl"),
        ("data.csv", "excite rig.yaml --out data.csv --force"),
        ("data.csv", "calibrate rig.yaml data.csv -o data.csv --force"),
        ("rig.yaml", "calibrate rig.yaml data.csv -o rig.yaml --force"),
    ],
)
def test_a_file_is_kept(folder, victim, command):
    before = (folder / victim).read_bytes()
    result = dampc(*command.split(), cwd=folder)
    assert (result.returncode, victim in result.stderr) == (2, True), result.stderr
    assert (folder / victim).read_bytes() == before


def test_a_study_keeps_a_table_that_is_not_its_own(tmp_path):
    (tmp_path / "runs.csv").write_text("day,runs\n1,4\n")
    result = dampc("study", "two_state", "--out", ".", cwd=tmp_path)
    assert (result.returncode, "runs.csv" in result.stderr) == (2, True), result.stderr
    assert (tmp_path / "runs.csv").read_text() == "day,runs\n1,4\n"


@pytest.mark.parametrize("command", ["design two_state --json --save", "simulate two_state --json --log"])
def test_a_file_of_the_same_kind_is_replaced_and_keeps_its_mode_and_links(tmp_path, command):
    assert dampc(*command.split(), "first", cwd=tmp_path).returncode == 0
    file = tmp_path / "first"
    file.write_bytes(marked := file.read_bytes() + b" ")
    file.chmod(0o600)
    (tmp_path / "soft").symlink_to("first")
    os.link(file, tmp_path / "hard")
    assert dampc(*command.split(), "soft", cwd=tmp_path).returncode == 0
    assert ((tmp_path / "soft").is_symlink(), stat.S_IMODE(file.stat().st_mode)) == (True, 0o600)
    assert file.read_bytes() == (tmp_path / "hard").read_bytes() != marked


def test_a_pipe_is_written_to_and_stays_one(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    assert dampc("design", "two_state", "--json", "--save", "pipe", cwd=tmp_path).returncode == 0
    assert "gain" in json.loads(os.read(reader, 1 << 16))
    assert pipe.is_fifo()
    os.close(reader)


@pytest.mark.parametrize(
    ("rig", "words"), [("cart", "it sends cart = 0"), (RIGS / "lift.yaml", "the input that holds it")]
)
def test_a_design_says_what_a_stop_will_do(tmp_path, rig, words):
    assert words in json.loads(dampc("design", rig, "--json", cwd=tmp_path).stdout)["a_stop"]


def test_a_simulation_is_a_rehearsal_unless_it_is_bare(tmp_path):
    outside = "simulate", "cart", "--json", "-s", f"initial_state={(1.1 * read_rig('cart').upper[:2]).tolist()}"
    waits, bare = dampc(*outside, cwd=tmp_path), dampc(*outside, "--bare", cwd=tmp_path)
    assert (waits.returncode, "no feasible start" in waits.stderr) == (1, True), waits.stderr
    assert json.loads(bare.stdout)["steps"] == read_rig("cart").reference.steps


def test_true_parameters_outside_the_ranges_are_named_as_the_cause(tmp_path):
    truth = read_rig("cart").prior.upper * 1.5
    result = dampc("simulate", "cart", "--json", "-s", f"true_parameters={truth.tolist()}", cwd=tmp_path)
    assert (result.returncode, "true_parameters are outside the ranges" in result.stderr) == (1, True), result.stderr


def stage_with(folder, equation=None, **keys):
    document = yaml.safe_load((RIGS / "stage.yaml").read_text()) | keys
    document["model"]["equations"] = [equation] if equation else document["model"]["equations"]
    (folder / "rig.yaml").write_text(yaml.safe_dump(document))
    return folder / "rig.yaml"


@pytest.mark.parametrize(
    "make",
    [
        lambda folder: CASES / "nested_squares.yaml",
        lambda folder: stage_with(folder, "x'' = stiffness * (target - x) - damping * x' + 1e12 * x"),
        lambda folder: stage_with(folder, "1e-29 * x'' = stiffness * (target - x) - damping * x'"),
        lambda folder: stage_with(folder, sample_time=1e9),
    ],
    ids=["nested squares", "a huge term", "a tiny inertia", "a huge sample time"],
)
def test_odd_numbers_get_a_result_or_one_line(tmp_path, make):
    result = dampc("design", make(tmp_path), "--json", cwd=tmp_path)
    assert result.returncode in (0, 2)
    assert "Traceback" not in result.stderr
    assert result.stderr.splitlines()[-1].startswith("error: ") if result.returncode else json.loads(result.stdout)


def test_a_design_whose_budget_has_a_gap_is_printed(tmp_path):
    assert json.loads(dampc("design", CASES / "late_crash.yaml", "--json", cwd=tmp_path).stdout)["certified"]


def test_a_share_with_no_bound_is_null_in_json(tmp_path):
    ranges = {"stiffness": {"range": [-4e5, 9e5]}, "damping": {"range": [-50, 50]}}
    result = dampc("design", stage_with(tmp_path, parameters=ranges), "--json", cwd=tmp_path)
    assert None in json.loads(result.stdout, parse_constant=pytest.fail)["taken_by"].values()
