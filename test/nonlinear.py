"""Rigs that are given by their equations, and a plant for each that is written out by hand and does its worst."""

import numpy as np
from bench import changed
from observed import ExactPlant

from dampc_ros.rigfile.loading import rig_from_data


def _rig(name, sample_time, equations, inputs, measured, ranges, **sections):
    model = {"type": "equations", "equations": equations, "inputs": inputs, "measured": measured}
    return {
        "format": 1,
        "name": name,
        "sample_time": sample_time,
        "model": model | {"outputs": measured[:1]},
        "parameters": {key: {"range": ends} for key, ends in ranges.items()},
        **sections,
    }


ARM = _rig(
    "arm",
    0.02,
    ["(0.14 + 0.25 * payload) * q'' + (2.8 + 4.9 * payload) * sin(q) = torque - drag * q'"],
    ["torque"],
    ["q"],
    {"payload": [0.1, 0.3], "drag": [0.06, 0.1]},
    sensor={"resolution": 4e-4, "error": 3e-4, "rate": 200},
    disturbance={"force": 0.1},
    limits={"state": {"q": [-0.8, 2.6], "q'": 6}, "input": 10},
    controller={"horizon": 14, "output_weight": 0.6, "input_weight": 0.002, "cost_to_go_rate": 0.8},
)
CRANE = _rig(
    "crane",
    0.04,
    [
        "1.3 * x'' + 0.3 * rope * (cos(swing) * swing'' - sin(swing) * swing'^2) = force - 5 * x'",
        "rope * swing'' + cos(swing) * x'' + 9.81 * sin(swing) = 0",
    ],
    ["force"],
    ["x", "swing"],
    {"rope": [0.42, 0.48]},
    sensor={"resolution": [2e-5, 5e-4], "error": [2e-5, 5e-4], "rate": 100},
    disturbance={"force": [0.15, 0.01]},
    limits={"state": {"x": 0.4, "x'": 1, "swing": 0.3, "swing'": 2}, "input": 10},
    controller={"horizon": 18, "output_weight": 2.5, "input_weight": 0.002, "cost_to_go_rate": 0.8},
)
SLIDE = _rig(
    "slide",
    0.01,
    ["mass * x'' = 100 * (speed - x')"],
    ["speed"],
    ["x"],
    {"mass": [1.7, 1.8]},
    sensor={"resolution": 1.8e-5, "rate": 1000},
    disturbance={"force": 0.5},
    limits={"state": {"x": 0.03, "x'": 0.4}, "input": 0.45},
)
# Only the lower level is measured.
TANKS = _rig(
    "tanks",
    2,
    ["upper' = pump * volts - drain * sqrt(upper)", "lower' = drain * sqrt(upper) - 0.54 * sqrt(lower)"],
    ["volts"],
    ["lower"],
    {"pump": [0.208, 0.218], "drain": [0.48, 0.49]},
    sensor={"resolution": 0.02, "error": 0.03, "rate": 2},
    disturbance={"force": [0.004, 0.003]},
    limits={"state": {"upper": [4, 27], "lower": [4, 18]}, "input": {"volts": [0, 22]}},
    controller={"horizon": 12, "output_weight": 0.1, "input_weight": 0.001, "cost_to_go_rate": 0.8},
)
# It has a joint with an encoder, and a current that is no joint.
MOTOR = _rig(
    "motor",
    0.02,
    ["0.04 * current' = volts - resistance * current - 0.12 * angle'", "inertia * angle'' = 0.12 * current"],
    ["volts"],
    ["angle", "current"],
    {"resistance": [2.8, 3.2], "inertia": [0.0014, 0.0016]},
    sensor={"resolution": [5e-4, 0.004], "error": [5e-4, 0.006], "rate": 100},
    disturbance={"force": [0.002, 0.03]},
    limits={"state": {"angle": 3, "angle'": 20, "current": 2}, "input": 12},
    controller={"horizon": 14, "output_weight": 0.3, "input_weight": 0.002, "cost_to_go_rate": 0.8},
)
RIGS = {"arm": ARM, "crane": CRANE, "tanks": TANKS, "motor": MOTOR}


def nonlinear(name, **sections):
    return rig_from_data(changed(RIGS[name], **sections))


def _arm(state, torque, payload, drag, lacking):
    angle, speed = state
    return [speed, (torque + lacking[0] - drag * speed - (2.8 + 4.9 * payload) * np.sin(angle)) / (0.14 + payload / 4)]


def _crane(state, force, rope, lacking):
    _, speed, swing, turning = state
    inertias = [[1.3, 0.3 * rope * np.cos(swing)], [np.cos(swing), rope]]
    forces = [force - 5 * speed + 0.3 * rope * np.sin(swing) * turning**2, -9.81 * np.sin(swing)]
    return np.column_stack([[speed, turning], np.linalg.solve(inertias, forces + lacking)]).ravel()


def _tanks(state, volts, pump, drain, lacking):
    upper, lower = np.sqrt(state) * [drain, 0.54]
    return [pump * volts - upper, upper - lower] + lacking  # noqa: RUF005


def _motor(state, volts, resistance, inertia, lacking):
    _, speed, current = state
    torque, voltage = [0.12 * current, volts - resistance * current - 0.12 * speed] + lacking  # noqa: RUF005
    return [speed, torque / inertia, voltage / 0.04]


def true_rates(name, state, command, parameters, lacking):
    """`lacking` is the force in each equation."""
    rates = {"arm": _arm, "crane": _crane, "tanks": _tanks, "motor": _motor}[name]
    return np.array(rates(state, *command, *parameters, np.asarray(lacking)))


class NonlinearPlant(ExactPlant):
    def retune(self, parameters):
        self.parameters = parameters

    def advance(self, command, forces):
        def change(state):
            return self.seconds * true_rates(
                self.rig.name, state, command, self.parameters, forces * self.rig.force_bound
            )

        changes = [change(self.state)]
        for share in (0.5, 0.5, 1):
            changes.append(change(self.state + share * changes[-1]))
        self.state = self.state + np.average(changes, axis=0, weights=[1, 2, 2, 1])
        self.use = max(self.use, self.rig.load(np.append(self.state, command)))
