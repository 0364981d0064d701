"""The search for the gain and the observer whose tube leaves the most travel. It only proposes."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dampc_ros.arrays import Array
from dampc_ros.design.effort import Effort
from dampc_ros.design.evolution_search import Evolution
from dampc_ros.design.gain_search import NO_ROOM, crowding
from dampc_ros.design.polytope_search.search import rounded
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.description import Description
from dampc_ros.model.equations.intervals import Interval
from dampc_ros.model.equilibria import passes, rests_along
from dampc_ros.model.regulator import lqr
from dampc_ros.tubes.design import UnboundedError
from dampc_ros.tubes.path.design import PathDesign
from dampc_ros.tubes.path.loop import Loop
from dampc_ros.tubes.path.rest import RestingTube, resting_tube
from dampc_ros.tubes.path.step import ClosedLoop

_FOR_A_TUBE, _FOR_EACH_NUMBER, _NEW_OBSERVER = 1.2e-3, 1.5e-8, 3e-3  # of effort
_MOST_EFFORT = 10.0
_PROBES = (0.8, 0.6, 0.4, 0.2)  # of the way to the last rest: where the tube is tried, until one has a bound
_OBSERVER_PRICE = 0.1  # of the travel, for a factor of e in the error of the estimate
# Of the cubed logarithm of the remainder's effect at rest. A move makes that larger, and it soon has no bound:
_AMPLIFICATION_PRICE = 25.0
_GENERATIONS, _FIRST_STEP, _LAST_STEP, _SPAN = 48, 1.0, 0.05, 7.0  # all but the first are logarithms
_FARTHEST = 1e3  # as a factor from the first guess of the observer
_BLOCKED = 1.5  # the share of a limit that stands for a tube with no bound
_LEAST_GAIN = 2e-4  # of the travel: a move that gains less is not made
_MOST_ENTRIES, _TRIALS = 12, 60  # of a gain that is also tuned entry by entry, and the trials for each


class Candidate(NamedTuple):
    cost: float
    gain: Array
    noise_model: Array
    weights: Array | None = None  # (n + m,), if the gain is their linear-quadratic regulator
    travel: float = math.inf  # the part of `cost` that is the travel which it cannot hold


class LoopSearch:
    """The gain and the observer take turns to lower one cost. If `any_will_do`, the first safe pair ends the search."""

    def __init__(self, rig: Description, delay: int, effort: Effort, any_will_do: bool = False) -> None:
        rig.require_complete()
        self._rig, self._effort, self._any_will_do = rig, Effort(min(effort.left, _MOST_EFFORT), effort), any_will_do
        self._estimation, self.system = (
            estimation_of(rig),
            rig.discretization.with_commands(rig.discretization.plant, delay),
        )
        self._rests = [side for sides in rests_along(rig, self.system) for side in sides]
        self._passes = [points[index] for _, points in self._rests for index in passes(self.system, points)]
        self._loop = functools.lru_cache(maxsize=4)(self._loop_with)
        self._as_momentum = bool(rig.linearization.inertias.any())
        self._dynamics, self._best = rounded(self.system.dynamics[0]), math.inf

    def _loop_with(self, noise_model: bytes, as_momentum: bool) -> Loop:
        rig, estimation = self._rig, self._estimation
        self._effort.spend(_NEW_OBSERVER)
        observer = estimation.observer_for(
            np.frombuffer(noise_model).reshape(2, -1), rig.sample_time / estimation.readings
        )
        return Loop(rig, self.system, observer, PathDesign.stride_for(rig.controller.horizon), as_momentum)

    def _tube(self, closed: ClosedLoop, point: Array) -> RestingTube:
        built, responses, prior = closed.step.cache_info().misses, closed.responses, self._rig.prior
        try:
            return resting_tube(closed, point, Interval(prior.lower, prior.upper), 1.0)
        finally:
            built, responses = closed.step.cache_info().misses - built, closed.responses - responses
            self._effort.spend((1 + built) * _FOR_A_TUBE + _FOR_EACH_NUMBER * responses)

    def _reach(self, closed: ClosedLoop, central: Array, levels: Array, points: Array) -> float:
        """How far one output can be held on one side, were the tube to widen evenly from the `central` one."""
        at_rest, places = points @ self.system.limits.T, np.arange(len(levels))
        widths, farthest, nearness = central[None], 0.0, 0.0
        for share in _PROBES:
            index = round(share * places[-1])
            try:
                wider = self._tube(closed, points[index]).use(closed) - at_rest[index] - central
            except UnboundedError as error:
                nearness = 1 / error.growth**4  # how near it came to having a bound
                continue
            widths = central + np.outer(places / max(index, 1), wider).clip(np.minimum(wider, 0.0))
            farthest = share if nearness else 1.0
            break
        use = np.maximum.accumulate((at_rest + widths).max(axis=1)) + 1e-12 * places
        farthest = (farthest + nearness * _PROBES[-1]) * places[-1]
        return float(np.interp(min(np.interp(1.0, use, places), farthest), places, np.abs(levels)))

    def _input_share(self, closed: ClosedLoop, point: Array) -> float:
        """The most that the tube takes of an input's limit, at rest at `point`."""
        try:
            return min(float(self._tube(closed, point).use(closed)[self.system.on_input_alone].max()), _BLOCKED)
        except UnboundedError:
            return _BLOCKED

    def tried(self, gain: Array, noise_model: Array, weights: Array | None = None) -> Candidate:
        """Any safe pair costs less than any other.

        Travel alone would favour a slow observer, which starts late, errs in moves, and hides a faulty motor.
        """
        gain = self._rig.discretization.on_own_states(gain)
        try:
            closed = ClosedLoop(loop := self._loop(noise_model.tobytes(), self._as_momentum), gain)
            tube = self._tube(closed, np.zeros(len(self.system.scale)))
        except UnboundedError as error:
            return Candidate(2 * NO_ROOM + error.growth, gain, noise_model, weights)
        except (np.linalg.LinAlgError, ValueError):
            return Candidate(math.inf, gain, noise_model, weights)
        use = tube.use(closed)
        if (share := float(use.max())) >= 1:
            return Candidate(2 * NO_ROOM + 1 + math.log1p(share), gain, noise_model, weights)
        share = max([share, *(self._input_share(closed, point) for point in self._passes)])
        travel = crowding(share) - float(np.sqrt([self._reach(closed, use, *side) for side in self._rests]).mean() ** 2)
        rate = float(np.abs(np.linalg.eigvals(tube.step.transition[loop.errors, loop.errors])).max()) ** (
            1 / loop.stride
        )
        misjudged = (
            np.abs(loop.estimate[: self._rig.states, self.system.states :]) @ tube.radii[self.system.states : loop.size]
        ).mean()
        cost = travel + _OBSERVER_PRICE * math.log((misjudged + 1e-6) / math.sqrt(max(1 - rate, 1e-9)))
        cost += _AMPLIFICATION_PRICE * math.log(tube.amplification) ** 3
        self._best = min(self._best, cost)
        return Candidate(cost, gain, noise_model, weights, travel)

    @property
    def _is_over(self) -> bool:
        return self._effort.is_spent or (self._any_will_do and self._best < NO_ROOM)

    def _regulated(self, weights: Array, noise_model: Array) -> Candidate:
        n = self.system.states
        try:
            gain = rounded(lqr(self._dynamics, np.diag(weights[:n]), np.diag(weights[n:])))
        except (np.linalg.LinAlgError, ValueError):
            return Candidate(math.inf, np.zeros((self.system.inputs, n)), noise_model)
        return self.tried(gain, noise_model, weights)

    def _first(self, gain: Array | None) -> Candidate:
        """`_best_start`, for the better of the two ways to bound a wrong inertia. That way is kept."""
        found = self._best_start(gain)
        if self._as_momentum and not self._is_over:
            self._as_momentum = False
            other = self._best_start(gain)
            found, self._as_momentum = min(found, other, key=_cost), found.cost <= other.cost
        return found

    def _best_start(self, gain: Array | None) -> Candidate:
        """The best of some regulators, or else the given `gain`, with one of some observers."""
        system, first = self.system, self._estimation.first_noise_model
        noise_models = [rounded(factor * first) for factor in (1.0, 0.1, 10.0)]
        if gain is not None:
            return min((self.tried(gain, each) for each in noise_models), key=_cost)
        tracked, own = (system.output != 0).any(axis=0), np.arange(system.states) < self._rig.states
        found: list[Candidate] = []
        for noise_model, (emphasis, price) in itertools.product(
            noise_models, itertools.product((0.0, 10.0, 100.0), (30.0, 1.0, 0.03))
        ):
            weights = np.append(np.where(own, 1 + emphasis * tracked, 1e-3), np.full(system.inputs, price))
            found += [] if found and self._is_over else [self._regulated(weights, noise_model)]
        return min(found, key=_cost)

    def _evolved(self, best: Candidate, generations: int) -> Candidate:
        """Over the logarithms of the observer's noises, and of the regulator's weights if the gain has any."""
        start, first, (n, m) = best, self._estimation.first_noise_model, (self._rig.states, self.system.inputs)
        is_noise, is_weight = first > 0, np.zeros(len(self.system.scale), dtype=bool)
        is_weight[1:n] = is_weight[-m:] = best.weights is not None  # only their proportions count
        count = int(is_noise.sum())

        def tried(logarithms: Array) -> Candidate:
            noise_model = start.noise_model.copy()
            noise_model[is_noise] *= np.exp(logarithms[:count])
            noise_model = rounded(noise_model.clip(first / _FARTHEST, first * _FARTHEST))
            if start.weights is None:
                return self.tried(start.gain, noise_model)
            weights = start.weights.copy()
            weights[is_weight] *= np.exp(2 * logarithms[count:].clip(-_SPAN, _SPAN))
            return self._regulated(weights, noise_model)

        strategy = Evolution(count + int(is_weight.sum()), _FIRST_STEP)
        for _ in range(generations):
            if self._is_over or strategy.step < _LAST_STEP:
                break
            found = [tried(each) for each in strategy.ask()]
            strategy.tell([each.cost for each in found])
            best = min(best, *found, key=_cost)
        return best

    def _with_better_entries(self, best: Candidate) -> Candidate:
        start, found = best.gain.ravel(), [best]
        if len(start) > _MOST_ENTRIES:
            return best

        def cost(entries: Array) -> float:
            found.append(self.tried(entries.reshape(best.gain.shape), best.noise_model))
            return min(found[-1].cost, 1e9)

        def stop_if_over(_entries: Array) -> None:
            if self._is_over:
                raise StopIteration

        simplex = start + np.vstack([0 * start, np.diag(0.2 * np.abs(start) + 0.05)])
        options = {
            "maxfev": _TRIALS * len(start),
            "adaptive": len(start) > 2,
            "initial_simplex": simplex,
            "fatol": _LEAST_GAIN,
            "xatol": np.inf,
        }
        if not self._is_over:
            minimize(cost, start, method="Nelder-Mead", options=options, callback=stop_if_over)
        return min(found, key=_cost)

    def fair(self) -> Candidate:
        """A fair proposal, in a small part of the time that the `best` takes."""
        return self._evolved(self._first(None), _GENERATIONS // 8)

    def best(self, gain: Array | None = None) -> Candidate:
        """The best found, safe or not. A given `gain` is kept."""
        whole, self._effort = self._effort, self._effort.part(0.8)
        best, self._effort = self._evolved(self._first(gain), _GENERATIONS), whole
        return best if gain is not None else self._with_better_entries(best)


def _cost(candidate: Candidate) -> float:
    return candidate.cost
