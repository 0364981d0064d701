"""Files that the third release, commit 7b19f2b, wrote open whole. They never change."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import plant_for

from dampc_ros import Controller, Identifier, load_rig
from dampc_ros.design.saving import load_design
from dampc_ros.records.log import read_log
from dampc_ros.sim.loop import simulate

STORED = Path(__file__).parent / "7b19f2b"


@pytest.mark.parametrize("name", ["hot_end", "stage", "no_sensor"], ids=["a delay", "a driver", "no sensor"])
def test_designs_certify_and_keep_the_limits(name):
    rig, file = load_rig(STORED / f"{name}.yaml"), STORED / f"{name}_design.json"
    design = load_design(rig, file)
    assert design.physical_gain == pytest.approx(np.array(json.loads(file.read_text())["gain"]))
    run = simulate(Controller(rig, design=design), Identifier(rig), plant_for(rig), supervised=True)
    assert sum(sample.guaranteed for sample in run.samples) == rig.reference.steps
    assert run.loads().max() <= 1


def test_a_run_log():
    header, *lines = map(json.loads, (STORED / "run.jsonl").read_text().splitlines())
    run = read_log(STORED / "run.jsonl")
    assert (header["format"], run.rig.timing.most_latency) == (3, 0.004)
    assert [[each.state.tolist(), each.input.tolist()] for each in run.samples] == [
        [line["state"], line["input"]] for line in lines
    ]
