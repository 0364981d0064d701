"""The search for the gain, and the observer, whose reachable set leaves the most travel. It only proposes."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dampc_ros.arrays import Array
from dampc_ros.design.closed_loop import ObservedPlant, OpenLoop, with_known_state
from dampc_ros.design.effort import Effort
from dampc_ros.design.reachable_set import UnboundedError
from dampc_ros.design.scheduled_set import reachable_set
from dampc_ros.design.search import rounded
from dampc_ros.model.regulator import lqr
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import System
from dampc_ros.rigfile.rig import Rig

NO_ROOM = 10.0  # the least cost of a gain that is not safe
_PATIENCE = 12.0  # of effort, after which a gain that is still not safe is given up
_LEAST_TRIAL, _FOR_EACH_NUMBER, _FAILED_TRIAL, _NEW_OBSERVER = 4.5e-4, 3.4e-8, 1.5e-3, 2e-3  # of effort
_ROUGH = 0.02  # how far the responses are followed; what comes after is bounded
_SHARE_PRICE = 0.15  # of the travel, for the whole of the nearest limit: what the tube takes is missing for a move
_CROWDED = 0.6  # beyond this share, the price rises
_CROWDING_PRICE = 1.5
_OBSERVER_PRICE = 0.1  # of the travel, for a factor of e in the error of the estimate
_MOST_ENTRIES = 24  # of a gain that is tuned entry by entry; a larger one stays a regulator
_TRIALS = 80  # for each entry, in one descent
_SURVIVORS = (3, 2, 1)  # of the starts, for each descent
_OBSERVER_STEPS = (4.0, 2.0, 1.4)  # the factors by which the observer's noise model is moved, for each descent
_FARTHEST_OBSERVER = 300.0  # as a factor from its first guess
_LEAST_GAIN = 1e-4  # of the travel: a move of the observer that gains less is not made
_MOST_EQUATIONS = 4  # up to here, each equation's force is also tuned by itself


def cost_of(plant: OpenLoop, gain: Array, effort: Effort) -> float:
    """The travel that `gain` cannot hold. Any safe gain costs less than any other."""
    try:
        reached = reachable_set(plant, gain.reshape(-1, plant.system.states), _ROUGH)
    except UnboundedError as error:
        effort.spend(_FAILED_TRIAL)
        return 2 * NO_ROOM + error.growth
    effort.spend(_LEAST_TRIAL + _FOR_EACH_NUMBER * reached.size)
    share = float(reached.resting_use.max())
    if share >= 1:
        return 2 * NO_ROOM - NO_ROOM / share
    crowding = _SHARE_PRICE * share + _CROWDING_PRICE * max(share - _CROWDED, 0.0) ** 2
    return crowding - float(np.abs(reached.setpoint_ranges()).mean())


class Proposal(NamedTuple):
    cost: float
    gain: Array
    noise_model: Array | None = None  # of the observer, in a whole loop


class Search:
    """For a gain alone. If `any_will_do`, the first safe gain ends the search."""

    def __init__(self, system: System, effort: Effort, any_will_do: bool = False) -> None:
        self.system, self._effort, self._any_will_do = system, effort.part(1.0), any_will_do

    def _whole_box(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return (0.0,) * self.system.parameters, (1.0,) * self.system.parameters

    def open_loop(self, noise_model: Array | None) -> OpenLoop:
        """Rounded, and with a disturbance in every direction."""
        system = self.system
        noise = rounded(np.maximum(system.noise, 1e-3 * system.noise.max() + 1e-7))
        training = replace(
            _rounded(system),
            constants=rounded(system.constants),
            disturbance=Polytope.box(-noise, noise),
            remainder=None,
        )
        return with_known_state(training, self._whole_box())

    def cost(self, plant: OpenLoop, gain: Array) -> float:
        return cost_of(plant, gain, self._effort)

    def first_observers(self) -> list[Array | None]:
        return [None]

    def with_better_observer(self, proposal: Proposal, step: float) -> Proposal:
        return proposal

    def starts(self, gains: list[Array] | None = None) -> list[Proposal]:
        """Each of `gains`, by default some regulators, with the first observer that suits it best. Best first."""
        plants = [(self.open_loop(noise_model), noise_model) for noise_model in self.first_observers()]
        field = [
            min((Proposal(self.cost(plant, gain), gain, noise_model) for plant, noise_model in plants), key=_cost)
            for gain in gains or _regulators(_rounded(self.system))
        ]
        return sorted(field, key=_cost)

    def _is_over(self, best: float) -> bool:
        is_enough = self._any_will_do if best < NO_ROOM else self._effort.spent > _PATIENCE
        return is_enough or self._effort.is_spent

    def with_better_gain(self, proposal: Proposal, trials: int = _TRIALS) -> Proposal:
        start, plant, best = proposal.gain.ravel(), self.open_loop(proposal.noise_model), proposal.cost
        if len(start) > _MOST_ENTRIES or self._is_over(best):
            return proposal

        def cost(entries: Array) -> float:
            nonlocal best
            best = min(best, found := self.cost(plant, entries))
            return found

        def stop_if_over(_entries: Array) -> None:
            if self._is_over(best):
                raise StopIteration

        steps = np.vstack([np.zeros(len(start)), np.diag(0.2 * np.abs(start) + 0.05)])
        options = {"maxfev": trials * len(start), "adaptive": len(start) > 2, "initial_simplex": start + steps}
        result = minimize(cost, start, method="Nelder-Mead", options=options, callback=stop_if_over)
        return proposal._replace(cost=result.fun, gain=result.x.reshape(proposal.gain.shape))

    def best(self, gain: Array | None = None) -> Proposal:
        """The best found, safe or not. A given `gain` is kept."""
        field = self.starts(None if gain is None else [gain])
        for survivors, step in zip(_SURVIVORS, _OBSERVER_STEPS, strict=True):
            for place, proposal in enumerate(field[:survivors]):
                if not self._is_over(min(map(_cost, field))):
                    proposal = self.with_better_observer(proposal, step)
                    field[place] = self.with_better_gain(proposal) if gain is None else proposal
            field.sort(key=_cost)
        return field[0]


class WholeLoopSearch(Search):
    """For a gain and an observer together: they take turns to lower the same cost."""

    def __init__(self, rig: Rig, delay: int, effort: Effort, any_will_do: bool = False, scheduled: bool = True) -> None:
        rig.require_complete()
        self._scheduled = scheduled
        self._parts = parts = rig.discretization
        super().__init__(rig.with_commands(parts.within_limits(np.zeros(rig.states)), delay), effort, any_will_do)
        self._plant = ObservedPlant(_rounded(self.system), parts.moments_for(scheduled), self._whole_box())

    def open_loop(self, noise_model: Array | None) -> OpenLoop:
        assert noise_model is not None
        self._effort.spend(_NEW_OBSERVER)
        return self._plant.with_observer(self._parts.errors_for(noise_model, self._scheduled))

    def cost(self, plant: OpenLoop, gain: Array) -> float:
        """Travel alone would favour a slow observer, which starts late, errs in moves, and hides a faulty motor."""
        if (cost := cost_of(plant, gain, self._effort)) >= NO_ROOM:
            return cost
        return cost + _OBSERVER_PRICE * math.log((plant.estimate_error + 1e-6) * math.sqrt(plant.observer_memory))

    def quick_cost(self) -> float:
        """`cost_of` a fair proposal, in a small part of the time that the `best` takes."""
        proposal = self.with_better_observer(self.starts()[0], _OBSERVER_STEPS[0])
        proposal = self.with_better_gain(proposal, _TRIALS // 4)
        return cost_of(self.open_loop(proposal.noise_model), proposal.gain, self._effort)

    def first_observers(self) -> list[Array | None]:
        return [rounded(factor * self._parts.first_noise_model) for factor in (0.1, 1.0, 10.0)]

    def with_better_observer(self, proposal: Proposal, step: float) -> Proposal:
        first = self._parts.first_noise_model
        directions = [np.ones(first.shape), np.outer([1, 0], first[0] > 0)]
        if 1 < first.shape[1] <= _MOST_EQUATIONS:
            directions += [np.tile(equation, (2, 1)) for equation in np.eye(first.shape[1])]
        for move in (step ** (sign * direction) for direction in directions for sign in (1, -1)):
            while not self._is_over(proposal.cost):
                assert proposal.noise_model is not None
                moved = rounded(proposal.noise_model * move)
                if ((moved > _FARTHEST_OBSERVER * first) | (moved < first / _FARTHEST_OBSERVER)).any():
                    break
                try:
                    cost = self.cost(self.open_loop(moved), proposal.gain)
                except (np.linalg.LinAlgError, ValueError):
                    break
                if not cost < proposal.cost - _LEAST_GAIN:
                    break
                proposal = Proposal(cost, proposal.gain, moved)
        return proposal


def _cost(proposal: Proposal) -> float:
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
