"""Files that commit 5fee862 wrote open whole. They never change: a later format must still read them."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from command_line import dampc
from scipy import stats

from dampc_ros import Identifier
from dampc_ros.design.saving import load_design
from dampc_ros.identify.saving import load_set
from dampc_ros.records.log import read_log
from dampc_ros.rigfile.checks import controller_settings
from dampc_ros.rigfile.loading import read_rig

STORED = Path(__file__).parent / "5fee862"
RIG = read_rig(STORED / "rig.yaml")


@pytest.mark.parametrize("file", ["rig.yaml", "calibrated_rig.yaml", "study_rig.yaml"])
def test_rig_files(file):
    rig, stored = read_rig(STORED / file), yaml.safe_load((STORED / file).read_text())
    ranges = [parameter["range"] for parameter in stored["parameters"].values()]
    assert np.column_stack([rig.prior.lower, rig.prior.upper]).tolist() == ranges
    assert rig.disturbance.bounds[1].tolist() == stored["disturbance"]["bound"]
    for key, value in stored["controller"].items():
        assert np.array_equal(getattr(rig.controller, key), value), key


@pytest.mark.parametrize(
    ("rig", "file", "delay"),
    [(RIG, "design.json", 0), (RIG, "delayed_design.json", 1), (read_rig("two_carts"), "two_carts_design.json", 0)],
)
def test_designs(rig, file, delay):
    design = load_design(rig, STORED / file, controller_settings(rig, {"input_delay": delay}))
    stored = json.loads((STORED / file).read_text())
    assert design.safe
    assert design.physical_gain == pytest.approx(np.array(stored["gain"]))
    size = design.physical_tube[0, 0] / stored["tube"][0][0]  # a tube is scaled to touch the limits in force
    assert design.physical_tube == pytest.approx(size * np.array(stored["tube"]))
    assert size == pytest.approx(1) or rig.between_samples


@pytest.mark.parametrize(
    ("rig", "file", "facets"), [(RIG, "set.json", None), (read_rig("two_state"), "slanted_set.json", 8)]
)
def test_parameter_sets(rig, file, facets):
    estimate, stored = load_set(rig, STORED / file), json.loads((STORED / file).read_text())
    assert all(values.tolist() == stored[name] for name, values in estimate.arrays().items())
    identifier = Identifier(rig, facets=facets)
    identifier.reset(estimate)
    assert identifier.estimate.offsets == pytest.approx(estimate.offsets)


def test_run_log():
    run = read_log(STORED / "run.jsonl")
    header, *lines = map(json.loads, (STORED / "run.jsonl").read_text().splitlines())
    assert (run.rig.fingerprint, run.true_parameters.tolist()) == (RIG.fingerprint, header["true_parameters"])
    assert len(lines) == 5
    for sample, line in zip(run.samples, lines, strict=True):
        assert {key: np.array(getattr(sample, key)).tolist() for key in line} == line


def test_a_study_is_resumed_with_no_run_repeated(tmp_path):
    journal = shutil.copy(STORED / "study.jsonl", tmp_path / "finished.jsonl")
    controllers = ("-c", "default", "-c", "passive:facets=8", "-c", "known")
    result = dampc("study", STORED / "study_rig.yaml", *controllers, "--runs", 2, "--out", ".", "--json", cwd=tmp_path)
    found, stored = json.loads(result.stdout), json.loads((STORED / "study_summary.json").read_text())
    # The intervals are as exact as SciPy's quantile, which has a closed form for two runs. Older ones miss it by 2e-11.
    error = abs(stats.t.ppf(0.975, 1) / math.tan(0.475 * math.pi) - 1)
    for new, old in zip(found["controllers"], stored["controllers"], strict=True):
        for key in [key for key in old if key.endswith("_interval")]:
            assert new.pop(key) == pytest.approx(old.pop(key), rel=0, abs=3 * error)
    assert found == stored
    assert journal.read_text().split() == (STORED / "study.jsonl").read_text().split()
