"""`model.measured`, limits by name, and limits that exclude zero."""

import numpy as np
import pytest
from observed import BELT, observed

from dampc_ros.errors import DesignError, SettingError


def test_limits_by_name_are_those_by_place():
    named, listed = observed("belt"), observed("belt", limits={"state": [0.15, 1.2, 0.15, 1.2]})
    assert np.array_equal(named.upper, listed.upper)
    assert np.array_equal(named.lower, listed.lower)


def test_a_rig_with_one_sided_limits_works_about_an_equilibrium_within_them():
    rig = observed("heater")
    assert (rig.lower.tolist(), rig.upper.tolist()) == ([15, 15, 0], [75, 70, 100])
    assert ((rig.lower < rig.center) & (rig.center < rig.upper)).all()
    assert rig.physics.matrices(rig.middle) @ np.append(rig.center, 1) == pytest.approx(0, abs=1e-9)
    assert observed("heater", limits={"input": {"power": [20, 100]}}).idle_input.tolist() == [20]


def test_limits_within_which_it_cannot_rest_are_refused():
    with pytest.raises(DesignError, match="holds the rig at rest"):
        observed("heater", limits={"input": {"power": [90, 100]}}).require_complete()


def test_what_the_sensors_cannot_observe_is_named():
    apart = [{"between": ["wall", "motor"], "damping": 6}, {"between": ["wall", "load"], "stiffness": "belt"}]
    with pytest.raises(SettingError, match="load/position, load/velocity"):
        observed("belt", model={"links": apart})
    with pytest.raises(SettingError, match=r"measured.*x1"):
        observed("sampled", model={"measured": ["x2"]})


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"model": {"measured": ["moter"]}}, "did you mean 'motor'"),
        ({"model": {"measured": []}}, "measured"),
        ({"model": {"measured": ["motor", "motor"]}}, "measured"),
        ({"sensor": {"error": -1}}, "sensor.error"),
        ({"sensor": {"resolution": [5e-6, 5e-6]}}, "sensor.resolution"),
        ({"limits": {"state": {"motor": 0.15}}}, "lacks motor', load, load'"),
        ({"limits": {"state": BELT["limits"]["state"] | {"lode": 1}}}, "did you mean 'load'"),
        ({"limits": {"state": BELT["limits"]["state"] | {"load": [0.1, -0.1]}}}, "reversed"),
        ({"limits": {"state": BELT["limits"]["state"] | {"load'": [0.1, 1]}}}, "velocity must hold zero"),
    ],
)
def test_a_mistake_is_named(sections, words):
    with pytest.raises(SettingError, match=words):
        observed("belt", **sections)
