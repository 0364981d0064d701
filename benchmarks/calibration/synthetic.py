"""A cart with dry friction, a load and a lagging motor, simulated with none of the package's code."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

_SUBSTEPS = 25


def rough_file(mass: Any, ranges: dict[str, list[float]], limits: list[float], force: float) -> dict[str, Any]:
    """The data of a rig file for such a cart. It has a spring, and a motor of unknown gain, if `ranges` has them."""
    link = {"between": ["wall", "cart"], "stiffness": "spring" if "spring" in ranges else 0, "damping": "damper"}
    actuators = {"cart": "motor" if "motor" in ranges else 1}
    return {
        "format": 1,
        "name": "cart",
        "sample_time": 0.02,
        "model": {
            "type": "chain",
            "masses": {"cart": mass},
            "links": [link],
            "actuators": actuators,
            "outputs": ["cart"],
        },
        "parameters": {name: {"range": ends} for name, ends in ranges.items()},
        "limits": {"state": limits, "input": force},
    }


SPRING = rough_file(2, {"spring": [100, 900], "damper": [2, 20], "motor": [0.7, 3]}, [0.03, 0.5], 5)


@dataclass(frozen=True)
class Cart:
    mass: float = 2.0
    spring: float = 400.0
    damper: float = 5.0
    motor: float = 1.5
    dry: float = 0.0
    load: float = 0.0
    lag: float = 1e-9
    stiffening: float = 0.0  # N/m³
    count: float = 2e-5  # of the encoder

    def run(self, law: Callable[[int, float], float], rows: int, period: float = 0.005) -> np.ndarray:
        """Rows of time, position and the command that `law(row, velocity)` gives."""
        position = velocity = force = 0.0
        data, step = [], period / _SUBSTEPS
        rise, brake = -math.expm1(-step / self.lag), step * self.dry / self.mass
        for row in range(rows):
            command = float(law(row, velocity))
            data.append([row * period, round(position / self.count) * self.count, command])
            for _ in range(_SUBSTEPS):
                force += (command - force) * rise
                pull = (self.spring + self.stiffening * position**2) * position + self.damper * velocity
                free = velocity + step * (self.motor * force + self.load - pull) / self.mass
                after = math.copysign(max(abs(free) - brake, 0.0), free)
                position, velocity = position + step * (velocity + after) / 2, after
        return np.array(data)

    def pushed(self, rows: int = 3000, seed: int = 1) -> np.ndarray:
        """Under random steps, ten a second."""
        pushes = np.random.default_rng(seed).normal(0, 1, rows // 20 + 1).clip(-2.5, 2.5)
        return self.run(lambda row, _: pushes[row // 20], rows)
