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

from dampc_ros import InputError, Loop
from dampc_ros.design.saving import load_design
from dampc_ros.design.setpoints import reachable_setpoints
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.identify.saving import load_set
from dampc_ros.records.log import read_log
from dampc_ros.rigfile.loading import read_rig, rig_from_data

STORED = Path(__file__).parent / "d9cd139"
FIGURES = json.loads((STORED / "figures.json").read_text())  # what `dampc design` printed for each design


def rig_and_design(name):
    rig = read_rig(STORED / f"{name.removesuffix('_reachable')}.yaml")
    return rig, load_design(rig, STORED / f"{name}_design.json")


@pytest.mark.parametrize("name", ["tilted_cart", "two_carts"])
def test_sensors_friction_and_lag(name):
    rig, stored = read_rig(STORED / f"{name}.yaml"), yaml.safe_load((STORED / f"{name}.yaml").read_text())
    assert {"resolution": rig.sensor.resolution.tolist(), "rate": rig.sensor.rate} == stored["sensor"]
    bounds = {"force": rig.force_bound, "sliding": rig.sliding_bound}
    assert {key: bound.tolist() for key, bound in bounds.items()} == {key: stored["disturbance"][key] for key in bounds}
    assert rig.document == stored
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
def test_a_design_reaches_as_far_as_it_did(name):
    """One whose tube was around the estimate has moved to the whole loop, which may cost a point of the travel."""
    rig, design = rig_and_design(name)
    ((lower, upper),) = FIGURES[name]["setpoints_before_learning"].values()
    lost = 0.01 if design.shape == "reachable" else 1e-3
    assert design.share <= FIGURES[name]["limit_share_at_rest"] * (1 + 1e-3)
    assert np.ptp(reachable_setpoints(design, 1.0)[0]) >= upper - lower - lost * (rig.upper[0] - rig.lower[0])


@pytest.mark.parametrize("keeps_force", [True, False])
@pytest.mark.parametrize("factor", [1, 2.5])
def test_a_bound_on_the_step_of_the_estimate_becomes_forces_that_can_make_it(factor, keeps_force):
    data = yaml.safe_load((STORED / "tilted_cart.yaml").read_text())
    bound = factor * np.array(data["disturbance"]["bound"])
    rig = rig_from_data(data | {"disturbance": {"bound": bound.tolist()} | ({"force": 0.5} if keeps_force else {})})
    assert not rig.disturbance.sizes.any()
    assert (estimation_of(rig).noise_steps * rig.scale[:2] >= bound * (1 - 1e-6)).all()
    assert (rig.force_bound.tolist() == [0.5]) == (keeps_force and factor == 1)


def test_a_gain_that_does_not_hold_the_whole_loop_is_designed_again_with_a_note(tmp_path, caplog):
    stored = json.loads((STORED / "forces_only_reachable_design.json").read_text())
    (tmp_path / "design.json").write_text(json.dumps(stored | {"gain": (-np.array(stored["gain"])).tolist()}))
    assert load_design(read_rig(STORED / "forces_only.yaml"), tmp_path / "design.json").safe
    assert "designed again" in caplog.text


def test_a_parameter_set():
    estimate = load_set(read_rig(STORED / "tilted_cart.yaml"), STORED / "set.json")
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
        load_design(read_rig(STORED / "two_carts.yaml"), tmp_path / "rig.bundle")
