"""What the observer knows from one reading alone. Scaled units."""

from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.estimate.kalman import ObserverModel
from dampc_ros.model.equilibria import Equilibria
from dampc_ros.tolerances import ABSURD


class FirstEstimate(NamedTuple):
    estimate: Array  # (s,): the filter's state
    input: Array  # (m,): that which is taken to act
    covariance: Array  # (s, s)
    generators: Array  # (s, any): of a zonotope that holds the estimate's error


def first_estimate(plant: Estimation, model: ObserverModel, readings: Array, acting: Array | None) -> FirstEstimate:
    """The rest that has these physical `readings`, under the input `acting` or else under the one that holds it there.

    That is only a guess. The bound on its error lets each state with no sensor, and any input that `model` takes
    as unknown, be anywhere within its limits.
    """
    rig, system = plant.rig, plant.parts.plant
    n, size, lagging = rig.states, system.states, rig.physics.lagging
    point = np.append(rig.center[:n], rig.idle_input if acting is None else rig.center[n:] + rig.scale[n:] * acting)
    point[model.sensors] = readings
    point = point.clip(rig.center - ABSURD * rig.scale, rig.center + ABSURD * rig.scale)
    kept = np.eye(len(point))[[*model.sensors, *(() if acting is None else range(n, len(point)))]]
    point = Equilibria(rig, rig.middle).nearest(point, kept)
    scaled = (point - rig.center) / rig.scale
    forces = np.zeros(len(model.drifting))
    offsets = model.states - size
    estimate = np.concatenate([scaled[:n], scaled[n:][lagging], np.zeros(offsets), forces])

    # The columns are the states, the unknown inputs, and the forces. A lagging motor has its input's error.
    axes = np.delete(np.eye(len(estimate)), np.s_[n:size], axis=1)
    axes[n:size, n : n + offsets] = np.eye(rig.inputs, offsets)[lagging]
    radius = np.concatenate([1 + np.abs(scaled[: n + offsets]), np.abs(forces)])
    step = rig.step_size
    deviations = np.concatenate([np.ones(n + offsets), system.noise[model.drifting] / step])
    radius[model.sensors], deviations[model.sensors] = model.error, np.sqrt(model.reading_noise.diagonal())
    return FirstEstimate(estimate, scaled[n:], axes * deviations**2 @ axes.T, axes * radius)
