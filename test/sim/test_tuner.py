"""`dampc tune`, with its result tried in MuJoCo; and the ramp that it may set."""

import json

import numpy as np
import pytest
import yaml
from command_line import dampc
from support import WHOLE

from benchmarks.field import trial
from benchmarks.lab.tuning import TOLERANCE, settling_times
from dampc_ros import Loop
from dampc_ros.rigfile.loading import read_rig


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    trial.calibrated("cart", trial.SHIPPED["cart"], path := tmp_path_factory.mktemp("cart"))
    (path / "rig.yaml").write_text("# bench 3\n" + (path / "rig.yaml").read_text())
    return path


def tuned(folder, *arguments):
    return dampc("tune", "rig.yaml", "-o", "tuned.yaml", "--force", "--json", *arguments, cwd=folder)


@pytest.mark.skipif(not WHOLE, reason="for make trials; the manual's example tunes too")
def test_a_feasible_time_is_met_in_mujoco_and_only_the_settings_change(folder):
    told = json.loads(tuned(folder, "--settling", 0.3).stdout)
    times = settling_times("cart", Loop(read_rig(folder / "tuned.yaml")), told["move"]["m1"], 1.2)
    assert (told["met"], np.median(times)) == (True, pytest.approx(0.3, rel=TOLERANCE))
    assert told["chatter"] < 0.01
    before, after = ((folder / name).read_text() for name in ("rig.yaml", "tuned.yaml"))
    assert after.startswith("# bench 3\n")
    assert yaml.safe_load(after) | {"controller": None} == yaml.safe_load(before) | {"controller": None}


def test_a_time_that_a_limit_forbids_gets_that_limit_and_the_fastest(folder):
    result = tuned(folder, "--settling", 0.03)
    told = json.loads(result.stdout)
    assert (told["met"], told["limited_by"][0]) == (False, "the limit of m1/input")
    assert f"will not allow 0.03 s; the fastest is {told['settling_time']:.3g} s" in result.stderr
    times = settling_times("cart", Loop(read_rig(folder / "tuned.yaml")), told["move"]["m1"], 0.6)
    assert np.median(times) == pytest.approx(told["settling_time"], rel=TOLERANCE)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--settling", 1e5), "over 3000 samples"),
        (("--settling", "nan"), "--settling"),
        (("--settling", 1, "--move", 1), "--move 1 is more"),
    ],
)
def test_what_cannot_be_meant_is_refused(folder, arguments, words):
    result = tuned(folder, *arguments)
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr
