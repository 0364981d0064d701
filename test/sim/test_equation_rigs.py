"""The command line's whole road on rigs that are given by their equations."""

import json

import pytest
import yaml
from bench import changed
from command_line import dampc
from nonlinear import RIGS
from support import plant_for

from benchmarks.lab.cases import CASES
from dampc_ros.excite.excitation import ExcitationSettings
from dampc_ros.rigfile.loading import read_rig
from dampc_ros.sim.experiment import excite

TRUTH = {"arm": {"payload": 0.25, "drag": 0.07}, "tanks": {"pump": 0.21, "drain": 0.488}}
SETPOINTS = {"arm": 2, "tanks": 13}


def figures(*arguments, cwd):
    done = dampc(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(params=TRUTH)
def name(request, tmp_path):
    """Of the rig in rig.yaml."""
    name = request.param
    reference = {"points": [{"time": 0, "value": [SETPOINTS[name]]}], "duration": 70 * RIGS[name]["sample_time"]}
    data = changed(RIGS[name], simulation={"true_parameters": TRUTH[name]}, reference=reference)
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
    return name


def test_it_is_simulated_from_a_bundle_and_reported(name, tmp_path):
    assert dampc("bundle", "rig.yaml", "-o", "rig.bundle", cwd=tmp_path).returncode == 0
    figures("simulate", "rig.yaml", "--bundle", "rig.bundle", "--log", "run.jsonl", cwd=tmp_path)
    last = [json.loads(line) for line in (tmp_path / "run.jsonl").read_text().splitlines() if '"state"' in line][-1]
    assert read_rig(tmp_path / "rig.yaml").output @ last["state"] == pytest.approx([SETPOINTS[name]], rel=0.02)
    assert dampc("report", "run.jsonl", "-o", "report.html", cwd=tmp_path).returncode == 0
    assert read_rig(tmp_path / "rig.yaml").output_names[0] in (tmp_path / "report.html").read_text()


def test_it_is_excited_and_calibrated(name, tmp_path):
    seconds = 600 * RIGS[name]["sample_time"]
    figures("excite", "rig.yaml", "--out", "log.jsonl", "--duration", seconds, "--amplitude", 0.15, cwd=tmp_path)
    figures("calibrate", "rig.yaml", "log.jsonl", "-o", "fitted.yaml", cwd=tmp_path)
    assert read_rig(tmp_path / "fitted.yaml").prior.contains(list(TRUTH[name].values()))


def test_an_experiment_that_is_too_short_for_a_slow_rig_is_warned_of(tmp_path):
    assert "30 s are only 6 samples" in dampc("excite", "heater", cwd=tmp_path).stderr


def test_a_rig_that_must_hover_is_excited_about_its_operating_point():
    rig = read_rig(CASES["propeller"].file)
    run = excite(rig, plant_for(rig, true_parameters=[21, 11, 0.9, 0.15]), ExcitationSettings(duration=10))
    assert (len(run.samples), run.samples[-1].cause) == (250, "")


@pytest.mark.parametrize("name", ["arm"], indirect=True)
def test_it_is_studied_in_several_processes(name, tmp_path):
    study = figures("study", "rig.yaml", "-c", "default", "-c", "known", "--runs", 2, "--jobs", 2, cwd=tmp_path)
    assert (study["complete"], study["rig"]) == (True, name)
