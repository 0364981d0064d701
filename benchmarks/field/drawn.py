"""Bench rigs drawn at random, of the kinds in rigs.yaml and some more, so that nothing is tuned to those five."""

from collections.abc import Callable

import numpy as np

from benchmarks.field.physics import Spec

CHAINS = ("carts", "walls", "discs")
KINDS = ("spring", "tilted", "hanging", "free", "joint", *CHAINS, "belt")


def _chain(kind: str, between: Callable[[float, float], float], size: int) -> Spec:
    """One motor and `size` lightly damped masses: carts off one wall, carts between two, or discs on a free shaft."""
    is_rotary = kind == "discs"
    first, travel = (between(0.002, 0.02), between(0.6, 1.5)) if is_rotary else (between(1, 3), between(0.025, 0.05))
    masses = [first, *(first * between(0.4, 1.1) for _ in range(size - 1))]
    frequency = between(8, 11)  # of all the masses together on the springs to the walls, in rad/s
    spring = sum(masses) * frequency**2
    far_wall = between(0.25, 0.5) if kind == "walls" else 0.0
    force = spring * travel * between(1.2, 1.8)
    return Spec(
        mass=masses,
        wall=[0] * size if is_rotary else [(1 - far_wall) * spring, *[0] * (size - 2), far_wall * spring],
        between=[spring * between(0.6, 1.2) * (size - 1) for _ in range(size - 1)],
        damping=[first * between(2.5, 5), *(mass * between(0.6, 1.5) for mass in masses[1:])],
        friction=[force * between(0.02, 0.04), *(force * between(0.004, 0.012) for _ in masses[1:])],
        count=travel * between(2e-4, 7e-4),
        lag=between(0.002, 0.005),
        output=size - 1,
        travel=travel,
        speed=travel * frequency * between(1.4, 1.9),
        force=force,
        sample_time=0.04 if between(1, 2) > 1.3 else 0.02,
        reach=0.6 if size == 2 else 0.5,
    )


def _belt(between: Callable[[float, float], float]) -> Spec:
    """A motor with the only encoder, and a heavier load on a belt."""
    motor, travel = between(0.4, 2), between(0.08, 0.3)
    load, speed = motor * between(1.5, 5), travel * between(6, 10)
    frequency, reduced_mass = between(35, 95), motor * load / (motor + load)  # of the two against each other, in rad/s
    force = (motor + load) * speed * between(7, 14)
    return Spec(
        mass=[motor, load],
        wall=[0, 0],
        between=[reduced_mass * frequency**2],
        between_damping=reduced_mass * frequency * between(0.05, 0.2),
        damping=[motor * between(4, 10), load * between(0.3, 1)],
        friction=[force * between(0.01, 0.03), force * between(0.004, 0.012)],
        count=travel * between(2e-5, 1e-4),
        lag=between(0.001, 0.004),
        measured=[0],
        output=1,
        travel=travel,
        speed=speed,
        force=force,
        sample_time=0.02,
        reach=0.8,
    )


def drawn(kind: str, seed: int) -> Spec:
    random = np.random.default_rng([KINDS.index(kind), seed])

    def between(lower: float, upper: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(lower), np.log(upper))):.3g}")

    if kind in CHAINS:
        return _chain(kind, between, int(random.integers(2, 4)))
    if kind == "belt":
        return _belt(between)
    if kind == "joint":
        motor = between(0.0015, 0.004)
        return Spec(
            mass=[motor, motor * between(1, 2.2)],
            wall=[0, 0],
            between=[between(0.9, 2)],
            damping=[between(0.03, 0.09), between(0.001, 0.004)],
            friction=[between(0.006, 0.016), between(0.0005, 0.002)],
            count=float(random.choice([0.001534, 0.000767])),
            lag=between(0.001, 0.004),
            output=1,
            travel=1.5,
            speed=8,
            force=1,
            sample_time=0.02,
            reach=0.8,
        )
    mass, travel, frequency = between(0.5, 8), between(0.02, 0.1), between(7, 15)
    spring = mass * frequency**2
    sag = {"tilted": random.uniform(-0.3, 0.3), "hanging": -random.uniform(0.3, 0.45)}.get(kind, 0.0)
    force = spring * travel * (between(1.1, 2.2) + abs(sag))  # enough to hold the whole travel
    return Spec(
        mass=[mass],
        wall=[0 if kind == "free" else spring],
        damping=[mass * frequency * between(0.1, 0.3)],
        friction=[force * between(0.015, 0.06)],
        load=[sag * spring * travel],
        origin=0.0 if kind == "spring" else float(random.uniform(-0.5, 0.5)),
        count=travel * between(1e-4, 7e-4),
        lag=between(0.002, 0.008),
        travel=travel,
        speed=travel * frequency * between(0.85, 1.4),
        force=force,
        sample_time=float(random.choice([0.01, 0.02, 0.02])),
        reach=0.7,
    )
