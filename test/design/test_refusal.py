"""What is said when there is no design."""

import json
import pickle
import re

import pytest
import yaml
from command_line import dampc
from observed import observed

from dampc_ros.design.designer import design_for
from dampc_ros.errors import Refusal


def refused(rig):
    with pytest.raises(Refusal) as caught:
        design_for(rig)
    return caught.value


def factor_in(change):
    return float(re.search(r"([\d.]+) times", change)[1])


def test_a_poor_sensor_is_named_and_the_advised_one_gives_a_design():
    refusal = refused(observed("sampled", sensor={"error": 0.6}))
    assert next(iter(refusal.taken_by)) == "sensor"
    assert sum(refusal.taken_by.values()) > 1
    assert refusal.change.startswith("the sensors' errors")
    assert design_for(observed("sampled", sensor={"error": 0.6 * factor_in(refusal.change)})).safe
    assert pickle.loads(pickle.dumps(refusal)).taken_by == refusal.taken_by


def test_a_range_that_is_too_wide_is_named_and_the_advised_one_gives_a_design():
    refusal = refused(observed("sampled", parameters={"coupling": {"range": [-0.3, 0.3]}}))
    assert next(iter(refusal.taken_by)) == "range of coupling"
    half = 0.3 * factor_in(refusal.change)
    assert design_for(observed("sampled", parameters={"coupling": {"range": [-half, half]}})).safe


def test_the_command_line_names_the_limit_and_gives_the_table(tmp_path):
    rig = observed("heater", disturbance={"force": [0.8, 0.001]})
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(rig.document))
    text, figures = (dampc("design", "rig.yaml", *flags, cwd=tmp_path) for flags in ((), ("--json",)))
    assert (text.returncode, figures.returncode) == (2, 2)
    assert re.search(r"taken by: disturbance +\d+\.\d%", text.stderr)
    figures = json.loads(figures.stdout)
    assert f"{figures['limit_that_binds']} binds" in text.stderr
    assert re.fullmatch("the (upper|lower) limit of (heater|plate|power)", figures["limit_that_binds"])
    assert figures["certified"] is False
    assert figures["design_exists_with"].startswith("the disturbance at")
