"""Files that the second release, commit d9cd139, wrote open whole. They never change.

Its bundle is stored with the solvers emptied: no other version runs them, and only its design must open.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from bench import Driver
from support import plant_for

from dampc_ros import InputError, Loop, load_rig
from dampc_ros.design.saving import load_design
from dampc_ros.design.setpoints import reachable_setpoints
from dampc_ros.identify.saving import load_set
from dampc_ros.records.log import read_log

STORED = Path(__file__).parent / "d9cd139"
FIGURES = json.loads((STORED / "figures.json").read_text())  # what `dampc design` printed for each design


def rig_and_design(name):
    rig = load_rig(STORED / f"{name.removesuffix('_reachable')}.yaml")
    return rig, load_design(rig, STORED / f"{name}_design.json")


@pytest.mark.parametrize("name", ["tilted_cart", "two_carts"])
def test_sensors_friction_and_lag(name):
    rig, stored = load_rig(STORED / f"{name}.yaml"), yaml.safe_load((STORED / f"{name}.yaml").read_text())
    assert {"resolution": rig.sensor.resolution.tolist(), "rate": rig.sensor.rate} == stored["sensor"]
    bounds = {"bound": rig.disturbance.sizes, "force": rig.force_bound, "sliding": rig.sliding_bound}
    assert {key: bound.tolist() for key, bound in bounds.items()} == stored["disturbance"]
    assert rig.friction.tolist() == list(stored["model"]["friction"].values())
    assert rig.physics.lag.tolist() == list(stored["model"]["lag"].values())


@pytest.mark.parametrize("name", FIGURES)
def test_designs_certify_and_keep_the_limits(name):
    rig, design = rig_and_design(name)
    stored = json.loads((STORED / f"{name}_design.json").read_text())
    assert (design.safe, design.shape) == (True, FIGURES[name]["tube_shape"])
    assert design.physical_gain == pytest.approx(np.array(stored["gain"]))
    driver = Driver(Loop(rig, design=design), plant_for(rig))
    for target in (9, -9):
        driver.run(0.6, [target])
    driver.assert_sound()


@pytest.mark.parametrize("name", [name for name in FIGURES if name != "payload"])
def test_the_bound_means_what_it_meant(name):
    design = rig_and_design(name)[1]
    (setpoints,) = FIGURES[name]["setpoints_before_learning"].values()
    assert design.share == pytest.approx(FIGURES[name]["limit_share_at_rest"], rel=1e-3)
    assert reachable_setpoints(design, 1.0)[0] == pytest.approx(setpoints, rel=1e-3)


def test_a_parameter_set():
    estimate = load_set(load_rig(STORED / "tilted_cart.yaml"), STORED / "set.json")
    stored = json.loads((STORED / "set.json").read_text())
    assert all(values.tolist() == stored[name] for name, values in estimate.arrays().items())


def test_a_run_log_with_readings():
    header, *lines = map(json.loads, (STORED / "readings.jsonl").read_text().splitlines())
    run = read_log(STORED / "readings.jsonl")
    readings = [[line["reading"], line["positions"], line["velocities"], line["input"]] for line in lines[:-5]]
    assert (header["format"], len(run.samples), len(readings)) == (2, 5, 50)
    assert [
        [each.time, each.positions.tolist(), each.velocities, each.input.tolist()] for each in run.readings
    ] == readings


def test_a_bundles_design():
    rig, saved = rig_and_design("two_carts")
    assert load_design(rig, STORED / "two_carts.bundle").physical_gain == pytest.approx(saved.physical_gain)


def test_a_bundle_whose_design_is_damaged_is_named(tmp_path):
    content = (STORED / "two_carts.bundle").read_bytes()
    place = content.index(b"design.json") + 30
    (tmp_path / "rig.bundle").write_bytes(content[:place] + bytes(20) + content[place + 20 :])
    with pytest.raises(InputError, match=r"rig\.bundle: not a bundle, or a damaged one"):
        load_design(load_rig(STORED / "two_carts.yaml"), tmp_path / "rig.bundle")
