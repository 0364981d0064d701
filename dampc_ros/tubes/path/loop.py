"""One sample of plant and observer about a point, as matrices. Scaled units.

The loop's state is ξ = (X, e, v): the true state with the past commands, the observer's error, and the errors of the
newest readings. Its *sources* are the unknown forces at each node of the sample, and the errors of its readings. They
come in *families* that share a size:

- for each equation: the force on both the plant and the observer's error, that on the error alone, that on the plant
  alone, the momentum of a wrong inertia, and that momentum's rate
- each change of an input that may or may not have arrived
- each of the `Links`, which acts on both the plant and the observer's error
- the readings' errors and the slips of the positions, whose sizes are fixed
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.kalman import ObserverModel
from dampc_ros.model import zoh
from dampc_ros.model.description import Description
from dampc_ros.model.linear_fractional import QUADRATURE, place_of
from dampc_ros.model.linearization import LinearPlant
from dampc_ros.model.system import System

_FEWEST_SLICES, _MOST_SLICES = 8, 64  # of a plan's step; and of a sample, for a fast mode
_LARGEST_TURN = 0.2  # radians of the fastest mode in a slice


class Slice(NamedTuple):
    """A part of a sample in which the input holds still."""

    start: float  # as a share of the sample
    end: float
    acting: Array  # (m, N + m): the input that the model takes to act, from (X, u)
    in_doubt: np.ndarray  # (changes · m,) of bool: the changes that may or may not have arrived
    is_read: bool  # at its end


class OpenSample(NamedTuple):
    """Columns are (ξ, u, a steady force on the plant, one on the observer's error, the sources)."""

    onward: Array  # (ξ, columns): at the next sample
    nodes: Array  # (nodes, watched, columns)
    direct: Array  # (nodes, watched, families): the most that each family adds at that very moment
    families: np.ndarray  # (sources,)
    on_point: Array  # (watched, N + m): each row as the sample begins, in terms of (X, u)


class Loop:
    """The parts that are the same about any point.

    The *watched* rows are the limits, with opposite ones as one; the plant's arguments; the errors of their
    estimates; the estimates of the curved ones; and
    the outstanding changes of the input. Each attribute of that name is a slice of them.

    Args:
        rig: the plant.
        system: its model at the operating point, with the past commands as states.
        observer: the filter, whose gain is the same everywhere.
        stride: the samples in a step of a plan.
        as_momentum: whether a wrong inertia's force is followed as the rate of a momentum. Both give true bounds.
        is_used: whether the feedback has the observer's estimate. Otherwise it has the true state.
    """

    def __init__(
        self,
        rig: Description,
        system: System,
        observer: ObserverModel,
        stride: int,
        as_momentum: bool,
        is_used: bool = True,
    ) -> None:
        self.as_momentum = as_momentum
        self.rig, self.system, self.observer, self.stride = rig, system, observer, stride
        self.linearization, big = rig.linearization, system.states
        self.errors = slice(big, big + len(observer.gain))
        self.size, self.forced = self.errors.stop + len(observer.sensors), len(rig.signals.forced)
        self.estimate = np.eye(big, self.size)  # from ξ to the state that is fed back
        self.estimate[: observer.states, big : big + observer.states] = -np.eye(observer.states)
        self.estimate[observer.sensors, big:] = np.eye(self.size - big)[len(observer.gain) :]
        self.estimate[:, big:] *= is_used
        distinct = list(np.eye(len(system.scale)))
        self.limit_places, self.limit_multiples = map(
            np.array, zip(*(place_of(row, distinct) for row in system.limits), strict=True)
        )
        self._limit_rows, self._changes = np.array(distinct), system.outstanding_changes(rig.timing.changes)[:, :-1]
        ends = np.cumsum(
            [0, len(distinct), *[len(self.linearization.rows)] * 2, len(self.linearization.curved), len(self._changes)]
        ).tolist()
        self.limits, self.arguments, self.misjudged, self.estimated, self.changes = map(slice, ends, ends[1:])
        self._links = 5 * self.forced + len(self._changes) + np.arange(len(self.linearization.links.slopes))
        self.families = 5 * self.forced + len(self._changes) + len(self._links) + 1
        self.by_momentum = self.linearization.plant(self.linearization.central).by_force
        has_inertia, is_curved = self.linearization.inertias.any(axis=(1, 2)) & as_momentum, not rig.physics.is_linear
        everywhere = np.ones(self.forced, dtype=bool)
        acting = np.flatnonzero([everywhere, everywhere, everywhere * is_curved, has_inertia])
        self._placed = np.eye(len(system.scale))[system.places[:-1]]
        self._slices = self._sliced()
        self._kinds, self._blocks = self._numbered_sources(
            np.concatenate([acting, self._links, self.families - 1 + np.arange(self.linearization.slips.shape[1])])
        )
        self.times = np.array([(each.start, each.end) for each in self._slices]).ravel()[:: 1 + (not rig.continuous)]
        self.sample = functools.lru_cache(maxsize=64)(self._sample)

    def jumps(self, momenta: Array) -> Array:
        """(ξ, forced): what each of the (forced,) `momenta` adds to the state, and so to the observer's error."""
        n, found = len(self.by_momentum), np.zeros((self.size, self.forced))
        found[:n] = found[self.errors][:n] = self.by_momentum * momenta
        return found

    def _sliced(self) -> list[Slice]:
        rig, timing, m = self.rig, self.rig.timing, self.system.inputs
        readings, n = max(round(rig.sample_time / self.observer.period), 1), rig.states
        fastest = np.abs(np.linalg.eigvals(self.observer.rates[0, :n, :n])).max() * rig.sample_time
        wanted = max(_FEWEST_SLICES / self.stride, min(fastest / _LARGEST_TURN, _MOST_SLICES)) * rig.continuous
        count = readings * max(math.ceil(wanted / readings), 1)
        first, last = (
            timing.outstanding(each) / rig.sample_time for each in (timing.least_latency, timing.most_latency)
        )
        edges = np.unique(np.concatenate([np.arange(count + 1) / count, first, last]).round(9)).tolist()
        slices = []
        for start, end in itertools.pairwise(edges):
            waits = np.repeat(np.mean([(start + end) / 2 < each for each in (first, last)], axis=0), m)
            acting = self._placed[-m:] + np.tile(np.eye(m), timing.changes) * waits @ self._changes
            slices.append(Slice(start, end, acting, waits == 0.5, abs(end * readings - round(end * readings)) < 1e-6))
        return slices

    def _rates(self, plant: LinearPlant) -> tuple[Array, Array]:
        """Of (x, e), from (x, e, the acting input, both steady forces); and from a unit of each kind of source."""
        observer, n, m, forced = self.observer, self.observer.states, self.system.inputs, self.forced
        size = n + len(observer.gain)
        rates = np.zeros((size, size + m + 2 * forced))
        rates[:n, :n] = rates[n : 2 * n, n : 2 * n] = plant.rates[:, :n]
        rates[n : 2 * n, 2 * n : size] = np.eye(n)[:, observer.drifting]
        rates[2 * n :, 2 * n : size] = np.eye(len(observer.drifting)) * (not self.rig.continuous)
        rates[:n, size : size + m] = plant.rates[:, n:]
        rates[:n, size + m : -forced] = rates[n : 2 * n, -forced:] = plant.by_force
        on_plant, on_error = np.hsplit(rates[:, size + m :], 2)
        by_input = np.zeros((size, m))
        by_input[:n] = by_input[n : 2 * n] = plant.rates[:, n:]
        by_momentum = np.zeros((size, 2 * forced))
        by_momentum[: 2 * n, :forced] = np.tile(plant.rates[:, :n] @ self.by_momentum, (2, 1))
        by_changes = np.tile(by_input / 2, self.rig.timing.changes)
        by_slips = np.pad(np.tile(self.linearization.slips, (2, 1)), ((0, size - 2 * n), (0, 0)))
        by_links = (on_both := on_plant + on_error) @ self.linearization.links.directions
        return rates, np.hstack([on_both, on_error, on_plant, by_momentum, by_changes, by_links, by_slips])

    def _sample(self, plant: LinearPlant) -> OpenSample:
        system, observer, rig, forced = self.system, self.observer, self.rig, self.forced
        n, big, known = observer.states, system.states, self.size + system.inputs + 2 * forced
        (rates, pushes), kinds = self._rates(plant), self._kinds
        columns = np.eye(known, known + len(kinds))
        point, steady = np.vstack([columns[:big], columns[self.size : -2 * forced]]), columns[-2 * forced :]
        # The rows are (x, e), the acting input and the steady forces.
        moving, size = np.vstack([columns[:n], columns[self.errors], point[-system.inputs :], steady]), len(rates)
        history = np.empty((len(self._slices), 2, *moving.shape))
        flow = functools.cache(lambda seconds: zoh.discretize(rates, seconds) if rig.continuous else rates)
        for part, (before, after, read), seen in zip(self._slices, self._blocks, history, strict=True):
            seconds = round(part.end - part.start, 8) * rig.sample_time
            weight = QUADRATURE * seconds / 2 if rig.continuous else 1.0
            moving[size : size + system.inputs, : self.size + system.inputs] = (
                part.acting @ point[:, : self.size + system.inputs]
            )
            seen[0] = moving
            moving[:size, known + before] += weight * pushes[:, kinds[before]]
            moving[:size] = flow(seconds) @ moving
            moving[:size, known + after] = weight * pushes[:, kinds[after]]
            seen[1] = moving
            if part.is_read:
                moving[n:size] = observer.kept @ moving[n:size]
                moving[n:size, known + read] = -observer.gain * observer.error
        newest = (
            np.eye(len(observer.error), columns.shape[1], columns.shape[1] - len(observer.error))
            * observer.error[:, None]
        )
        onward = np.vstack([moving[:n], system.dynamics[0, n:] @ point, moving[n:size], newest])
        onward[rig.signals.unplanned] = 0.0
        arguments, curved = plant.arguments @ self._placed, self.linearization.curved
        on_point = np.vstack([self._limit_rows, arguments, 0 * arguments, 0 * arguments[curved], self._changes])
        watched, held = np.zeros((len(on_point), len(moving))), on_point[:, n:] @ point[n:]
        watched[:, :n], held[self.arguments] = on_point[:, :n], 0.0
        watched[self.arguments, size:-forced] = np.hstack([plant.arguments[:, n:], plant.feedthrough])
        watched[self.misjudged, n : 2 * n], watched[self.misjudged, -forced:] = (
            plant.arguments[:, :n],
            plant.feedthrough,
        )
        watched[self.estimated] = (watched[self.arguments] - watched[self.misjudged])[curved]
        nodes = watched @ history[:, : 1 + rig.continuous].reshape(-1, *moving.shape) + held
        return OpenSample(onward, nodes, self._direct(plant), kinds.clip(max=self.families - 1), on_point)

    def _direct(self, plant: LinearPlant) -> Array:
        n, forced, through = self.observer.states, self.forced, np.abs(plant.feedthrough)
        direct = np.zeros((len(self._slices), self.changes.stop, self.families))
        direct[:, self.arguments, : 5 * forced] = np.hstack([through, 0 * through, through, 0 * through, through])
        direct[:, self.misjudged, : 5 * forced] = np.hstack([through, through, 0 * through, 0 * through, through])
        on_state = np.vstack([self._limit_rows[:, :n], *[plant.arguments[:, :n]] * 2])
        direct[:, : self.misjudged.stop, 3 * forced : 4 * forced] = np.abs(on_state @ self.by_momentum)
        by_input = np.tile(np.abs(plant.arguments[:, n:]) / 2, (2, self.rig.timing.changes))
        both = slice(self.arguments.start, self.misjudged.stop)
        direct[:, both, self._links] = np.tile(np.abs(plant.feedthrough @ self.linearization.links.directions), (2, 1))
        direct[:, both, 5 * forced : 5 * forced + len(self._changes)] = (
            by_input * np.array([part.in_doubt for part in self._slices])[:, None]
        )
        return direct.repeat(1 + self.rig.continuous, axis=0)

    def _numbered_sources(self, acting: np.ndarray) -> tuple[np.ndarray, list[tuple[np.ndarray, ...]]]:
        """The kind of each source; and for each slice, its sources as it begins, as it ends, and at its reading.

        That is the trapezoid rule. Two slices share the source at their common node, unless a reading is taken there.
        Each family is one kind, but for the last, in which each slip is one.
        """
        kinds, blocks, last = list[int](), [], dict[int, int]()

        def added(kind: int) -> int:
            kinds.append(kind)
            return len(kinds) - 1

        for part in self._slices:
            own = [*acting.tolist(), *(5 * self.forced + np.flatnonzero(part.in_doubt)).tolist()]
            before = [last[each] if each in last else added(each) for each in own] if self.rig.continuous else []
            after = [added(each) for each in own]
            read = [added(self.families - 1) for _ in self.observer.sensors] if part.is_read else []
            last = {
                each: place
                for each, place in zip(own, after, strict=True)
                if not part.is_read or each // self.forced == 2
            }
            blocks.append(tuple(np.array(each, dtype=int) for each in (before, after, read)))
        return np.array(kinds), blocks
