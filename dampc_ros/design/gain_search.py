"""The search for the gain whose reachable set leaves the most travel. It only proposes."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dampc_ros.arrays import Array
from dampc_ros.design.effort import Effort
from dampc_ros.design.polytope_search.search import rounded
from dampc_ros.model.regulator import lqr
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import System
from dampc_ros.tubes.design import UnboundedError
from dampc_ros.tubes.reachable.open_loop import OpenLoop
from dampc_ros.tubes.reachable.reachable_set import ReachableSet

NO_ROOM = 10.0  # the least cost of a gain that is not safe
_PATIENCE = 12.0  # of effort, after which a gain that is still not safe is given up
_LEAST_TRIAL, _FOR_EACH_NUMBER, _FAILED_TRIAL = 4.5e-4, 3.4e-8, 1.5e-3  # of effort
_ROUGH = 0.02  # how far the responses are followed; what comes after is bounded
_SHARE_PRICE = 0.15  # of the travel, for the whole of the nearest limit: what the tube takes is missing for a move
_CROWDED = 0.6  # beyond this share, the price rises
_CROWDING_PRICE = 1.5
_MOST_ENTRIES = 24  # of a gain that is tuned entry by entry; a larger one stays a regulator
_TRIALS = 80  # for each entry, in one descent
_SURVIVORS = (3, 2, 1)  # of the starts, for each descent


def crowding(share: float) -> float:
    """The travel that a tube is taken to cost a move, if at rest it has this `share` of the nearest limit."""
    return _SHARE_PRICE * share + _CROWDING_PRICE * max(share - _CROWDED, 0.0) ** 2


class Candidate(NamedTuple):
    cost: float
    gain: Array


class Search:
    """For a `system` whose state is measured. If `any_will_do`, the first safe gain ends the search."""

    def __init__(self, system: System, effort: Effort, any_will_do: bool = False) -> None:
        self.system, self._effort, self._any_will_do = system, effort.part(1.0), any_will_do
        noise = rounded(np.maximum(system.noise, 1e-3 * system.noise.max() + 1e-7))  # a disturbance in every direction
        training = replace(
            _rounded(system),
            constants=rounded(system.constants),
            disturbance=Polytope.box(-noise, noise),
            remainder=None,
        )
        self._plant = OpenLoop.of(training, ((0.0,) * system.parameters, (1.0,) * system.parameters))

    def _cost_of(self, gain: Array) -> float:
        """The travel that `gain` cannot hold. Any safe gain costs less than any other."""
        try:
            reached = ReachableSet(self._plant, gain.reshape(-1, self.system.states), _ROUGH)
        except UnboundedError as error:
            self._effort.spend(_FAILED_TRIAL)
            return 2 * NO_ROOM + error.growth
        self._effort.spend(_LEAST_TRIAL + _FOR_EACH_NUMBER * reached.size)
        share = float(reached.resting_use.max())
        if share >= 1:
            return 2 * NO_ROOM - NO_ROOM / share
        return crowding(share) - float(np.abs(reached.setpoint_ranges()).mean())

    def _is_over(self, best: float) -> bool:
        is_enough = self._any_will_do if best < NO_ROOM else self._effort.spent > _PATIENCE
        return is_enough or self._effort.is_spent

    def _with_better_gain(self, proposal: Candidate) -> Candidate:
        start, best = proposal.gain.ravel(), proposal.cost
        if len(start) > _MOST_ENTRIES or self._is_over(best):
            return proposal

        def cost(entries: Array) -> float:
            nonlocal best
            best = min(best, found := self._cost_of(entries))
            return found

        def stop_if_over(_entries: Array) -> None:
            if self._is_over(best):
                raise StopIteration

        steps = np.vstack([np.zeros(len(start)), np.diag(0.2 * np.abs(start) + 0.05)])
        options = {"maxfev": _TRIALS * len(start), "adaptive": len(start) > 2, "initial_simplex": start + steps}
        result = minimize(cost, start, method="Nelder-Mead", options=options, callback=stop_if_over)
        return proposal._replace(cost=result.fun, gain=result.x.reshape(proposal.gain.shape))

    def best(self) -> Candidate:
        """The best found, safe or not."""
        field = sorted((Candidate(self._cost_of(gain), gain) for gain in _regulators(_rounded(self.system))), key=_cost)
        for survivors in _SURVIVORS:
            for place, proposal in enumerate(field[:survivors]):
                if not self._is_over(min(map(_cost, field))):
                    field[place] = self._with_better_gain(proposal)
            field.sort(key=_cost)
        return field[0]


def _cost(proposal: Candidate) -> float:
    return proposal.cost


def _rounded(system: System) -> System:
    output = rounded(system.output / system.output_scale[:, None])
    return replace(system, dynamics=rounded(system.dynamics), limits=rounded(system.limits), output=output)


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
