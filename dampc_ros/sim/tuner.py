"""The search for the horizon and the weights that give a wanted settling time with the quietest command.

A higher price on the command's changes makes a move slower and calmer, but only up to a point that depends on the
horizon and the rig, and not smoothly. So prices are tried on a ladder, and then between its rungs. Where none is slow
enough, `setpoint_ramp` makes up the rest.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dampc_ros.calibrate.writing import as_written, rounded
from dampc_ros.errors import InputError, RunError
from dampc_ros.plan.planner import Planner
from dampc_ros.rigfile.tuning import change_pricing, signal_weights
from dampc_ros.settings.sizes import MAX_STATES_TIMES_HORIZON
from dampc_ros.sim.step_test import Result, StepTest

_MET, _NEAR, _ALIKE = 0.1, 0.05, 0.12  # of the wanted time: for the median move; to stop searching; for every move
_PRICES = (0.01, 0.05, 0.2, 0.8, 3.0, 10.0, 30.0)  # of a whole input's change, against a whole output's error
_SHORTEST, _LONGEST = 10, 100  # horizons
_MOST_SAMPLES = 3000  # of a wanted time
_REFINEMENTS = 3
_QUIET = 0.005  # chatter
_OVERSHOOT = 0.05  # with more, a move settles late only because it rings


def _noisiness(result: Result) -> float:
    return result.chatter + result.activity


def _promise(result: Result) -> tuple[bool, int, float]:
    """Of a setting under a ramp, least first. That calms its moves, but not its chatter at rest."""
    return result.overshoot > _OVERSHOOT, int(result.chatter / _QUIET), result.activity


class Tuner:
    """`tell` hears of each result as it comes."""

    def __init__(self, planner: Planner, test: StepTest, wanted: float, tell: Callable[[Result], None]) -> None:
        self._rig, self._test, self._wanted, self._tell = planner.rig, test, wanted, tell
        rig, settings = self._rig, planner.settings
        if (samples := wanted / rig.sample_time) > _MOST_SAMPLES:
            raise InputError(f"--settling {wanted:g} is over {_MOST_SAMPLES} samples: choose a longer sample_time")
        longest = min(_LONGEST, MAX_STATES_TIMES_HORIZON // rig.states_with_commands(settings.input_delay))
        own = max(settings.horizon, min(_SHORTEST, longest))
        self._horizons = sorted({own, max(min(2 * own, longest), own)})
        self._hold = max(math.ceil(2.2 * samples), 2 * own, 60)
        self._results: list[Result] = []

    def meets(self, result: Result) -> bool:
        return abs(result.settling / self._wanted - 1) <= _MET

    def _is_good(self, result: Result) -> bool:
        errors = result.times / self._wanted - 1
        is_near = abs(np.median(errors)) <= _NEAR and np.abs(errors).max() <= _ALIKE
        return bool(is_near) and result.overshoot <= _OVERSHOOT

    def _run(self, settings: dict[str, Any]) -> Result:
        self._results.append(result := self._test.run(settings, self._hold))
        self._tell(result)
        return result

    def _priced(self, horizon: int, price: float) -> Result:
        weights = signal_weights(self._rig) | change_pricing(self._rig, price)
        written = {key: as_written(value) for key, value in weights.items()}
        return self._run({"horizon": horizon} | written | {"setpoint_ramp": 0.0})

    def _climb(self, horizon: int) -> None:
        """Up the ladder until moves are too slow twice running, and then between the rungs around the wanted time."""
        tried: list[tuple[float, Result]] = []
        for price in _PRICES:
            tried.append((price, self._priced(horizon, price)))
            times = [result.settling for _, result in tried]
            if len(times) > 1 and min(times[-2:]) > self._wanted and not times[-1] < 0.9 * times[-2]:
                break
        faster = [k for k, (_, result) in enumerate(tried[:-1]) if result.settling < self._wanted]
        if not faster or tried[-1][1].settling < self._wanted:
            return
        low, high = tried[faster[-1]][0], tried[faster[-1] + 1][0]
        for _ in range(_REFINEMENTS):
            if self._good():
                return
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self._priced(horizon, middle).settling < self._wanted else (low, middle)

    def _ramp(self, base: Result) -> None:
        """The settling time grows about as the ramp does, once that is the longer part."""
        (short, too_fast), long, ramp = (0.0, base.settling), math.inf, self._wanted
        for _ in range(_REFINEMENTS + 2):
            result = self._run(base.settings | {"setpoint_ramp": rounded(ramp, 3)})
            if abs(result.settling / self._wanted - 1) <= _NEAR / 2 or self._is_good(result):
                return
            if result.settling < self._wanted:
                short, too_fast = ramp, result.settling
            else:
                long = ramp
            ramp += self._wanted - (result.settling if math.isfinite(result.settling) else too_fast)
            ramp = ramp if short < ramp < long else (short + long) / 2

    def _good(self) -> list[Result]:
        return list(filter(self._is_good, self._results))

    def best(self) -> Result:
        """The quietest that `meets` the time. Failing that, the nearest to it: the fastest, if all are too slow."""
        for _ in range(3):  # the wanted time may be far too short to hold a setpoint for
            for horizon in self._horizons:
                if not self._good():  # a longer horizon costs time in every sample
                    self._climb(horizon)
            if any(math.isfinite(result.settling) for result in self._results):
                break
            self._hold *= 3
        else:
            raise RunError("no setting makes the rig settle in simulation: look at `dampc simulate` and its report")
        faster = [result for result in self._results if result.times.max() < self._wanted]
        for base in sorted(faster, key=_promise)[:2]:
            if not any(each.chatter < _QUIET for each in self._good()):
                self._ramp(base)
        if good := self._good():
            return min(good, key=_noisiness)
        nearest = min(list(filter(self.meets, self._results)) or self._results, key=self._miss)
        close = [each for each in self._results if self._miss(each) <= self._miss(nearest) + _NEAR * nearest.settling]
        return min((each for each in close if self.meets(each) == self.meets(nearest)), key=_noisiness)

    def _miss(self, result: Result) -> float:
        """In seconds. A move that never settles counts as one that takes its whole hold."""
        return float(np.abs(result.times.clip(None, self._hold * self._rig.sample_time) - self._wanted).mean())
