"""The tube along a path, from the feedback's law and the plant's equations alone. Scaled units.

docs/method/path.md has the proof.
"""

import copy
import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.policy import Anchor, InformationState, Tube
from dampc_ros.model.equations.intervals import Interval
from dampc_ros.model.linearization import Tangents
from dampc_ros.model.zonotope import principal_box, reduce_order
from dampc_ros.tolerances import INTERIOR
from dampc_ros.tubes.design import UnboundedError
from dampc_ros.tubes.path.loop import Loop
from dampc_ros.tubes.path.responses import final_responses, followed, free_responses, response_sums
from dampc_ros.tubes.path.rest import Settling, limit_use
from dampc_ros.tubes.path.sizes import PRECISION, Sizes, Slack
from dampc_ros.tubes.path.start import Start
from dampc_ros.tubes.path.step import ClosedLoop
from dampc_ros.tubes.path.unattended import UnattendedPath

_AS_PLANNED = 1e-11  # of a limit: an input that is no further from the law's differs by rounding alone
_LAST_ORDER = 12  # of what is left of the start after the horizon. It is reduced only once, so a low one will do
_LEEWAY_TRIES = 3
_MOST_GENERATORS = 2000
COVERED = 1e-6  # the slack that a state must leave in every row, for such rounding
PROVEN = 3 * COVERED  # the same for a new plan


class UnsettledError(UnboundedError):
    """The tube has a bound along the horizon, and none for the time after it."""


def tangents_along(loop: Loop, points: Array, parameters: Array) -> Tangents:
    """In the middle of each step between the (steps + 1, N + m) `points` (X, u), and at rest at the last."""
    rig, places, motors = loop.rig, loop.system.places[:-1], loop.observer.states
    acting = points[:, places]
    middles, rates = acting.copy(), acting[:, : rig.states] * (not rig.continuous)
    seconds, lags = loop.stride * rig.sample_time, rig.physics.lag[rig.physics.lagging]
    changes = np.diff(acting[:, :motors], axis=0)
    middles[:-1, :motors] += changes / 2 * (1 if rig.continuous else 1 - 1 / loop.stride)
    # A motor that soon follows its command has that value for most of a step.
    middles[:-1, rig.states : motors] += changes[:, rig.states :] * np.maximum(0.5 - lags / seconds, 0.0)
    by_change = changes[:, : rig.states] / (seconds if rig.continuous else loop.stride)
    rates[:-1] = by_change + middles[:-1, : rig.states] * (not rig.continuous)
    return loop.linearization.at(loop.linearization.arguments_of(middles, rates), parameters, PRECISION)


class PathTube(Tube):
    """All that the loop can do under the law u = K x̂ + c of some points. Raises `UnboundedError` if that has no bound.

    An anchor's `center` is the known part of ξ as its step began, and its `past` has the offsets c of that step.

    Args:
        closed: the loop.
        points: (steps · stride + 1, N + m), an (X̂, u) that obeys the law at each sample. The last law holds for ever.
        index: of its first sample.
        start: the loop's state at that sample.
        parameters: physical.
        limits: (limits,), the right-hand side of each.
        lead: so many of the first samples have the law of an older tube, which proves the limits in them.

    Attributes:
        skipped: its plan's `age` when it began. That is negative if it begins with a lead.
        offsets: (steps + 1, stride · m), the c of each sample.
        bounds: (steps + pieces, watched), on each row throughout each step, and then each piece of the time after.
        centers: (steps + 1, ξ), the known part of the loop's state as each step begins.
        by_parameter: (steps + 1, basis, p), each constant parameter's own part of the radii, in each step.
    """

    def __init__(
        self,
        closed: ClosedLoop,
        points: Array,
        index: int,
        start: Start,
        parameters: Interval,
        limits: Array,
        lead: int = 0,
    ) -> None:
        loop, system = closed.loop, closed.loop.system
        self.closed, self._loop, self.points, self.limits = closed, loop, points, limits
        offsets = points[:, system.states :] - points[:, : system.states] @ closed.gain.T
        self.offsets = np.vstack([offsets, *[offsets[-1]] * (loop.stride - 1)]).reshape(-1, loop.stride * system.inputs)
        self._parameters, self.skipped = parameters, -lead
        self.about = tangents_along(loop, points[:: loop.stride], parameters.middle)
        self.steps = tuple(closed.step(loop.linearization.plant(each)) for each in self.about.slopes)
        now_and_next = (
            points[:: loop.stride],
            points[loop.stride :: loop.stride].take(range(len(self.steps)), axis=0, mode="clip"),
        )
        self.sizes = Sizes(loop, self.about, parameters, Interval(np.minimum(*now_and_next), np.maximum(*now_and_next)))
        first, generators, by_parameter = self._start(start, parameters)
        self._begins = generators, start.by_parameter
        added = [step.by_steady @ each for step, each in zip(self.steps, self.sizes.by_parameter, strict=True)]
        by_parameter = followed(self.steps[:-1], by_parameter, np.array(added))
        self.by_parameter = np.abs(closed.basis @ by_parameter)
        self.centers, self.known = self._centered(0, first, self.offsets[0])
        by_generators, generators = free_responses(self.steps[:-1], generators)
        self._by_start = by_generators + self.by_parameter.sum(axis=2)
        last = self.steps[-1]
        own = last.lasting.by_steady(by_parameter[-1], added[-1])
        self.by_parameter[-1] = own.max(axis=0)
        self._left_by_start = own.sum(axis=2) + last.lasting.support(reduce_order(generators, _LAST_ORDER))
        self._settling = Settling(last, np.append(self.offsets[-1], self.sizes.known[-1]), self.sizes.steady[-1])
        self._transient = self._settling.transient(self.centers[-1])
        self._sizes_along = self.sizes.part(slice(-1))
        self._sizes_after = self.sizes.part([-1] * len(last.lasting.starts))
        self._enclose(index, Slack())

    def _enclose(self, index: int, slack: Slack) -> None:
        """Finds the boxes, and the bounds within them."""
        sizes, box = self._along_the_horizon(slack)
        last = self._at_the_end(sizes, slack)
        self._all_sizes, self._carried = np.vstack([sizes, self._last_sizes]), dict[int, tuple[int, Array, Array]]()
        self._box = Interval(*map(np.vstack, zip(box, last, strict=True)))
        self.bounds = self._bounds(0, self.known, self._transient)
        self.anchor = self._anchor(index, self.centers[0], self.offsets[0], self.bounds, 0)
        self.anchor.excess[: -self.skipped // self._loop.stride, : len(self.limits)] = -1.0

    def with_leeway(self, leeway: float) -> "PathTube":
        """The same tube in boxes that are wider by `leeway`, or by what the limits allow. A command may then stray."""
        own = self.anchor.excess[:, : len(self.limits)] + PROVEN
        for _ in range(_LEEWAY_TRIES):
            try:
                (wider := copy.copy(self))._enclose(self.anchor.index, Slack(leeway, widest=1.0))
            except UnboundedError:
                leeway /= 4
                continue
            excess = wider.anchor.excess[:, : len(self.limits)] + PROVEN
            if not (is_over := ~(excess <= 0)).any():
                return wider
            leeway *= (own[is_over] / (own - excess)[is_over]).min() / 2  # the other half is for such a command
            if not leeway > 2 * Slack().leeway:
                break
        return self

    def _start(self, start: Start, parameters: Interval) -> tuple[Array, Array, Array]:
        """ξ is the first result, plus a zonotope, plus each constant parameter's column times a number within ±1."""
        (first, by_parameter), n = start.about(parameters), self._loop.rig.states
        spread = np.abs(np.hstack([start.generators, by_parameter])[:n]).sum(axis=1)
        momenta = self.sizes.momenta(np.abs(first[:n] - self.points[0, :n]) + spread)
        return first, np.hstack([start.generators, self._loop.jumps(momenta)]), by_parameter

    def carried(self, anchor: Anchor, age: int, first_row: int = 0, order: int = 0) -> Start:
        """All that this tube says of the loop's state at a located `anchor`, which must begin one of its steps.

        The observer's error does not depend on the plant's state, so the rows may begin with its own. `order` is that
        of `reduce_order`.
        """
        step, loop, rows = (age - self.skipped) // self._loop.stride, self._loop, slice(first_row, None)
        done, generators, by_parameter = self._carried.get(first_row) or (step + 1, *self._begins)
        if done > step:
            done, generators, by_parameter = 0, *(each[rows] for each in self._begins)
        for index in range(done, step):
            own, sizes = self.steps[self._own(index)], self._all_sizes[self._row_of(index)]
            added = (own.sources.T[rows] * (by_source := sizes @ own.by_family))[:, by_source > 0]
            generators = np.hstack([own.transition[rows, rows] @ generators, added[:, added.any(axis=0)]])
            if not order or index + 1 == step or generators.shape[1] > _MOST_GENERATORS:
                generators = reduce_order(generators, order)
            forces = self.about.by_parameter[self._own(index)] * ~loop.rig.varies
            by_parameter = own.transition[rows, rows] @ by_parameter + own.by_steady[rows] @ forces
        self._carried[first_row] = step, generators, by_parameter
        momenta = loop.jumps(self._all_sizes[self._row_of(step), 3 * loop.forced : 4 * loop.forced])[rows]
        return Start(anchor.center[rows], np.hstack([generators, momenta]), by_parameter, self.about.parameters)

    def _centered(self, first: int, state: Array, offsets: Array) -> tuple[Array, Interval]:
        """The known part of ξ from step `first` on, and of the watched rows within each of those steps.

        That step begins at `state`, and has these `offsets`. The steps end with the horizon, but there is at least one.
        """
        indices = np.arange(first, max(len(self.steps) - 1, first + 1)).clip(max=len(self.steps) - 1)
        steps, size = [self.steps[index] for index in indices], self._loop.size
        known = np.hstack([np.zeros((len(steps), size)), self.offsets[indices], self.sizes.known[indices]])
        known[0, size : size + len(offsets)] = offsets
        centers = followed(
            steps, state, np.array([step.onward.dot(each) for step, each in zip(steps, known, strict=True)])
        )
        known[:, :size], parts, start = centers[:-1], [], 0
        for step, run in itertools.groupby(steps):
            parts.append(step.extremes(known[start : (start := start + len(list(run)))]))
        return centers, Interval(*map(np.concatenate, zip(*parts, strict=True)))

    def _along_the_horizon(self, slack: Slack) -> tuple[Array, Interval]:
        """The sizes in each step, and the box in which they hold."""
        own, sums, places = self._sizes_along, response_sums(self.steps[:-1]), defaultdict(list)
        for index, step in enumerate(self.steps[:-1]):
            places[step].append(index)
        alike = [(step.widths, np.array(rows)) for step, rows in places.items()]

        def bounds(sizes: Array) -> Interval:
            self._radii = radii = self._by_start + (sizes.ravel() @ sums).reshape(self._by_start.shape)
            self._spread = np.empty(self.known.lower.shape)
            for widths, at in alike:
                self._spread[at] = widths.spread(self.closed, radii[at], radii[at + 1], sizes[at], own.steady[at])
            return Interval(self.known.lower - self._spread, self.known.upper + self._spread)

        return own.settled(bounds, slack)

    def _at_the_end(self, sizes: Array, slack: Slack) -> Interval:
        """The box for all time after the horizon.

        The horizon's sources count as those of the last step would, had it been repeated all along, and only what they
        differ from those by is boxed, family by family. So at rest nothing is lost.
        """
        last, steps = self.steps[-1], len(sizes)
        lasting, by_source = last.lasting, sizes @ last.by_family
        ends, repeated = final_responses(self.steps[:-1]), final_responses((last,) * steps)
        differences = ends * by_source[..., None] - repeated * np.minimum(by_source, by_source[-1])[..., None]
        boxes = [
            principal_box(differences[:, own].reshape(-1, ends.shape[2]).T) for own in last.by_family > 0 if own.any()
        ]
        radii = self._left_by_start + lasting.support(np.hstack(boxes))
        sums = lasting.sums @ sizes[-1]
        radii += sums.take(steps + np.arange(len(sums)), axis=0, mode="clip") - sums
        radii[-1] += lasting.later_sums @ sizes[-1]

        def bounds(tried: Array) -> Interval:
            self._last_radii = radii + lasting.by_pieces(tried)
            return self._settling.bounds(0, self._transient, self._last_radii, tried)

        try:
            self._last_sizes, box = self._sizes_after.settled(bounds, slack)
        except UnboundedError as error:
            raise UnsettledError(f"after the horizon, {error}", error.growth) from None
        return box

    @property
    def radii(self) -> Array:
        """(steps + 1, basis): how far the loop can be from its known part as each step begins, and then ever."""
        return np.vstack([self._radii[:-1], self._last_radii.max(axis=0)])

    @property
    def last_known_use(self) -> Array:
        """(limits,): the most of each that the known part takes after the horizon."""
        return limit_use(self.closed, self._transient[0]).max(axis=0)

    def _row_of(self, step: int) -> int:
        """In `bounds`."""
        beyond = step - len(self._spread)
        return (
            step
            if beyond < 0
            else len(self._spread) + int(self.steps[-1].lasting.starts.searchsorted(beyond, "right")) - 1
        )

    def _radii_at(self, step: int) -> Array:
        """(basis,): as that step begins."""
        beyond = step - len(self._radii) + 1
        return self._radii[step] if beyond < 0 else self._last_radii[min(beyond, len(self._last_radii) - 1)]

    def _spread_from(self, first: int) -> Array:
        """(steps, watched): how far each row can be from its known value, in the steps of `_centered`."""
        if first < len(self._spread):
            return self._spread[first:]
        radii, sizes = (
            np.array([self._radii_at(first + each) for each in (0, 1)]),
            self._last_sizes[self._row_of(first) - len(self._spread)],
        )
        return self.steps[-1].widths.spread(self.closed, radii[:1], radii[1:], sizes[None], self.sizes.steady[-1:])

    def _bounds(self, first: int, known: Interval, transient: tuple[Interval, Array]) -> Interval:
        """From the `known` rows in the steps of `_centered`, and in the `transient` that follows those."""
        spread = self._spread_from(first)
        beyond = first + len(spread) - len(self._spread)
        last = self._settling.bounds(beyond, transient, self._last_radii, self._last_sizes)
        return Interval(np.vstack([known.lower - spread, last.lower]), np.vstack([known.upper + spread, last.upper]))

    def _anchor(self, index: int, state: Array, offsets: Array, bounds: Interval, first: int) -> Anchor:
        """Its `excess` has the limits, and then how far each other row passes the box in which the sizes hold."""
        others, count = slice(self._loop.limits.stop, None), len(self._box.lower)
        rows = np.append(self._row_of(first), np.arange(count - len(bounds.lower) + 1, count))
        lower, upper = (each[rows] for each in self._box)
        beyond = np.maximum(lower - bounds.lower, bounds.upper - upper)[:, others]
        return Anchor(index, state, offsets, excess=np.hstack([limit_use(self.closed, bounds) - self.limits, beyond]))

    def bounds_from(self, first: int, state: Array, offsets: Array) -> tuple[Array, Interval]:
        """`centers` and `bounds` from the step `first` on, if that begins at `state` and has these `offsets`."""
        centers, known = self._centered(first, state, offsets)
        return centers, self._bounds(first, known, self._settling.transient(centers[-1]))

    def _foreseen(self, index: int, state: Array, offsets: Array, first: int) -> Anchor:
        return self._anchor(index, state, offsets, self.bounds_from(first, state, offsets)[1], first)

    def stepped(self, anchor: Anchor, step: int, offsets: Array) -> Anchor:
        """`anchor` once its `step` is over, in which the law had these `offsets`."""
        own, excess = self._own(step), anchor.excess[step < len(self._spread) :]
        state = self.steps[own].onward.dot(np.concatenate([anchor.center, offsets, self.sizes.known[own]]))
        return Anchor(anchor.index, state, self.offsets[self._own(step + 1)], excess=excess)

    @property
    def unattended(self) -> UnattendedPath:
        return UnattendedPath(self)

    def _own(self, step: int) -> int:
        return min(step, len(self.steps) - 1)

    def locate(self, now: InformationState, age: int, last: Anchor, points: Sequence[Array] | None) -> Anchor | None:
        """An input that was not the law's moves the known part of the loop's state, and the tube with it."""
        if points is None:
            return None
        loop, gain = self._loop, self.closed.gain
        (m, big), anchor, age = gain.shape, last, age - self.skipped
        for before, point in enumerate(points, start=age - len(points)):
            (step, sample), state, offsets = divmod(before, loop.stride), anchor.center, anchor.past.copy()
            offsets[sample * m :][:m] = point[big:-1] - gain.dot(point[:big])
            if np.abs(offsets - anchor.past).max() > _AS_PLANNED:
                anchor = self._foreseen(now.index, state, offsets, step)
                if not anchor.excess[0, len(self.limits) :].max(initial=-1.0) <= -COVERED:
                    return None
            if sample + 1 == loop.stride:
                anchor = self.stepped(anchor, step, offsets)
        if not (anchor.excess.max() <= -COVERED and self._holds(now, anchor, age)):
            return None
        return Anchor(now.index, anchor.center, anchor.past, excess=anchor.excess)

    def begun_again(self, now: InformationState, age: int) -> "tuple[PathTube, Anchor] | None":
        samples = np.arange(len(self.points) + min(self.skipped, 0))
        points = self.points.take(age - self.skipped + samples, axis=0, mode="clip")
        try:
            tube = PathTube(self.closed, points, now.index, Start.fresh(self._loop, now), self._parameters, self.limits)
        except (UnboundedError, np.linalg.LinAlgError):
            return None
        tube.skipped = age
        return (tube, tube.anchor) if tube.anchor.excess.max() <= -PROVEN else None

    def _box_at(self, anchor: Anchor, age: int) -> Interval:
        """(N,): of the true state, at the sample of that `age`. `anchor` must be in that sample's step."""
        (step, sample), big = divmod(age, self._loop.stride), self._loop.system.states
        if sample == 0:
            radius = self._radii_at(step)[:big]
            return Interval(anchor.center[:big] - radius, anchor.center[:big] + radius)
        own, spread = self._own(step), self._spread_from(step)[0, :big]
        known = np.concatenate([anchor.center, anchor.past, self.sizes.known[own]])
        lower, upper = self.steps[own].extremes(known[None])
        return Interval(lower[0, :big] - spread, upper[0, :big] + spread)

    def _holds(self, now: InformationState, anchor: Anchor, age: int) -> bool:
        """Whether the estimate is as near the path as the bounds say. If it is not, they have been broken."""
        loop, box, step = self._loop, self._box_at(anchor, age), age // self._loop.stride
        big = loop.system.states
        errors = np.abs(anchor.center) + np.maximum(self._radii_at(step), self._radii_at(step + 1))[: loop.size]
        room = box.radius + np.abs(loop.estimate[:, big:]).dot(errors[big:]) + COVERED
        return bool((np.abs(now.state / loop.system.scale[:big] - box.middle) <= room)[: loop.rig.states].all())

    def safe_share(self, anchor: Anchor, age: int, inputs: Array, may_saturate: bool) -> float:
        system, (step, sample) = self._loop.system, divmod(age - self.skipped, self._loop.stride)
        offsets = anchor.past.copy()
        offsets[sample * system.inputs :][: system.inputs] += (inputs[1] - inputs[0]) / system.scale[system.states :]
        wanted = self._foreseen(anchor.index, anchor.center, offsets, step).excess
        own = (
            anchor.excess
            if step < len(self._spread)
            else self._foreseen(anchor.index, anchor.center, anchor.past, step).excess
        )
        # Each row is convex in the input, so the straight line between the two ends bounds it.
        ceiling = np.maximum(np.maximum(own, (own - PROVEN) / 2), -INTERIOR)
        binding = wanted > ceiling
        if may_saturate and self._loop.stride == 1:
            binding[0, : len(self.limits)] &= ~system.on_input_alone
        return float(((ceiling - own)[binding] / (wanted - own)[binding]).min(initial=1.0))

    def spare(self, anchor: Anchor, age: int) -> Array:
        return -anchor.excess[:, : len(self.limits)].max(axis=0)

    def next_box(self, anchor: Anchor, age: int, point: Array) -> Array:
        loop, gain, age = self._loop, self.closed.gain, age - self.skipped
        (step, sample), (m, big), offsets = divmod(age, loop.stride), gain.shape, anchor.past.copy()
        offsets[sample * m :][:m], state = point[big:-1] - gain.dot(point[:big]), anchor.center
        if sample + 1 == loop.stride:
            state = self.stepped(anchor, step, offsets).center
        return np.array(self._box_at(Anchor(anchor.index + 1, state, offsets), age + 1)) * loop.system.scale[:big]

    def beyond_horizon(self, at_rest: float) -> Array:
        loop, big = self._loop, self._loop.system.states
        rest = self._settling.rest[:big]
        left = self.steps[-1].lasting.responses[1:, :big, :big].dot(self.points[-1, :big] - rest)
        moving = np.flatnonzero(np.abs(left).max(axis=1, initial=0.0) > at_rest).max(initial=0) + 1
        return (rest + left[:moving]).repeat(loop.stride, axis=0) * loop.system.scale[:big]
