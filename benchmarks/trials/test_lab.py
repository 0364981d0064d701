"""A short part of the lab trial."""

import pytest

from benchmarks.lab import trial
from benchmarks.lab.cases import CASES


@pytest.mark.parametrize("name", ["arm", "heater"])
def test_from_ranges_of_a_factor_of_ten_to_closed_loop(name, tmp_path):
    case = CASES[name]
    rival = trial.run(case, trial.regulator(case, {"arm": 5, "heater": 100}[name], case.plant(0)))
    score, _ = trial.control(case, trial.calibrate(case, tmp_path))
    assert trial.shortfalls(score, case.settled, case.reach, 1.4 * rival.error) == []
