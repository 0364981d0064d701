"""The true rigs of the lab trial that no single linear model holds."""

from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np

from benchmarks.lab.plants import Mechanism, Plant, Process, body

COUNT = 2 * np.pi / 2048  # of a QUBE's encoders
HOVER_AMPS = 0.008 * np.sqrt(2 * 0.068 * 9.81 / 6.5308e-5)


class Geared(Mechanism):
    """Its motor takes volts. The back-EMF is part of the joint's damping."""

    def __init__(self, gear: float, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.model.actuator_gear[0, 0] = self._smooth.actuator_gear[0, 0] = gear


def furuta(_seed: int, angle: float = 1e-4, inertia: float = 4.02192e-4) -> Plant:
    """With the values of Quanser's QUBE-Servo 2. `inertia` is the arm's, with the pendulum's mass at its end."""
    rod = 0.024 * 0.129**2 / 12
    pole = (
        '<body pos="0.085 0 0"><joint type="hinge" axis="1 0 0" damping="5e-5"/>'
        f'<inertial pos="0 0 0.0645" mass="0.024" diaginertia="{rod} {rod} 1e-9"/></body>'
    )
    joint = f'name="motor" type="hinge" axis="0 0 1" damping="{5e-4 + 0.042**2 / 8.4}" frictionloss="2e-4"'
    arm = body(joint, 0.095, pole, inertia=inertia - 0.024 * 0.085**2)
    return Geared(0.042 / 8.4, arm, {0: COUNT, 1: COUNT}, 1.16e-3 / 8.4, [0, angle])


class Maglev(Process):
    """With the values of Quanser's. Its current loop lags by 1 ms, which the rival is not told."""

    def __init__(self, seed: int) -> None:
        def rates(x: np.ndarray, amps: np.ndarray) -> np.ndarray:
            return np.array([x[1], 9.81 - 6.5308e-5 * amps[0] ** 2 / (2 * 0.068 * x[0] ** 2)])

        super().__init__(rates, 0.0005, {0: 5e-6}, [0.008, 0], seed)
        self._amps = np.array([HOVER_AMPS])

    def step(self, command: np.ndarray) -> None:
        before, self._amps = self._amps, command + (self._amps - command) * np.exp(-self.period / 0.001)
        super().step((before + self._amps) / 2)


def reactor(seed: int) -> Plant:
    def rates(x: np.ndarray, coolant: np.ndarray) -> np.ndarray:
        reacts = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
        return np.array([1 - x[0] - reacts, 350 - x[1] + 5e4 / 239 * reacts + 5e4 / 23900 * (coolant[0] - x[1])]) / 60

    return Process(rates, 0.25, {1: 0.05}, [0.499918, 350.00553], seed)


def four_tanks(
    seed: int,
    pumps: Sequence[float] = (3.33, 3.35),
    valves: Sequence[float] = (0.7, 0.6),
    volts: float = 3,
    period: float = 0.5,
) -> Plant:
    """With the values of Johansson (2000). It starts at rest under `volts`."""
    areas, holes, (first, second) = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057]), valves
    split, drains = (
        np.array([[first, 0], [0, second], [0, 1 - second], [1 - first, 0]]) * pumps,
        np.eye(4) - np.eye(4, k=2),
    )

    def rates(levels: np.ndarray, command: np.ndarray) -> np.ndarray:
        return (split @ command - drains @ (holes * np.sqrt(2 * 981 * np.maximum(levels, 0)))) / areas

    start = (np.linalg.solve(drains, split @ [volts, volts]) / holes) ** 2 / (2 * 981)
    return Process(rates, period, {0: 0.03, 1: 0.03}, start, seed)


class Quadrotor(Mechanism):
    """A Crazyflie in a plane. Its rotors lag by 20 ms, and motion capture has 0.2 mm and 2 mrad of noise."""

    period, hover = 0.004, 0.027 * 9.81 / 2

    def __init__(self, seed: int) -> None:
        rotors = (f'<general site="{site}" gear="0 0 1 0 0 0" dyntype="filterexact" dynprm="0.02"/>' for site in "lr")
        self.model = self._smooth = mujoco.MjModel.from_xml_string(
            '<mujoco><option timestep="0.001" integrator="RK4"/><worldbody><body>'
            '<joint type="slide" axis="1 0 0" damping="0.006"/><joint type="slide" axis="0 0 1" damping="0.006"/>'
            '<joint type="hinge" axis="0 1 0"/><inertial pos="0 0 0" mass="0.027" diaginertia="1.4e-5 1.4e-5 2.17e-5"/>'
            '<site name="l" pos="-0.028 0 0"/><site name="r" pos="0.028 0 0"/></body></worldbody>'
            f"<actuator>{''.join(rotors)}</actuator></mujoco>"
        )
        self.data, self._probe, self._random = (
            mujoco.MjData(self.model),
            mujoco.MjData(self.model),
            np.random.default_rng(seed),
        )
        self.data.qpos[1], self.data.act[:] = 1.0, self.hover

    def read(self) -> np.ndarray:
        return self._random.normal(self.data.qpos, [2e-4, 2e-4, 2e-3])


def boost(seed: int) -> Plant:
    def rates(state: np.ndarray, duty: np.ndarray) -> np.ndarray:
        (current, volts), off = state, 1 - duty[0]
        return np.array([(12 - 0.12 * current - off * volts) / 0.02, (off * current - volts / 15) / 0.0012])

    return Process(rates, 0.00025, {0: 0.01, 1: 0.02}, [3.31, 24], seed)


def helicopter(seed: int) -> Plant:
    def rates(state: np.ndarray, volts: np.ndarray) -> np.ndarray:
        pitch, pitching, _, yawing = state
        torques = np.array([[0.2, 0.02], [0.025, 0.07]]) @ volts - np.array([0.5, 0.3]) * state[1::2]
        torques += 0.024 * np.sin(2 * pitch) * yawing * np.array([-yawing, 2 * pitching]) - [2.5 * np.cos(pitch), 0]
        return np.column_stack([state[1::2], torques / [0.086, 0.043 + 0.048 * np.cos(pitch) ** 2]]).ravel()

    return Process(rates, 0.004, {0: 5e-4, 2: 3e-4}, [0, 0, 0, 0], seed)
