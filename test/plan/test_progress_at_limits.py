"""The iteration along a path finds a first plan, and a way back from a limit, on drawn rigs that make it hard."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from benchmarks.field import trial
from benchmarks.field.tracking import LoopPolicy, follow


def calibrated(name):
    return yaml.safe_load((Path(__file__).parents[1] / "cases" / f"{name}.yaml").read_text())


def test_a_mass_that_varies_comes_back_from_its_limit():
    """Its first, whole step away from there makes a tube that is far too wide."""
    spec = trial.spec_named("spring:1")
    rig = trial.widened(calibrated("drawn_spring"), "mass_m1", spec.mass[0], 0.97, 1.35, varies=True)
    position, use, _ = follow(spec, LoopPolicy(rig), [0.0, -0.45, 1.2, 0.0], payload=0.3)
    assert position[2, -1] > 0.9
    assert np.abs(position[3, -250:]).max() < 0.01
    assert use.max() <= 1


def test_three_carts_with_one_encoder_start_and_rest_quietly_at_their_limit():
    spec = trial.spec_named("carts:5@first")
    position, use, commands = follow(spec, LoopPolicy(calibrated("drawn_carts")), [0.25, 1.2])
    assert position[:, -1].tolist() == [pytest.approx(0.25, abs=0.01), pytest.approx(0.65, abs=0.12)]
    assert np.ptp(commands[1, -250:]) < 0.3
    assert use.max() <= 1
