"""Files that the third release, commit 7b19f2b, wrote open whole. They never change."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import plant_for

from benchmarks.internals import simulate
from dampc_ros import Controller, DesignError, Identifier, InputError
from dampc_ros.design.saving import load_design
from dampc_ros.records.log import read_log
from dampc_ros.rigfile.loading import read_rig

STORED = Path(__file__).parent / "7b19f2b"


@pytest.mark.parametrize("name", ["hot_end", "stage", "no_sensor"], ids=["a delay", "a driver", "no sensor"])
def test_designs_certify_and_keep_the_limits(name):
    rig, file = read_rig(STORED / f"{name}.yaml"), STORED / f"{name}_design.json"
    design = load_design(rig, file)
    assert design.physical_gain == pytest.approx(np.array(json.loads(file.read_text())["gain"]))
    run = simulate(Controller(rig, design=design), Identifier(rig), plant_for(rig), supervised=True)
    assert sum(sample.guaranteed for sample in run.samples) == rig.reference.steps
    assert run.loads().max() <= 1


def test_a_design_whose_observer_is_of_no_use_to_todays_tube_keeps_its_gain(tmp_path):
    rig, stored = read_rig(STORED / "stage.yaml"), json.loads((STORED / "stage_design.json").read_text())
    stored["observer"] = {key: [1e-9 * each for each in sizes] for key, sizes in stored["observer"].items()}
    (file := tmp_path / "design.json").write_text(json.dumps(stored))
    assert load_design(rig, file).physical_gain == pytest.approx(np.array(stored["gain"]))
    file.write_text(json.dumps(stored | {"format": 4}))
    with pytest.raises(DesignError, match="does not hold for this rig"):
        load_design(rig, file)


def test_a_run_log():
    header, *lines = map(json.loads, (STORED / "run.jsonl").read_text().splitlines())
    run = read_log(STORED / "run.jsonl")
    assert (header["format"], run.rig.timing.most_latency) == (3, 0.004)
    assert [[each.state.tolist(), each.input.tolist()] for each in run.samples] == [
        [line["state"], line["input"]] for line in lines
    ]


def test_a_bundles_design_opens_and_its_solvers_are_refused_by_their_version():
    """The stored one has its solvers emptied."""
    rig = read_rig(STORED / "stage.yaml")
    design = load_design(rig, STORED / "stage.bundle")
    run = simulate(Controller(rig, design=design), Identifier(rig), plant_for(rig), supervised=True)
    assert sum(sample.guaranteed for sample in run.samples) == rig.reference.steps
    with pytest.raises(InputError, match=r"another (version of dampc_ros|processor)"):
        Controller(rig, bundle=STORED / "stage.bundle")
