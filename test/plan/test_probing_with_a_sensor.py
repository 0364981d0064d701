"""A setpoint needs an input whose effect is barely known, and is announced ahead. Probing pays, with a sensor too."""

import numpy as np

from dampc_ros import Loop
from dampc_ros.rigfile.loading import rig_from_data

QUIET_START = {
    "format": 1,
    "name": "quiet_start",
    "sample_time": 0.1,
    "model": {
        "type": "state_space",
        "A": [[0.85, 0.5], [0.2, 0.7]],
        "B": [[1.0, 0.4], [0.2, 0.6]],
        "C": [[1, 0], [0, 1]],
        "terms": {"theta1": {"A": [[0.1, 0], [0, 0.2]]}, "theta2": {"B": [[0, 0.3], [0, 0.45]]}},
    },
    "parameters": {"theta1": {"range": [-0.5, 0.5]}, "theta2": {"range": [-1, 1]}},
    "sensor": {"resolution": 1e-6, "rate": 10},
    "disturbance": {"force": 0.003},
    "limits": {"state": [3, 1], "input": [3, 4]},
    "controller": {
        "horizon": 8,
        "output_weight": 2,
        "input_weight": 0.1,
        "setpoints": "dynamic",
        "gain": [[-0.8, -0.6], [0, 0]],
    },
}
TARGET = np.array([-2, 0.9])


def summed_error(rig, lookahead, seed):
    random = np.random.default_rng(seed)
    parameters = random.uniform(rig.prior.lower, rig.prior.upper)
    loop, state, command, error = Loop(rig, lookahead=lookahead), np.zeros(2), np.zeros(2), 0.0
    loop.set_reference([0, 0])
    for k in range(40):
        if k == 8:
            loop.set_trajectory([0, 1.69, 1.7], [[0, 0], [0, 0], TARGET])
        answer = loop.update(0.1 * k, state)
        command = command if answer is None else answer
        error += np.abs(state - TARGET * (k >= 25)).max()
        state = rig.matrices(parameters) @ np.append(state, command) + random.uniform(-0.003, 0.003, 2)
        assert rig.load(np.append(state, command)) <= 1
    assert loop.estimate.contains(parameters)
    return error


def test_it_probes_before_the_move_and_has_less_error_for_it():
    rig = rig_from_data(QUIET_START)
    probing, never = (sum(summed_error(rig, lookahead, seed) for seed in range(20, 24)) for lookahead in (8, 0))
    assert probing < 0.75 * never
