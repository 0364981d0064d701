"""The rigs of docs/models.md, rough and as if calibrated, and a plant for each that is written out by hand."""

import re
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from bench import changed

from dampc_ros.rigfile.loading import rig_from_data

_PAGE = (Path(__file__).parents[1] / "docs/models.md").read_text()


class Worked(NamedTuple):
    sample_time: float
    truth: dict
    start: list
    rates: object  # (state, command, time)
    read: object  # (state, time), with no error
    sensor: dict
    force: list


def _wheel(state, volts, _):
    return [state[1], (0.01 * volts - 6e-4 * state[1] - 5e-4 * np.tanh(state[1] / 0.5)) / 6e-5]


def _crane(state, force, _):
    _, speed, swing, turning = state
    inertias = [[1.3, 0.15 * np.cos(swing)], [np.cos(swing), 0.5]]
    rates = np.linalg.solve(inertias, [force - 5 * speed + 0.15 * np.sin(swing) * turning**2, -9.81 * np.sin(swing)])
    return [speed, rates[0], turning, rates[1]]


def hook(states):
    return states[..., 0] + 0.5 * np.sin(states[..., 2])


def inlet(time):
    return 17 + 6 * (time // 700 % 2)


WORKED = {
    "wheel": Worked(
        0.02,
        {"inertia": 6e-5, "drag": 6e-4, "friction": 5e-4},
        [0, 0],
        _wheel,
        lambda state, _: state[:1],
        {"error": 2e-3, "rate": 250},
        [2e-4],
    ),
    "crane": Worked(
        0.05, {"rope": 0.5}, [0] * 4, _crane, lambda state, _: state[::2], {"error": 2e-4, "rate": 100}, [0.03, 0.02]
    ),
    "pipe": Worked(
        4,
        {"lag": 80, "gain": 0.7},
        [17],
        lambda state, power, time: (inlet(time) - state + 0.7 * power) / 80,
        lambda state, time: [state[0], inlet(time)],
        {"error": 0.05, "rate": 1},
        [0.1],
    ),
    "drive": Worked(
        0.02,
        {"stiffness": 400, "damping": 30},
        [0.1, 0],
        lambda state, target, _: [state[1], 400 * (target - state[0]) - 30 * state[1]],
        lambda state, _: state[:1],
        {"error": 2e-5, "rate": 250},
        [0.05],
    ),
    "reactor": Worked(
        1,
        {"gain": 0.1, "yield": 0.2},
        [9, 6],
        lambda state, power, _: [0.1 * power - 0.2 * state[0], 0.2 * np.sqrt(state[0]) - 0.1 * state[1]],
        lambda state, time: [state[0], np.nan if (time + 1e-6) % 4 > 0.1 else state[1]],
        {"error": 0.02, "rate": {"heat": 2, "product": 0.25}},
        [0.01, 0.002],
    ),
}
MOVES = {"wheel": 60, "crane": 0.2, "pipe": 45, "drive": 0.3, "reactor": 9}  # a setpoint for each


def rough_data(name, **sections):
    text = dict(zip(WORKED, re.findall(r"```yaml\n(.*?)```", _PAGE, re.DOTALL), strict=True))[name]
    data = yaml.safe_load(re.sub(r"(\d)e-", r"\1.0e-", text))
    return changed({"format": 1, "name": name, "sample_time": WORKED[name].sample_time} | data, **sections)


def worked_data(name, **sections):
    own = WORKED[name]
    ranges = {key: {"range": [0.99 * value, 1.01 * value]} for key, value in own.truth.items()}
    return changed(rough_data(name, parameters=ranges, sensor=own.sensor, disturbance={"force": own.force}), **sections)


def worked(name, **sections):
    return rig_from_data(worked_data(name, **sections))


class Bench:
    """`rates`, `read` and `state` may be replaced. Commands act so many readings `late`."""

    def __init__(self, name, command=0.0, late=0):
        own = WORKED[name]
        rate = own.sensor["rate"]
        self.period, self._error = 1 / (max(rate.values()) if isinstance(rate, dict) else rate), own.sensor["error"]
        self.rates, self.read, self.state = own.rates, own.read, np.array(own.start, dtype=float)
        self.command, self._under_way, self._ticks = command, deque([command] * late), 0
        self._random, self.rows = np.random.default_rng(0), []  # the time, the readings and the command

    def run(self, seconds, answer):
        """`answer` takes the time and the readings, as `Loop.update` does. Returns the true states."""
        states = []
        for _ in range(round(seconds / self.period)):
            time, self._ticks = self._ticks * self.period, self._ticks + 1
            readings = np.array(self.read(self.state, time), dtype=float)
            readings += 0.9 * self._error * self._random.uniform(-1, 1, len(readings))
            if (command := answer(time, readings)) is not None:
                self.command = float(np.ravel(command)[0])
            self.rows.append([time, *readings, self.command])
            self._under_way.append(self.command)
            acting, changes = self._under_way.popleft(), [0 * self.state]
            for share in (0, 0.5, 0.5, 1):
                changes.append(self.period * np.array(self.rates(self.state + share * changes[-1], acting, time)))
            self.state = self.state + np.average(changes[1:], axis=0, weights=[1, 2, 2, 1])
            states.append(self.state)
        return np.array(states)

    def hold(self, loop, reference, seconds):
        """The same; the guarantee must hold throughout once it has begun."""

        def answer(time, readings):
            had, command = loop.guaranteed, loop.update(time, readings)
            assert loop.guaranteed >= had, (time, loop.cause)
            return command

        loop.set_reference([reference])
        states = self.run(seconds, answer)
        assert loop.guaranteed, loop.cause
        return states
