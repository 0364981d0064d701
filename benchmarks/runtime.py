"""The compiled runtime alone: all that it does for a reading that is a sample, on a chain of four masses.

That is the clock, the residual, the observer, the test of the tube, the law and the queue of commands. The time of as
many calls that do nothing is taken off, as a host in C does not pay for those.
"""

import math
import time

import numpy as np

from benchmarks.timing import hardware
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.feedback import follower
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.rigfile.loading import rig_from_data
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.supervise.sensing import Sensing
from dampc_ros.supervise.settings import Rules, SupervisorSettings

_READINGS, _PERIOD, _STEP = 200_000, 0.001, 1e-5
_MASSES = ("a", "b", "c", "d")
_CHAIN = {
    "format": 1,
    "name": "four_masses",
    "sample_time": _PERIOD,
    "model": {
        "type": "chain",
        "masses": dict.fromkeys(_MASSES, 1),
        "links": [
            {"between": list(ends), "stiffness": "spring", "damping": 2}
            for ends in zip(("wall", *_MASSES), _MASSES, strict=False)
        ],
        "actuators": {"a": 1},
        "outputs": ["d"],
    },
    "parameters": {"spring": {"range": [290, 310]}},
    "sensor": {"resolution": _STEP, "rate": 1 / _PERIOD},
    "disturbance": {"bound": 0, "force": 0.2},
    "limits": {"state": [0.03, 0.5] * len(_MASSES), "input": 10},
    "controller": {"output_weight": 1},
}


def main() -> None:
    rig, random = rig_from_data(_CHAIN), np.random.default_rng(0)
    estimation, rules = estimation_of(rig), Rules.of(rig, SupervisorSettings())
    sensing, system = Sensing(estimation, DriverSettings(), 0, rules, SafeCommand(rig)), estimation.controlled(0)
    estimator, law = sensing.runtime, follower.follower_for(rig, 1, system, np.full((1, system.states), -0.01))
    readings = [rig.signals.placed(each) for each in _STEP * random.uniform(-0.5, 0.5, (1000, len(_MASSES)))]
    count = 0
    while not estimator.is_trusted:
        now, count = count * _PERIOD, count + 1
        sensing.examine(sensing.estimator.read(readings[count % len(readings)], now, now), now, 0.0, False)
        sensing.commanded(rig.idle_input)
    row = np.concatenate([(0, 0), -np.ones(rig.states), np.ones(rig.states)])
    follower.begin(law, estimator.index + 1, np.array([[-1.0], [1.0]]), row[None])
    times, clock, nothing = np.empty((_READINGS, 2)), time.perf_counter, law.bind_follower
    for number, taken in enumerate(times, start=count):
        estimator.given[:], law.state[:], now = readings[number % len(readings)], estimator.state, number * _PERIOD
        index, start = estimator.index + 1, clock()
        results = estimator.read(now, now), law.answer(index), law.sent(now), estimator.commanded(math.nan)
        middle = clock()
        _ = nothing(), nothing(), nothing(), nothing()
        taken[:] = middle - start, clock() - middle
        assert (results[0], bool(results[1] & C.INSIDE)) == (C.SAMPLE, True)
    own = 1e6 * (times[:, 0] - np.median(times[:, 1]))
    print(f"{hardware()}\n| states | median (µs) | p99 | p99.9 | worst | the worst of the calls that do nothing |")
    figures = [*np.percentile(own, [50, 99, 99.9, 100]), 1e6 * times[:, 1].max()]
    print(f"| {rig.states} | {' | '.join(f'{each:.1f}' for each in figures)} |")


if __name__ == "__main__":
    main()
