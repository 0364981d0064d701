"""The margin for the motion between samples, attacked by linear programs on the exact plant."""

import itertools

import numpy as np
import pytest
from observed import observed
from scipy.optimize import linprog

from dampc_ros.model import zoh

SAMPLES = 8
STIFF = {"load_mass": {"range": [2.2, 3.2]}, "belt": {"range": [5300, 5500]}}  # it swings by 1.9 radians in a sample


def highest_between_samples(system, rates, seconds, state):
    """Of one state, over the motions under `rates` whose samples keep to the system's limits."""
    n, size = system.states, len(system.scale)
    steps = np.kron(np.eye(SAMPLES - 1, SAMPLES, 1), np.eye(n, size))
    steps -= np.kron(np.eye(SAMPLES - 1, SAMPLES), zoh.discretize(rates, seconds)[:, :-1])
    limits, highest = np.kron(np.eye(SAMPLES), system.limits), 0.0
    for moment in np.linspace(0.02, 0.98, 13):
        value = np.pad(zoh.discretize(rates, moment * seconds)[state, :-1], (0, size * (SAMPLES - 1)))
        found = linprog(-value, limits, np.ones(len(limits)), steps, np.zeros(len(steps)), bounds=(-1, 1))
        highest = max(highest, -found.fun)
    return highest


@pytest.mark.parametrize("lag", [0, 0.002])
def test_a_stiff_belt_keeps_its_speed_limit_between_samples_and_most_of_it_is_left(lag):
    rig = observed("belt", parameters=STIFF, model={"lag": lag})
    parts, speed = rig.discretization, rig.signals.velocities[0]
    system = parts.within_limits(np.zeros(rig.states))
    highest = [
        highest_between_samples(
            system, parts.lft.rates_with(parts.lft.gains.at(np.array(theta))), rig.sample_time, speed
        )
        for theta in itertools.product((-1, 1), repeat=2)
    ]
    assert 0.8 < max(highest) <= 1
    assert system.margins[speed] < 0.45
