"""Rigs whose sensors show only part of the state, and an exact plant for them that does the worst it may."""

import numpy as np
from bench import changed
from scipy.linalg import expm

from dampc_ros.rigfile.loading import rig_from_data

BELT = {
    "format": 1,
    "name": "belt",
    "sample_time": 0.02,
    "model": {
        "type": "chain",
        "masses": {"motor": 0.8, "load": "load_mass"},
        "links": [
            {"between": ["wall", "motor"], "damping": 6},
            {"between": ["motor", "load"], "stiffness": "belt", "damping": 3},
        ],
        "actuators": {"motor": 1},
        "measured": ["motor"],
        "outputs": ["load"],
    },
    "parameters": {"load_mass": {"range": [2.1, 2.9]}, "belt": {"range": [1350, 1650]}},
    "sensor": {"resolution": 5e-6, "error": 1e-5, "rate": 250},
    "disturbance": {"force": [0.8, 0.3]},
    "limits": {"state": {"motor": 0.15, "motor'": 1.2, "load": 0.15, "load'": 1.2}, "input": 40},
    "controller": {"horizon": 16, "output_weight": 6.7, "input_weight": 0.0005, "cost_to_go_rate": 0.8},
}
# A heater warms a plate. Only the plate has a thermometer, and the heater's own temperature is limited too.
HEATER = {
    "format": 1,
    "name": "heater",
    "sample_time": 4.0,
    "model": {
        "type": "state_space",
        "continuous": True,
        "states": ["heater", "plate"],
        "inputs": ["power"],
        "A": [[-0.06, 0.05], [0.04, -0.04]],
        "B": [[0], [0]],
        "c": [0.21, 0],
        "C": [[0, 1]],
        "terms": {"gain": {"B": [[1], [0]]}},
        "measured": ["plate"],
    },
    "parameters": {"gain": {"range": [0.007, 0.009]}},
    "sensor": {"resolution": 0.02, "error": 0.03, "rate": 1},
    "disturbance": {"force": [0.004, 0.001]},
    "limits": {"state": {"heater": [15, 75], "plate": [15, 70]}, "input": {"power": [0, 100]}},
    "controller": {"horizon": 16, "output_weight": 1, "input_weight": 0.002, "cost_to_go_rate": 0.8},
}
# In discrete time, with an unstable mode and a sensor on one state of three.
SAMPLED = {
    "format": 1,
    "name": "sampled",
    "sample_time": 0.1,
    "model": {
        "type": "state_space",
        "A": [[1.02, 0.1, 0], [0, 0.8, 0.2], [0, 0, 0.5]],
        "B": [[0], [0], [0.5]],
        "C": [[1, 0, 0]],
        "terms": {"coupling": {"A": [[0, 0, 0], [0, 0, 1], [0, 0, 0]]}},
        "measured": ["x1"],
    },
    "parameters": {"coupling": {"range": [-0.03, 0.03]}},
    "sensor": {"resolution": 0.0005, "error": 0.0005},
    "disturbance": {"force": [0.0005, 0.002, 0.002]},
    "limits": {"state": [1, 1, 2], "input": 2},
    "controller": {"horizon": 12, "output_weight": 1, "input_weight": 0.01, "cost_to_go_rate": 0.8},
}
RIGS = {"belt": BELT, "heater": HEATER, "sampled": SAMPLED}


def observed(name, **sections):
    return rig_from_data(changed(RIGS[name], **sections))


class ExactPlant:
    """The file's equations, with a force in each that is held for one of `slices` parts of a reading's period."""

    def __init__(self, rig, parameters, period, slices=2):
        self.rig, self.slices = rig, slices if rig.continuous else 1
        self.seconds, self.state, self.use = period / self.slices, rig.center[: rig.states].copy(), 0.0
        self.retune(parameters)

    def retune(self, parameters):
        rig, n = self.rig, self.rig.states
        by_force = np.eye(n)[:, rig.signals.forced] * rig.force_bound / rig.inertias_at(parameters)
        matrices = np.hstack([rig.physics.matrices(parameters), by_force])
        square = np.pad(matrices, ((0, matrices.shape[1] - n), (0, 0)))
        self._step = expm(square * self.seconds)[:n] if rig.continuous else matrices

    def advance(self, command, forces):
        """One slice. `forces` are shares of their bounds."""
        self.state = self._step @ np.concatenate([self.state, command, [1.0], forces])
        self.use = max(self.use, self.rig.load(np.append(self.state, command)))

    def reading(self, errors):
        """`errors` are shares of their bounds."""
        return self.state[self.rig.signals.measured] + errors * self.rig.sensor.error
