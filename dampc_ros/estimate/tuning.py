"""How fast the observer should be: a slow one leans on the model, and a fast one passes on the encoders' noise."""

from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.kalman import ObserverModel
from dampc_ros.model.regulator import lqr
from dampc_ros.model.system import System

_STEPS = (4.0, 2.0)  # the factors of the search
_MOST_MOVES = 4  # in one direction
_GAIN = 0.98  # a move must bring the share down to this
_MOST_MASSES = 3  # up to here, each mass is also tuned by itself


def _influence(system: System) -> Array:
    """(limits, n): the share of each limit that a unit disturbance in each state can take, under a regulator."""
    n = system.states
    try:
        gain = lqr(system.dynamics[0], np.eye(n), np.eye(system.inputs))
    except (np.linalg.LinAlgError, ValueError):
        return np.ones((1, n))
    response, loop = system.limits @ np.vstack([np.eye(n), gain]), system.closed_loop(gain)[0]
    total = np.zeros(response.shape)
    for _ in range(300):
        total, response = total + np.abs(response), response @ loop
    return total


def tuned(model: ObserverModel, system: System, force_rates: Array, sample_time: float) -> ObserverModel:
    """`model` with the drifts for which the estimate's disturbance takes least of the limits.

    `system` is the true plant, and `force_rates` bound its unknown forces.
    """
    influence, varies = _influence(system), system.varies[: len(model.rates) - 1]

    def share(candidate: ObserverModel) -> float:
        noise, bias = candidate.noise_errors(force_rates, sample_time), candidate.parameter_errors(system, sample_time)
        varied = candidate.variation_errors(varies, sample_time).disturbance if varies.any() else 0.0
        return float((influence @ (noise.disturbance + bias.disturbance + varied)).max())

    masses, least = len(model.drift), share(model)
    directions = [np.ones(masses), *(np.eye(masses) if 1 < masses <= _MOST_MASSES else ())]
    if not masses:
        return model
    for move in (step ** (sign * direction) for step in _STEPS for direction in directions for sign in (1, -1)):
        for _ in range(_MOST_MOVES):
            candidate = replace(model, drift=model.drift * move, white=model.white * move.prod() ** (1 / masses))
            if not (found := share(candidate)) < _GAIN * least:
                break
            model, least = candidate, found
    return model
