"""A bench rig with every effect of real physics, and a driver for a `Loop` on its simulator."""

import copy

import numpy as np

from benchmarks.internals import inside, planner_of
from dampc_ros.rigfile.loading import rig_from_data

TRUTH = {"mass": 2.2, "spring": 180, "damper": 3}
BENCH = {
    "format": 1,
    "name": "bench",
    "sample_time": 0.02,
    "model": {
        "type": "chain",
        "masses": {"cart": "mass"},
        "links": [{"between": ["wall", "cart"], "stiffness": "spring", "damping": "damper"}],
        "actuators": {"cart": 1},
        "outputs": ["cart"],
        "origin": 0.15,
        "load": {"cart": 2},
        "friction": 0.4,
        "lag": 0.006,
    },
    "parameters": {"mass": {"range": [2, 2.4]}, "spring": {"range": [130, 230]}, "damper": {"range": [2, 4]}},
    "sensor": {"resolution": 1e-5, "rate": 500},
    "disturbance": {"bound": 0, "force": 0.5},
    "limits": {"state": {"lower": [0.11, -0.5], "upper": [0.19, 0.5]}, "input": 14},
    "controller": {
        "horizon": 14,
        "output_weight": 25,
        "input_weight": 0.0014,
        "input_change_weight": 0.006,
        "cost_to_go_rate": 0.8,
    },
    "simulation": {"true_parameters": TRUTH},
}


def changed(original, /, **sections):
    """A file's data with some sections changed: a mapping is merged into the old one, and None removes a key."""
    data = copy.deepcopy(original)
    for key, value in sections.items():
        data[key] = data.get(key, {}) | value if isinstance(value, dict) else value
        if isinstance(value, dict):
            data[key] = {name: item for name, item in data[key].items() if item is not None}
    return {key: value for key, value in data.items() if value is not None}


def bench_data(**sections):
    return changed(BENCH, **sections)


def bench(**sections):
    return rig_from_data(bench_data(**sections))


class Driver:
    """Gives a `Loop` every reading of a simulated plant, and holds the last command."""

    def __init__(self, loop, plant):
        self.loop, self.plant, self.time = loop, plant, 0.0
        self.period = inside(loop).rig.sample_time / plant.readings_per_sample
        self.command, self.samples, self.errors = np.zeros(inside(loop).rig.inputs), [], []
        inside(loop).on_sample = self.keep

    def keep(self, sample):
        self.samples.append(sample)
        self.errors.append(self.plant.state - sample.state)

    def run(self, seconds, reference=None, heard=lambda: True):
        """Returns the true outputs at each reading, and the samples."""
        if reference is not None:
            self.loop.set_reference(reference)
        outputs, first = [], len(self.samples)
        for _ in range(round(seconds / self.period)):
            answer = self.loop.update(self.time, *self.plant.reading()) if heard() else self.loop.wait(self.time)
            self.command = self.command if answer is None else answer
            self.plant.advance(self.command, self.period)
            self.time += self.period
            outputs.append(inside(self.loop).rig.output @ self.plant.state)
        return np.array(outputs), self.samples[first:]

    @property
    def error_bound(self):
        """On each state's estimate, by the observer that the design chose."""
        rig = inside(self.loop).rig
        return planner_of(self.loop).design.estimation_for(rig).state_error * rig.scale[: rig.states]

    def assert_sound(self):
        assert all(sample.guaranteed for sample in self.samples)
        assert self.loop.estimate.contains(self.plant.parameters)
        assert self.plant.limit_use <= 1
