"""A `Loop` on a simulated rig to which things happen. Its driver holds the last command for ever."""

import functools
from pathlib import Path

import numpy as np
from bench import bench
from nonlinear import SLIDE, nonlinear
from support import plant_for

from dampc_ros import Loop
from dampc_ros.rigfile.loading import read_rig, rig_from_data

SLOW_CART = Path(__file__).with_name("slow_cart.yaml")
PENDULUM = {  # on its tip, as a chain with a spring that pushes away
    "format": 1,
    "name": "pendulum",
    "sample_time": 0.02,
    "model": {
        "type": "chain",
        "masses": {"rod": 1},
        "links": [{"between": ["wall", "rod"], "stiffness": "gravity", "damping": 0.2}],
        "actuators": {"rod": "motor"},
        "outputs": ["rod"],
    },
    "parameters": {"gravity": {"range": [-22, -18]}, "motor": {"range": [0.9, 1.1]}},
    "disturbance": {"bound": [3e-4, 1e-2]},
    "limits": {"state": [0.5, 3], "input": 20},
    "controller": {"horizon": 10, "output_weight": 10, "input_weight": 0.02},
}
BALANCER = {  # the same kind of plant, with nothing to say which state is a position
    "format": 1,
    "name": "balancer",
    "sample_time": 0.05,
    "model": {
        "type": "state_space",
        "A": [[1.02, 0.05], [0.6, 1.0]],
        "B": [[0.002], [0.05]],
        "C": [[1, 0]],
        "terms": {"gravity": {"A": [[0, 0], [0.05, 0]]}},
    },
    "parameters": {"gravity": {"range": [-1, 1]}},
    "disturbance": {"bound": [1e-3, 1.5e-2]},
    "limits": {"state": [0.5, 3], "input": 15},
    "controller": {"horizon": 10, "output_weight": 10, "input_weight": 0.02, "timing": "ahead"},
}
FAST_CONTROLLER = {"horizon": 140, "input_change_weight": 0.06, "cost_to_go_rate": 0.978, "timing": "ahead"}
STABLE, UNSTABLE = ("slow_cart", "cart", "bench", "three_mass"), ("pendulum", "balancer")
OF_EQUATIONS = ("arm", "crane")


@functools.cache
def rig_named(name):
    if name == "slide":
        return rig_from_data(SLIDE)
    if name in OF_EQUATIONS:
        return nonlinear(name)
    if name == "fast_bench":
        return bench(sample_time=0.002, controller=FAST_CONTROLLER)
    if name in UNSTABLE:
        return rig_from_data(PENDULUM if name == "pendulum" else BALANCER)
    return bench() if name == "bench" else read_rig(SLOW_CART if name == "slow_cart" else name)


class Scene:
    """Set the attributes that `mend` lists, and `run`. Values are shares of the travel unless they say otherwise."""

    def __init__(self, name, seed=0, readings=None, simulation=None, **settings):
        """With several `readings` a sample, the plant is the continuous one."""
        self.rig = rig = rig_named(name)
        self.loop, self.random = Loop(rig, **settings), np.random.default_rng(seed)
        self.plant = plant_for(rig, True if readings else None, seed=seed, **simulation or {})
        self.readings = readings or self.plant.readings_per_sample
        self.middle, self.travel = (rig.upper + rig.lower) / 2, (rig.upper - rig.lower) / 2
        self.time, self.command = 10.0, np.zeros(rig.inputs)
        self.states, self.commands, self.said = [], [], []  # true states and commands at each reading; modes
        self._sent, self.mishaps = [], 0  # the newest commands; readings at which something was amiss
        self.propose = lambda: None  # a command for the safety filter, at each reading
        self.mend()

    def mend(self):
        self.alter = lambda state: state  # what the driver publishes for a state; None for nothing
        self.other = lambda: None  # what a second source publishes just before
        self.gain, self.push = 1.0, 0.0  # of the amplifier; and on the first mass, as a share of the motor's force
        self.loses = lambda: False  # the command
        self.jitter = 0.0  # of the stamps, in readings
        self.delay = 0  # of the commands, in readings

    def aim(self, share):
        outputs = np.abs(self.rig.output)
        self.loop.set_reference(outputs @ (self.middle + share * self.travel)[: self.rig.states])

    def kick(self, share):
        """Of the first velocity's limit."""
        self.plant.state[1] += share * self.travel[1]

    def shifted(self, share):
        """What an encoder does whose zero is off."""
        return lambda state: state + share * self.travel[0] * np.eye(len(state))[0]

    def once(self, alter):
        """Only the next reading is altered."""
        remaining = [alter]
        self.alter = lambda state: remaining.pop()(state) if remaining else state

    def _tell(self, time, state):
        if state is None:
            command = self.loop.wait(time)
        elif self.rig.signals.joints:
            command = self.loop.update(
                time, state[0::2], None if self.plant.encoders_only else state[1::2], proposal=self.propose()
            )
        else:
            command = self.loop.update(time, state, proposal=self.propose())
        if command is not None:
            is_lost = self.loses()
            self.command, self.mishaps = self.command if is_lost else command, self.mishaps + is_lost
        if not self.said or self.said[-1] != (self.loop.mode, self.loop.cause):
            self.said.append((self.loop.mode, self.loop.cause))

    def run(self, samples):
        """Returns the true states and the commands at each reading, as shares of their limits."""
        rig, period, first = self.rig, self.rig.sample_time / self.readings, len(self.states)
        for _ in range(round(samples * self.readings)):
            if (false := self.other()) is not None:
                self._tell(self.time - 0.3 * period, false)
            late = self.jitter * period * self.random.uniform(-1, 1)
            reading = self.alter(true := self.plant.measure())
            self._tell(self.time + late, reading)
            is_pushed = self.push != 0 or ((np.subtract(self.gain, 1) * self.command).any())
            self.mishaps += is_pushed or false is not None or reading is None or reading.tobytes() != true.tobytes()
            self._sent = [*self._sent[-99:], self.command]
            pushed = self.push * self.travel[rig.states :] * np.eye(rig.inputs)[0]
            self.plant.advance(self.gain * self._sent[-min(self.delay + 1, len(self._sent))] + pushed, period)
            self.time += period
            self.states.append((self.plant.state - self.middle[: rig.states]) / self.travel[: rig.states])
            self.commands.append(self.command / self.travel[rig.states :])
        return np.array(self.states[first:]), np.array(self.commands[first:])

    def hold(self, share, samples=60):
        self.aim(share)
        self.run(samples)
        assert self.loop.guaranteed
        self.said.clear()
        return self

    @property
    def output(self):
        return self.states[-1][0]

    @property
    def modes(self):
        return {mode.value for mode, _ in self.said}

    @property
    def causes(self):
        return " | ".join(cause for _, cause in self.said)
