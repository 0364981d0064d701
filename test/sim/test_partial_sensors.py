"""The command line's whole road, for rigs whose sensors show only part of the state."""

import json

import pytest
import yaml
from bench import changed
from command_line import dampc
from observed import RIGS, observed
from support import plant_for

from dampc_ros.excite.excitation import Excitation, ExcitationSettings
from dampc_ros.rigfile.loading import read_rig

TRUTH = {"belt": {"load_mass": 2.6, "belt": 1450}, "heater": {"gain": 0.0083}, "sampled": {"coupling": 0.01}}
SETPOINTS = {"belt": 0.08, "heater": 45, "sampled": 0.5}
SECONDS = {"belt": 20, "heater": 2400, "sampled": 100}


def succeeds(*arguments, cwd):
    done = dampc(*arguments, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done.stdout


def written(folder, name, **sections):
    period = RIGS[name]["sample_time"]
    reference = {"points": [{"time": 0, "value": [SETPOINTS[name]]}], "duration": 100 * period}
    data = changed(RIGS[name], simulation={"true_parameters": TRUTH[name]}, reference=reference, **sections)
    (folder / "rig.yaml").write_text(yaml.safe_dump(data, sort_keys=False))


@pytest.mark.parametrize("name", RIGS)
def test_it_is_simulated_and_reported(tmp_path, name):
    written(tmp_path, name)
    succeeds("simulate", "rig.yaml", "--log", "run.jsonl", cwd=tmp_path)
    last = [json.loads(line) for line in (tmp_path / "run.jsonl").read_text().splitlines() if '"state"' in line][-1]
    assert read_rig(tmp_path / "rig.yaml").output @ last["state"] == pytest.approx([SETPOINTS[name]], rel=0.03)
    succeeds("report", "run.jsonl", "-o", "report.html", cwd=tmp_path)
    assert read_rig(tmp_path / "rig.yaml").output_names[0] in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("name", RIGS)
def test_it_is_excited_and_calibrated_and_then_has_a_design(tmp_path, name):
    written(tmp_path, name, **({"model": {"friction": [0.5, 0.2]}} if name == "belt" else {}))
    succeeds("excite", "rig.yaml", "--out", "log.jsonl", "--duration", SECONDS[name], cwd=tmp_path)
    succeeds("calibrate", "rig.yaml", "log.jsonl", "-o", "fitted.yaml", cwd=tmp_path)
    fitted = read_rig(tmp_path / "fitted.yaml")
    assert fitted.prior.contains(list(TRUTH[name].values()))
    assert (fitted.spread < 0.5 * read_rig(tmp_path / "rig.yaml").spread).all()
    assert json.loads(succeeds("design", "fitted.yaml", "--json", cwd=tmp_path))["certified"]


def test_the_exciter_follows_a_hidden_heater_from_the_cold():
    rig = observed("heater", parameters={"gain": {"range": [0.004, 0.016], "guess": 0.008}})
    plant = plant_for(rig, true_parameters=[0.008], disturbance="none")
    excitation, errors = Excitation(rig, ExcitationSettings()), []
    for index in range(80):
        sample = excitation.answer(index, 0.0, rig.signals.placed(plant.reading()[0]))
        errors.append(sample.state[0] - plant.state[0])
        plant.advance(sample.acting, rig.sample_time)
    assert plant.state[0] > 35
    assert max(map(abs, errors)) < 0.2
