"""The search for the gain whose reachable set leaves the most travel. It only proposes."""

import itertools
import time
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from dampc_ros.arrays import Array
from dampc_ros.design.reachable_set import ReachableSet, UnboundedError
from dampc_ros.design.search import rounded
from dampc_ros.model.local import local_model
from dampc_ros.model.regulator import lqr
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import System

_ROUGH = 0.02  # how far the responses are followed; what comes after is bounded
_SHARE_PRICE = 0.15  # of the travel, for the whole of the nearest limit: what the tube takes is missing for a move
_CROWDED = 0.6  # beyond this share, the price rises
_CROWDING_PRICE = 1.5
_NO_ROOM = 10.0  # the least cost of a gain that is not safe
_MOST_ENTRIES = 24  # of a gain that is tuned entry by entry; a larger one stays a regulator
_TRIALS = 80  # for each entry, in one descent
_SURVIVORS = (3, 2, 1)  # of the starts, for each descent


class _Cost:
    """Of a gain: the travel that it cannot hold. Any safe gain costs less than any other."""

    def __init__(self, system: System) -> None:
        noise = rounded(np.maximum(system.noise, 1e-3 * system.noise.max() + 1e-7))
        self.system = system = replace(
            system,
            dynamics=rounded(system.dynamics),
            constants=rounded(system.constants),
            limits=rounded(system.limits),
            output=rounded(system.output / system.output_scale[:, None]),
            disturbance=Polytope.box(-noise, noise),
            remainder=None,
        )
        self._model = local_model(system, ((0.0,) * system.parameters, (1.0,) * system.parameters))

    def __call__(self, entries: Array) -> float:
        system = self.system
        try:
            reached = ReachableSet(system, entries.reshape(system.inputs, system.states), self._model, _ROUGH)
        except UnboundedError as error:
            return 2 * _NO_ROOM + error.growth
        share = float((reached.by_noise + reached.by_signal @ reached.resting_envelopes[:, 0])[: reached.limits].max())
        if share >= 1:
            return 2 * _NO_ROOM - _NO_ROOM / share
        crowding = _SHARE_PRICE * share + _CROWDING_PRICE * max(share - _CROWDED, 0.0) ** 2
        return crowding - float(np.abs(reached.setpoint_ranges()).mean())


def _regulators(system: System) -> list[Array]:
    """Of several speeds, and with more or less weight on the outputs."""
    tracked, gains = system.output.T @ system.output, [np.zeros((system.inputs, system.states))]
    for emphasis, price in itertools.product((0.0, 10.0, 100.0), (30.0, 3.0, 0.3, 0.03)):
        try:
            weight = np.eye(system.states) + emphasis * tracked
            gains.append(rounded(lqr(system.dynamics[0], weight, price * np.eye(system.inputs))))
        except (np.linalg.LinAlgError, ValueError):
            continue
    return gains


def best_gain(system: System, deadline: float, any_will_do: bool = False) -> Array:
    """The best found, safe or not. `deadline` is on `time.monotonic`."""
    cost = _Cost(system)
    field = sorted(((cost(gain), gain.ravel()) for gain in _regulators(cost.system)), key=lambda entry: entry[0])
    size = system.inputs * system.states

    def is_over() -> bool:
        return time.monotonic() > deadline or (any_will_do and field[0][0] < _NO_ROOM)

    def stop_if_over(_entries: Array) -> None:
        if is_over():
            raise StopIteration

    for survivors in _SURVIVORS if size <= _MOST_ENTRIES else ():
        for place, (_, start) in enumerate(field[:survivors]):
            steps = np.vstack([np.zeros(size), np.diag(0.2 * np.abs(start) + 0.05)])
            options = {"maxfev": _TRIALS * size, "adaptive": size > 2, "initial_simplex": start + steps}
            result = minimize(cost, start, method="Nelder-Mead", options=options, callback=stop_if_over)
            field[place] = result.fun, result.x
        field.sort(key=lambda entry: entry[0])
    return field[0][1].reshape(system.inputs, system.states)
