"""What the reader makes of named terms, free states, disturbances and each sensor's rate."""

import numpy as np
import pytest
from worked import rough_data, worked

from dampc_ros import DampcError
from dampc_ros.rigfile.loading import rig_from_data


def drive(*lines, limits=None, **model):
    data = rough_data("drive", model=model)
    data["model"]["equations"] += lines
    data["limits"]["state"] |= limits or {}
    return rig_from_data(data)


def with_equation(name, old, new):
    data = rough_data(name)
    data["model"]["equations"][0] = data["model"]["equations"][0].replace(old, new)
    return rig_from_data(data)


def test_terms_stand_for_what_they_name_in_any_order():
    rig = drive("top = max(low, 0.1) + atan(x) + min(x, 0.2)²", "low = 2 * x", outputs=["top"])
    states = np.array([[0.02, 0, np.nan], [0.3, 0, np.nan]])
    expected = [0.1 + np.arctan(0.02) + 0.02**2, 0.6 + np.arctan(0.3) + 0.04]
    assert rig.equations.with_terms(states, rig.middle)[:, 2] == pytest.approx(expected)


def test_a_linear_limit_holds_for_every_value_of_its_parameters():
    rig = drive("pull = 10 * stiffness * lead / damping", limits={"pull": [-np.inf, 10]})
    assert rig.states == 2
    assert [rig.load(np.array([0.2, 0, 0.2 + lead])) <= 1 for lead in (0.009, 0.011, -0.02)] == [True, False, True]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: drive("a = b + x", "b = 2 * a"), "defined by itself"),
        (lambda: drive("lead = x"), "defined twice"),
        (lambda: drive(outputs=["lead"]), "holds target, and so can jump"),
        (lambda: drive("power = lead * x'", limits={"power": 1}), "can jump"),
        (lambda: drive("pull = damping^2 * x", limits={"pull": 9e3}), "linear in damping, or in its inverse"),
        (lambda: drive(outputs=["leed"]), "did you mean 'lead'"),
        (lambda: drive(limits={"x": np.inf}), "only its speed can be an output"),
        (lambda: drive(limits={"x'": np.inf}), "a velocity needs limits"),
        (lambda: drive(disturbances=["wind"]), "needs its range"),
        (lambda: drive(disturbances=["wind"], limits={"wind": 1}), "do not use it"),
        (lambda: with_equation("wheel", "0.01 * volts", "volts - angle"), "not just periodically"),
        (lambda: with_equation("pipe", "outlet'", "d outlet/dt"), "write this derivative as outlet'"),
        (lambda: with_equation("pipe", "gain * power", "gainpower"), "as in gain \\* power"),
        (lambda: with_equation("pipe", "gain * power", "gain * power'"), "Make power a state"),
        (lambda: worked("pipe", controller={"input_delay": 120}), "use sample_time: 48 and input_delay: 10"),
        (lambda: worked("reactor", sensor={"rate": {"produce": 1}}), "did you mean 'product'"),
        (lambda: worked("reactor", sensor={"rate": [0.5, 0.1]}), "for the fastest sensor"),
        (lambda: worked("reactor", sensor={"rate": [2, 0]}), "sensor.rate"),
    ],
)
def test_a_mistake_is_named(make, words):
    with pytest.raises(DampcError, match=words):
        make()


def test_a_slower_sensor_has_a_wider_bound():
    rates = [worked("reactor", sensor={"rate": [2, rate]}) for rate in (2, 0.5, 0.1)]
    same, slow, slower = (rig.sensor.error[1] for rig in rates)
    assert 0.02 == same < slow < slower
    assert len({rig.fingerprint for rig in rates}) == 3
