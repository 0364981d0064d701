"""The same readings give the commands that they gave, so a change of the code that is meant as a move is one."""

import numpy as np
import pytest
from traces import RIGS, replayed


@pytest.mark.parametrize("name", RIGS)
def test_recorded_readings_give_the_recorded_commands(name):
    recorded, given = replayed(name)
    assert np.ptp(recorded) > 0.1
    assert np.abs(given - recorded).max() < 1e-4  # what another processor's rounding may leave of the solver's result
