"""Exact plants under a `Loop` or an `Exciter`, and recordings of a cart. They share no code with our simulator."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dampc_ros.rigfile.loading import read_rig

RIGS = Path(__file__).resolve().with_name("rigs")
Rates = Callable[[np.ndarray, np.ndarray], Sequence[float]]
Ask = Callable[[float, np.ndarray], np.ndarray | None]  # (time, true state) to a command, if one is due


_loaded = functools.cache(read_rig)


@dataclass(frozen=True)
class Plant:
    file: Path | str
    rates: Rates
    period: float  # seconds between readings
    limits: list[list[float]]  # lower and upper, for each state
    measured: tuple[int, ...] = (0,)

    def rig(self) -> Any:
        return _loaded(self.file)

    def read(self, state: np.ndarray) -> np.ndarray:
        return state[list(self.measured)]

    def run(self, ask: Ask, start: Sequence[float], held: Sequence[float], seconds: float) -> np.ndarray:
        """The states at each reading. `held` acts until the first command."""
        state, command, states, h = np.array(start, float), np.array(held, float), [], self.period
        for tick in range(round(seconds / h)):
            answer = ask(tick * h, state)
            command = command if answer is None else answer
            slopes = [np.array(self.rates(state, command))]
            for share in (0.5, 0.5, 1):
                slopes.append(np.array(self.rates(state + share * h * slopes[-1], command)))
            state = state + h * np.average(slopes, axis=0, weights=[1, 2, 2, 1])
            states.append(state)
        return np.array(states)

    def use(self, states: np.ndarray) -> float:
        """The largest share of any limit."""
        return float((abs(states - np.mean(self.limits, axis=1)) / (np.ptp(self.limits, axis=1) / 2)).max())


def _tanks(x: np.ndarray, u: np.ndarray) -> list[float]:
    upper, lower = np.array([0.43, 0.49]) * np.sqrt(np.maximum(x, 0))
    return [0.210764 * u[0] - upper, upper - lower]


def _arm(x: np.ndarray, u: np.ndarray) -> list[float]:
    return [
        x[1],
        (x[2] - 0.08 * x[1] - 0.15 * np.tanh(x[1] / 0.01) - 2.802 * np.sin(x[0])) / 0.14,
        (u[0] - x[2]) / 0.003,
    ]


STAGE = Plant(
    RIGS / "stage.yaml", lambda x, u: [x[1], 100 * (u[0] - x[0]) - 14 * x[1]], 0.004, [[0.1, 0.5], [-0.4, 0.4]]
)
LIFT = Plant(RIGS / "lift.yaml", lambda x, u: [x[1], (u[0] - 19.6 - 5 * x[1]) / 2], 0.004, [[-0.2, 0.2], [-0.5, 0.5]])
CART = Plant(
    RIGS / "no_sensor.yaml",
    lambda x, u: [x[1], (u[0] - 280 * x[0] - 5 * x[1]) / 1.75],
    0.002,
    [[-0.03, 0.03], [-0.2, 0.2]],
)
HOT_END = Plant(
    RIGS / "hot_end.yaml",
    lambda x, u: [(0.4 * u[0] - 0.1 * (x[0] - 22)) / 14, (x[0] - x[1]) / 4],
    0.25,
    [[10, 280], [10, 270]],
    measured=(1,),
)
HEATER = Plant(
    "heater",
    lambda x, u: [(21.03 - x[0] + 0.6056 * u[0]) / 17.79, (x[0] - x[1]) / 141.6],
    1,
    [[10, 90], [10, 60]],
    measured=(1,),
)
TANKS = Plant(RIGS / "wide_tanks.yaml", _tanks, 0.1, [[1, 27], [2, 20]], measured=(0, 1))
ARM = Plant("arm", _arm, 0.002, [[-0.8, 2.6], [-6, 6], [-10, 10]])


def record_cart(push: float, shake: float = 0.0, softens: float = 1e3, gain: float = 0.0, seed: int = 0) -> np.ndarray:
    """Rows of time, position, force and setpoint at 250 Hz. With a `gain`, the pushes are the setpoints of a regulator.

    `shake` is a force that nobody logs, and the spring's force levels off at a stretch of `softens`.
    """
    random, x, v, rows = np.random.default_rng(seed), 0.0, 0.0, []
    for tick in range(3000):
        reading = round(x / 1.8e-5) * 1.8e-5
        if tick % 25 == 0:
            wanted = random.uniform(-push, push)
        if tick % 10 == 0:
            unlogged = random.uniform(-shake, shake)
        if tick % 5 == 0:
            force = gain * (wanted - reading) - 4 * v if gain else wanted
        rows.append([tick * 0.004, reading, force, wanted])
        for _ in range(20):
            x += 1e-4 * v
            v += 2e-4 * (force + unlogged - 280 * softens * np.tanh(x / softens) - 5 * v) / 1.75
            x += 1e-4 * v
    return np.array(rows)


def save(name: Path, header: str, *columns: np.ndarray) -> Path:
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="", fmt="%.8g")
    return name
