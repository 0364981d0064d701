"""Learning from one encoder while each command may come late."""

import numpy as np
import pytest
from late_commands import LATEST, TRUTH, late_rig, late_steps

from benchmarks.internals import inside
from dampc_ros import Identifier
from dampc_ros.identify.lateness import LateInputs, Lateness

LAGS = [0, 0.002, 0.015]


def taught(lag, seed, stated):
    identifier = Identifier(late_rig(lag))
    for step in late_steps(lag, seed):
        inside(identifier).learn(*step, np.ones(4), Lateness(stated, np.zeros(4)))
    return identifier


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("lag", LAGS)
def test_the_truth_is_kept_and_the_load_is_learned(lag, seed):
    identifier = taught(lag, seed, LATEST)
    learned = identifier.estimate
    assert inside(identifier).contradictions == 0
    assert learned.contains(TRUTH)
    assert learned.upper[0] - learned.lower[0] < inside(identifier).rig.spread[0]


@pytest.mark.parametrize("lag", LAGS)
def test_the_same_data_contradict_a_lateness_that_is_stated_too_small(lag):
    identifier = taught(lag, 0, LATEST / 10)
    assert inside(identifier).contradictions or not identifier.estimate.contains(TRUTH)


@pytest.mark.parametrize("lag", LAGS)
def test_the_missing_shares_are_those_of_a_motor_that_is_stepped_through_the_sample(lag):
    rig, steps = late_rig(lag), 4000
    width, (times, weights) = rig.sample_time / steps, (each.ravel() for each in rig.discretization.lft.nodes())
    middles, missing = width * (np.arange(steps) + 0.5), [0.0]
    for wanted in middles < LATEST:
        missing.append(wanted + (missing[-1] - wanted) * (np.exp(-width / lag) if lag else 0))
    triangles = np.maximum(1 - abs(middles - times[:, None]) / times[1], 0)
    shares = LateInputs(rig.discretization).shares(LATEST)
    assert shares.at_nodes[:, 0] == pytest.approx(triangles @ missing[1:] * width / weights, abs=2e-3)
    assert shares.at_end == pytest.approx([missing[-1]])
