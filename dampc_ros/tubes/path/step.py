"""One step of a plan under the feedback u = K x̂ + c, and the same step repeated for ever. Scaled units."""

import functools
import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.blends import cheapest_blend
from dampc_ros.model.linear_fractional import place_of
from dampc_ros.model.linearization import LinearPlant
from dampc_ros.model.zonotope import principal_box
from dampc_ros.tubes.design import UnboundedError, why_no_contraction
from dampc_ros.tubes.path.loop import Loop, OpenSample

_FORGOTTEN = 1e-4  # of a unit of the loop's state. What comes after is bounded by a geometric series
_LONGEST_RESPONSE = 1 << 16  # steps
_PIECES = np.array([0, 1, 2, 4, 6, 9, 13, 20]) / 48  # of the responses' length: where each piece of time begins
_STRETCHES = 12  # for each factor of e in time
_EXACT_PART, _LEAST_EXACT = 4, 128  # one in so many of a response's steps is followed exactly, but at least so many
_IN_CACHE = 1 << 15  # numbers, which are worked on at once
_REWEIGHTINGS, _DOUBLINGS = 8, 14
_BETWEEN_NODES = 0.02  # of the distance that a row covers in a step: by so much it may pass its nodes


class ClosedLoop:
    """`loop` under the (m, N) `gain`.

    The tube is worked out exactly between steps, along the rows of the `basis`. Its first `own` are each entry of ξ,
    the inputs, and the other sums that are watched. If a step has several samples, further rows say what those will
    be in its middle, and after its first sample.
    """

    def __init__(self, loop: Loop, gain: Array) -> None:
        self.loop, self.gain, system = loop, gain, loop.system
        central = loop.sample(loop.linearization.plant(loop.linearization.central))
        big, n, size, on_point = system.states, loop.observer.states, len(system.scale), central.on_point
        # A limit that mixes states and commands is bounded from its two parts.
        is_mixed = (np.arange(len(on_point)) < loop.limits.stop) & on_point[:, :n].any(axis=1)
        self._central = np.where(is_mixed[:, None] & (np.arange(size) >= n), 0.0, on_point)
        rows, shares = list(np.eye(size)), np.zeros((len(on_point), size + len(on_point)))
        for row in np.flatnonzero(self._central.any(axis=1)):
            place, shares[row, place] = place_of(self._central[row], rows)
        on_loop = np.array(rows) @ np.vstack([np.eye(big, loop.size), gain @ loop.estimate])
        estimated = on_point[loop.arguments][loop.linearization.curved, :n] @ (
            np.eye(n, loop.size) - np.eye(n, loop.size, big)
        )
        self.basis = np.vstack([np.eye(loop.size), on_loop[big:], estimated])
        self.own, self.inputs = len(self.basis), slice(loop.size, loop.size + len(gain))
        self._placed = np.delete(np.eye(self.own - len(estimated), self.own), np.s_[big : loop.size], axis=0)
        self._shares = shares[:, : len(rows)] @ self._placed
        self._shares[loop.estimated, self.own - len(estimated) :] = np.eye(len(estimated))
        # (nodes, own): about how far each has come in a sample. Commands hold still, and motors settle.
        rates = loop.rig.sample_time / loop.rig.physics.lag[loop.rig.physics.lagging]
        settling = np.expm1(-np.outer(loop.times, rates)) / np.expm1(-rates)
        by_entry = np.column_stack([*[loop.times] * loop.rig.states, settling, np.zeros((len(loop.times), size - n))])
        leading = np.array([np.flatnonzero(row)[-1] for row in rows])
        self.progress = by_entry[:, leading] @ self._placed
        self.progress[:, loop.errors] = self.progress[:, self.own - len(estimated) :] = loop.times[:, None]
        is_quick = (leading >= loop.rig.states) @ self._placed > 0
        is_quick[big : big + loop.rig.states] = True
        onward = self.closed(central.onward)
        covariance = self._usual_covariance(central, onward)
        self.blends = self._with_inner_rows(onward, covariance, is_quick)
        # (nodes, watched, own): about what each row is, beyond the straight line between its ends, as a sample begins.
        own, bows = self.basis[: self.own], self.beside_the_ends(central, onward, self.closed(central.nodes))[1]
        self.bows = self._cheapest(bows[..., : loop.size], own, covariance)
        self.step = functools.lru_cache(maxsize=512)(lambda plant: Step(self, plant))
        self.lasting = functools.lru_cache(maxsize=32)(Lasting)  # each may take megabytes
        self.responses = 0  # the numbers that its steps' `Lasting` have worked out, which a search pays for

    def _usual_covariance(self, central: OpenSample, onward: Array) -> Array | None:
        """Of ξ, were the unknown forces and the readings' errors white. None if the loop is unstable."""
        loop = self.loop
        if not np.abs(np.linalg.eigvals(onward[:, : loop.size])).max() < 1:
            return None
        usual = np.zeros(loop.families)
        usual[: loop.forced], usual[-1] = loop.linearization.forces, 1.0
        sources = onward[:, -len(central.families) :] * usual[central.families]
        covariance, power = sources @ sources.T, onward[:, : loop.size]
        for _ in range(_DOUBLINGS):  # by doubling, as a slow mode makes a direct solution ill posed
            covariance, power = covariance + power @ covariance @ power.T, power @ power
        return covariance

    def _cheapest(self, wanted: Array, rows: Array, covariance: Array | None) -> Array:
        """(..., rows): the blends of `rows` that make the (..., ξ) `wanted` with about the least bounds."""
        if covariance is None:
            return np.zeros((*wanted.shape[:-1], len(rows)))
        costs = np.sqrt(np.abs((rows @ covariance * rows).sum(axis=1)))
        return cheapest_blend(wanted, rows, costs + 1e-3 * costs[: self.loop.rig.states].min() + 1e-12, _REWEIGHTINGS)

    def _with_inner_rows(self, onward: Array, covariance: Array | None, is_quick: np.ndarray) -> Array:
        """Adds them to `basis`. Returns (stride − 1, own, basis + own): each own row at each inner sample of a step.

        That is in terms of the basis as the step begins, and of the own rows as it ends. Any blend gives a true bound.
        """
        loop, own, stride = self.loop, self.basis, self.loop.stride
        if stride == 1:
            return np.zeros((0, len(own), 2 * len(own)))
        later = own @ np.array(list(itertools.accumulate([onward[:, : loop.size]] * stride, np.matmul)))
        is_inner = np.zeros((stride - 1, len(own)), dtype=bool)
        is_inner[0], is_inner[stride // 2 - 1] = is_quick, is_quick | (np.arange(len(own)) < loop.observer.states)
        self.basis = np.vstack([own, later[:-1][is_inner]])
        rows = np.vstack([self.basis, later[-1]])
        blends = self._cheapest(later[:-1], rows, covariance)
        blends[is_inner] = np.eye(len(rows))[len(own) : len(self.basis)]
        return blends

    def closed(self, columns: Array) -> Array:
        """`columns` of an `OpenSample`, with the feedback in those of ξ. The input's then stand for the offset c."""
        size, closed = self.loop.size, columns.copy()
        closed[..., :size] += columns[..., self.inputs] @ self.basis[self.inputs]
        return closed

    def _in_basis(self, on_point: Array) -> Array:
        """(watched, own): the rows that are `on_point`, (X, u), and the errors of the arguments."""
        loop, n = self.loop, self.loop.rig.states
        shares = self._shares + (on_point - self._central) @ self._placed[: on_point.shape[1]]
        shares[loop.misjudged, loop.errors.start : loop.errors.start + n] = on_point[loop.arguments, :n]
        return shares

    def beside_the_ends(self, sample: OpenSample, onward: Array, nodes: Array) -> tuple[Array, Array]:
        """The watched rows `_in_basis`; and the `nodes` of `sample`, less the line between those at its two ends."""
        shares, basis = self._in_basis(sample.on_point), self.basis[: self.own]
        blend = shares * self.progress[:, None]
        rest = nodes - blend @ (basis @ onward)
        rest[..., : len(onward)] -= (shares - blend) @ basis
        return shares, rest


class Widths(NamedTuple):
    """How far the loop can be from its known part within a step."""

    at_samples: Array  # ((stride − 1) · own, causes): the own rows of the basis at the inner samples
    watched: Array  # (watched, 2 own + families + forced): within any sample

    def spread(self, closed: ClosedLoop, before: Array, after: Array, sizes: Array, steady: Array) -> Array:
        """(steps, watched), for the (steps, basis) radii `before` and `after` each.

        `sizes` are (steps, families), and the (steps, forced) `steady` bound the steady forces that are unknown.
        """
        starts, after = before[:, : closed.own], after[:, : closed.own]
        if closed.loop.stride > 1:
            inner = np.concatenate([before, after, sizes, steady], axis=1) @ self.at_samples.T
            starts = np.maximum(starts, inner.reshape(len(sizes), -1, closed.own).max(axis=1))
        ends = np.maximum(starts, after * (closed.progress[-1] > 0))
        return np.concatenate([ends, starts, sizes, steady], axis=1) @ self.watched.T


class Step:
    """Its *known* inputs are (ξ, the offset c of each sample, a steady force on the plant, one on the observer).

    Attributes:
        onward: (ξ, known), the loop's state as the step ends.
        sources: (sources, ξ), what a unit of each adds to that.
        by_family: (families, sources), 1 where a source belongs to a family.
        sample: (N, N + m + forced), one sample of the plant alone, from (X, u, a steady force).
    """

    def __init__(self, closed: ClosedLoop, plant: LinearPlant) -> None:
        loop, self.closed = closed.loop, closed
        own, size, big, m = loop.sample(plant), loop.size, loop.system.states, loop.system.inputs
        stride, count, given = loop.stride, len(own.families), size + m + 2 * loop.forced
        onward, nodes, known = closed.closed(own.onward), closed.closed(own.nodes), given + (stride - 1) * m
        self.by_family = 1.0 * (np.tile(own.families, stride) == np.arange(loop.families)[:, None])
        self.sample = np.delete(own.onward[:big, : size + m + loop.forced], np.s_[big:size], axis=1)
        columns = np.eye(known, known + stride * count)
        states, at_nodes = [columns[:size]], []
        for sample in range(stride):
            inputs = np.vstack([states[-1], columns[size + sample * m :][:m], columns[-2 * loop.forced :]])
            at_nodes.append(nodes[..., :given] @ inputs[:, :known])
            states.append(onward[:, :given] @ inputs)
            states[-1][:, known + sample * count :][:, :count] = onward[:, given:]
        self.onward, self.sources = states[-1][:, :known].copy(), states[-1][:, known:].T.copy()
        self.transition, self._nodes = self.onward[:, :size].copy(), np.reshape(at_nodes, (-1, known))
        self.widths = Widths(self._at_samples(np.array(states[1:])), self._in_a_sample(own, onward, nodes))

    def _sizes_of(self, rest: Array, sources: int) -> list[Array]:
        """Of (..., columns) `rest`: its sizes by ξ, by each family of its last `sources`, and by the steady forces."""
        size, forced = self.closed.loop.size, self.closed.loop.forced
        on_plant, on_error = np.split(rest[..., -sources - 2 * forced : -sources], 2, axis=-1)
        by_sources = np.abs(rest[..., -sources:]) @ self.by_family[:, :sources].T
        return [np.abs(rest[..., :size]), by_sources, np.abs(on_plant + on_error)]

    def _at_samples(self, states: Array) -> Array:
        """A row is a blend of the basis at the step's ends and a small rest. The step's own sources count exactly."""
        closed, size, sources = self.closed, self.closed.loop.size, len(self.sources)
        rows, (of_start, of_end) = (
            closed.basis[: closed.own] @ states,
            np.split(closed.blends, [len(closed.basis)], axis=2),
        )
        rest = rows[:-1].copy()
        rest[..., :-sources] -= of_end @ rows[-1, :, :-sources]
        rest[..., :size] -= of_start @ closed.basis
        by_state, by_sources, by_steady = self._sizes_of(rest, sources)
        by_sources -= np.abs(of_end) @ self._sizes_of(rows[-1], sources)[1]
        whole = np.concatenate([np.abs(closed.blends), by_sources, by_steady], axis=2)
        whole[..., :size] += by_state
        return whole.reshape(-1, whole.shape[2])

    def _in_a_sample(self, own: OpenSample, onward: Array, nodes: Array) -> Array:
        """A watched row is a blend of the basis at the sample's two ends, and a small rest."""
        closed, size = self.closed, len(onward)
        shares, rest = closed.beside_the_ends(own, onward, nodes)
        by_start = closed.bows.copy()
        by_start[..., :size] += rest[..., :size] - closed.bows @ closed.basis[: closed.own]
        _, by_sources, by_steady = self._sizes_of(rest, len(own.families))
        return np.hstack(
            [np.abs(shares), *(each.max(axis=0) for each in (np.abs(by_start), by_sources + own.direct, by_steady))]
        )

    def extremes(self, known: Array) -> tuple[Array, Array]:
        """(steps, watched) each: the least and the most of each row, for (steps, known) inputs and no source."""
        values = (self._nodes @ known.T).reshape(-1, len(self.widths.watched), len(known))
        lower, upper = values.min(axis=0).T, values.max(axis=0).T
        beyond = _BETWEEN_NODES * (upper - lower)
        return lower - beyond, upper + beyond

    @cached_property
    def by_steady(self) -> Array:
        """(ξ, forced): what a steady force on both the plant and the observer's error adds."""
        return np.add(*np.hsplit(self.onward[:, -2 * self.closed.loop.forced :], 2))

    @property
    def lasting(self) -> "Lasting":
        """Raises `UnboundedError` if the loop does not contract."""
        return self.closed.lasting(self)


def _sizes(responses: Array, generators: Array) -> Array:
    """(times, basis): the most that (times, basis, ξ) `responses` make of the zonotope of (ξ, any) `generators`."""
    rows, ones = responses.reshape(-1, len(generators)), np.ones(generators.shape[1])
    found, count = np.empty(len(rows)), _IN_CACHE // max(len(ones), 1) + 1
    for first in range(0, len(rows), count):
        part = rows[first : first + count] @ generators
        found[first : first + count] = np.abs(part, out=part) @ ones
    return found.reshape(responses.shape[:2])


class Lasting:
    """The responses of a `step` that repeats. The last of the `times` stands for all that are later.

    Attributes:
        responses: (times − 1, basis, ξ), to the loop's state so many steps before.
        beyond: (basis, ξ), a bound on the sum of the sizes of all later ones.
        sums: (times, basis, families), the most that so many steps of sources of unit size can add.
        starts: (pieces,), the first time of each piece. The last piece has no end.
        stretches: the same for a finer cut, which begins with single steps.
        settling: (ξ, ξ), from what is added in each step to the state at which that ends.
    """

    def __init__(self, step: Step) -> None:
        transition, basis = step.transition, step.closed.basis
        self.rate = float(np.abs(np.linalg.eigvals(transition)).max()) if np.isfinite(transition).all() else 1e3
        if not self.rate < _FORGOTTEN ** (2 / _LONGEST_RESPONSE):
            raise UnboundedError(why_no_contraction(self.rate ** (1 / step.closed.loop.stride)), 100 + self.rate)
        responses, power = basis[None], transition
        while np.abs(power).sum(axis=1).max() > _FORGOTTEN:
            later = (responses.reshape(-1, len(power)) @ power).reshape(responses.shape)
            responses, power = np.concatenate([responses, later]), power @ power
        is_over = np.abs(responses[:, : len(power)]).sum(axis=2).max(axis=1) <= _FORGOTTEN
        count = int(is_over.argmax()) if is_over.any() else len(responses)
        left = np.abs(responses[count, : len(power)] if is_over.any() else power)
        self.responses = responses[:count]
        self.beyond = np.abs(self.responses).sum(axis=0) @ np.linalg.solve(np.eye(len(left)) - left, left)
        step.closed.responses += count * len(basis) * len(step.sources)
        by_age = np.stack([_sizes(self.responses, step.sources[own > 0].T) for own in step.by_family], axis=2)
        self.sums = np.concatenate([np.zeros((1, *by_age.shape[1:])), np.cumsum(by_age, axis=0)])
        self.later_sums = self.beyond @ np.abs(step.sources.T) @ step.by_family.T
        self.sums[-1] += self.later_sums
        self.starts = np.unique((_PIECES * count).round().astype(int))
        coarse = np.geomspace(1, 2 * count, round(_STRETCHES * np.log(2 * count)) + 1).astype(int)
        self.stretches = np.union1d(self.starts, coarse)
        self.settling = np.linalg.inv(np.eye(len(power)) - transition)

    def by_pieces(self, sizes: Array) -> Array:
        """(times, basis): as `sums`, for sources that have these (pieces, families) `sizes`."""
        times, _, families = self.sums.shape
        by_change = np.diff(sizes, axis=0, prepend=0.0) @ self.sums.reshape(-1, families).T
        found = np.zeros(self.sums.shape[:2])
        for start, added in zip(self.starts.tolist(), by_change.reshape(len(sizes), times, -1), strict=True):
            found[start:] += added[: times - start]
        since_its_end = self.sums[times - 1 - self.starts[1:]]
        found[-1] = self.sums[-1] @ sizes[-1] + np.einsum("pbf,pf->b", self.sums[-1] - since_its_end, sizes[:-1])
        return found

    def times(self, states: Array) -> Array:
        """(times − 1, basis, any): the responses to the (ξ, any) `states`."""
        return (self.responses.reshape(-1, len(states)) @ states).reshape(*self.responses.shape[:2], -1)

    def support(self, generators: Array) -> Array:
        """(times, basis): a bound on the response to any state in the zonotope of the (ξ, any) `generators`.

        It is exact at first. The little that is left of a long response is boxed.
        """
        count, (_, size) = len(self.responses), self.beyond.shape
        exact = min(max(count // _EXACT_PART, _LEAST_EXACT), count)
        sums = [_sizes(self.responses[:exact], generators)]
        if exact < count:
            left = principal_box(self.responses[exact, :size] @ generators)
            sums.append(_sizes(self.responses[: count - exact], left))
        return np.vstack([*sums, self.beyond @ np.abs(generators).sum(axis=1)])

    def by_steady(self, first: Array, added: Array) -> Array:
        """(times, basis, any): the size of the response to a state that begins at `first`, and gains `added` a step."""
        rest = self.settling @ added
        at_rest = self.responses[0] @ rest
        latest = np.abs(at_rest) + self.beyond @ np.abs(first - rest)
        return np.concatenate([np.abs(self.times(first - rest) + at_rest), latest[None]])
