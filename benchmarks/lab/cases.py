"""The rigs of the lab trial, and what is asked of each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.lab import hard_plants, plants


@dataclass(frozen=True)
class Change:
    """After calibration the rig is changed, and its user widens one range by hand."""

    parameter: str
    range: list[float]
    plant: Callable[[int], plants.Plant]
    value: float | None  # what must be learned; None if it varies


@dataclass(frozen=True, eq=False)
class Case:
    """A rig, and what is asked of it. The travel runs from `middle` to the output's upper limit."""

    file: Path
    plant: Callable[[int], plants.Plant]
    truth: dict[str, float]  # the parameters that calibration must find
    hold: float  # seconds at each level
    reach: float  # the share of the travel that must be held when the reference is beyond the limit
    settled: float = 0.005  # the share of the travel that may be left at rest
    error: float = 1.4  # times the rival's
    middle: float | None = None  # by default, the middle of the output's limits
    idle: float | tuple[float, ...] = 0.0  # the safe command, which also acts before control starts
    recorded: Callable[[int], plants.Plant] | None = None  # the rig as it is recorded, if that differs
    change: Change | None = None

    @cached_property
    def rough(self) -> dict[str, Any]:
        return yaml.safe_load(self.file.read_text())

    @cached_property
    def limits(self) -> np.ndarray:
        """(2, states + inputs): the lower limits, then the upper."""
        values = [*self.rough["limits"]["state"].values(), *self.rough["limits"]["input"].values()]
        return np.array([value if isinstance(value, list) else [-value, value] for value in values], float).T

    @cached_property
    def outputs(self) -> list[int]:
        return [list(self.rough["limits"]["state"]).index(name) for name in self.rough["model"]["outputs"]]

    def reference(self, level: float) -> np.ndarray:
        lower, upper = self.limits[:, self.outputs]
        middle = (lower + upper) / 2 if self.middle is None else self.middle
        return middle + level * (upper - middle)


RIGS = Path(__file__).resolve().with_name("rigs")
CASES = {
    "belt": Case(
        RIGS / "belt.yaml",
        plants.belt,
        {"motor_mass": 0.8, "load_mass": 2.5, "belt": 1500},
        hold=2,
        reach=0.85,
        change=Change("load_mass", [2.2, 3.2], partial(plants.belt, load_mass=3), 3),
    ),
    "heater": Case(
        RIGS / "heater.yaml",
        plants.Heaters,
        {"gain": 0.5994, "sensor_lag": 140},
        hold=600,
        reach=0.85,
        settled=0.03,
        middle=42,
        change=Change("gain", [0.52, 0.72], partial(plants.Heaters, power=230), 0.6893),
    ),
    "crane": Case(
        RIGS / "crane.yaml",
        plants.crane,
        {"cart": 1, "load": 0.3, "rope": 0.45},
        hold=4,
        reach=0.85,
        settled=0.015,
        change=Change("rope", [0.38, 0.52], partial(plants.crane, rope=0.4), 0.4),
    ),
    "cart_pole": Case(
        RIGS / "cart_pole.yaml",
        plants.cart_pole,
        {"mass": 0.93, "moment": 0.0759, "length": 0.4341},
        hold=4,
        reach=0.7,
        settled=0.02,
        recorded=partial(plants.cart_pole, angle=np.pi),
    ),
    "arm": Case(
        RIGS / "arm.yaml",
        plants.Arm,
        {"inertia": 0.14, "weight": 2.802},
        hold=2,
        reach=0.9,
        change=Change("payload", [0, 0.4], partial(plants.Arm, payload=0.4), None),
    ),
    "tanks": Case(
        RIGS / "tanks.yaml",
        plants.tanks,
        {"pump": 0.2129, "upper_drain": 0.4858, "lower_drain": 0.543},
        hold=120,
        reach=0.7,
        idle=8,
    ),
    "servo": Case(RIGS / "servo.yaml", plants.servo, {"stiffness": 150, "weight": 14}, hold=2, reach=0.85),
    "propeller": Case(
        RIGS / "propeller.yaml",
        plants.propeller,
        {"lift": 21, "weight": 11, "spin_up": 0.15},
        hold=4,
        reach=0.7,
        idle=0.5,
    ),
    "two_links": Case(
        RIGS / "two_links.yaml", plants.two_links, {"upper": 0.33, "lower_weight": 1.1}, hold=2, reach=0.7
    ),
    "two_heaters": Case(
        RIGS / "two_heaters.yaml",
        partial(plants.Heaters, heaters=2),
        {"gain1": 0.6993, "gain2": 0.3497, "sensor_lag": 140},
        hold=600,
        reach=0.85,
        settled=0.03,
        middle=38,
    ),
    "motor": Case(RIGS / "motor.yaml", plants.motor, {"resistance": 3, "inertia": 0.0015}, hold=2, reach=0.85),
    "maglev": Case(
        RIGS / "maglev.yaml", hard_plants.Maglev, {"Km": 6.5308e-5}, hold=0.4, reach=0.85, idle=hard_plants.HOVER_AMPS
    ),
    "furuta": Case(
        RIGS / "furuta.yaml",
        hard_plants.furuta,
        {"Jr": 4.022e-4, "Jp": 1.331e-4, "ml": 1.548e-3},
        hold=2,
        reach=0.7,
        settled=0.03,
        recorded=partial(hard_plants.furuta, angle=np.pi),
    ),
    "reactor": Case(
        RIGS / "reactor.yaml",
        hard_plants.reactor,
        {"cooling": 2.092},
        hold=180,
        reach=0.7,
        settled=0.01,
        error=2.5,
        idle=300,
    ),
    "quadrotor": Case(
        RIGS / "quadrotor.yaml",
        hard_plants.Quadrotor,
        {"mass": 0.027, "inertia": 1.4e-5},
        hold=3,
        reach=0.8,
        settled=0.01,
        idle=hard_plants.Quadrotor.hover,
    ),
    "four_tanks": Case(
        RIGS / "four_tanks.yaml",
        hard_plants.four_tanks,
        {"a1": 0.071, "a2": 0.057},
        hold=300,
        reach=0.7,
        settled=0.01,
        idle=3,
    ),
    # The same tanks with most of each pump's flow sent to the far side, which puts a zero in the right half plane.
    "crossed_tanks": Case(
        RIGS / "crossed_tanks.yaml",
        partial(hard_plants.four_tanks, pumps=(3.14, 3.29), valves=(0.43, 0.34), volts=3.15, period=1.0),
        {"a1": 0.071, "a2": 0.057},
        hold=900,
        reach=0.7,
        settled=0.02,
        idle=3.15,
    ),
    "boost": Case(
        RIGS / "boost.yaml",
        hard_plants.boost,
        {"inductance": 0.02, "capacitance": 0.0012},
        hold=0.2,
        reach=0.7,
        idle=0.5165,
    ),
    "helicopter": Case(
        RIGS / "helicopter.yaml",
        hard_plants.helicopter,
        {"weight": 2.5, "offset": 0.048},
        hold=3,
        reach=0.7,
        idle=(12.96, -4.63),
    ),
}
