"""A bound on the observer's error, carried along its own estimates. Scaled units.

About the estimates of a sample, the error e, the true state less the estimate, follows a linear model. What that leaves
out is bounded over the estimates and the error itself. So e stays within S (θ − θ₀) + {G d : |d| <= 1}, where θ₀ are
the observer's own parameters, and S and G follow the filter's equations:

    between readings   G <- [Φ G, what each unknown force can add]        S <- Φ S + what each parameter adds
    at a reading       G <- [(I − L C) G, L diag(sensor.error)]           S <- (I − L C) S
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.kalman import ObserverModel
from dampc_ros.feedback.policy import ErrorSet
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.model import zoh
from dampc_ros.model.description import Description
from dampc_ros.model.equations.intervals import Interval
from dampc_ros.model.linear_fractional import QUADRATURE
from dampc_ros.model.linearization import LinearPlant, Tangents
from dampc_ros.model.zonotope import reduce_order

_PRECISION = 1 / 32  # of each slope of a linear model
_SLICES, _LARGEST_TURN, _MOST_SLICES = 8, 0.2, 32  # of a stretch; radians of the fastest mode in one; between readings
_MOST_ROUNDS, _SPARE = 40, 1.1  # of the search for sizes of the forces that bound themselves
_DEVIATIONS = 2.0  # in the bound
_PATIENCE = 1.0  # samples
_SHORTEST_STRETCH = 0.01  # seconds that are worked off at once, while the remainder is small
_DEFERRED_SAMPLES, _DEFERRED_STRETCHES = 4, 2  # that share a linear model, when many are worked off at once
# Times a limit: such a bound begins again from the limits. A converging filter's peaks at tens on its way down.
_LOST = 100.0


class _Part(NamedTuple):
    """A prediction, or else a correction."""

    seconds: float
    gain: bytes = b""


class _Stretch(NamedTuple):
    """Columns are the error as it begins, a steady force in each equation, and the sources."""

    onward: Array  # (errors, columns)
    families: np.ndarray  # (sources,): its equation; after those its input, then its link; or a reading or a slip
    followed: Array  # (times, arguments, errors + forced): the error of each by then, from those two
    peaks: Array  # (times, arguments, families): the most that each of those has added to it, at unit size


class ErrorBound:
    """Let it `follow` each step of the filter. Those are worked off a sample at a time, or when the bound is asked for.

    The filter's state is the plant's, any unknown inputs, and its estimated forces, whose true value is zero. The plant
    is taken to keep to its limits.
    """

    def __init__(self, rig: Description, own: ObserverModel) -> None:
        self._rig, self._own, self._linearization = rig, own, rig.linearization
        self._ranges = Interval(rig.prior.lower, rig.prior.upper)
        self._doubt = np.maximum(rig.prior.upper - rig.middle, rig.middle - rig.prior.lower)
        self._stretch = functools.lru_cache(maxsize=256)(self._stretch_of)
        self.start(np.zeros((0, 0)))
        self._by_remainder = np.zeros(
            (own.states, 0)
        )  # the rates that it could lately make, where it outweighs the forces
        self._share = 0.0  # of what the readings show over a few samples, that may be owed to it
        self._together = max(round(_SHORTEST_STRETCH / rig.sample_time), 1)

    def start(self, generators: Array) -> None:
        """The error is now within their zonotope."""
        self._generators, self._by_parameter = generators, np.zeros((len(generators), len(self._doubt)))
        self._parts, self._steps = list[_Part](), list[Array]()
        self._seconds, self._is_read = 0.0, False
        self._is_calm = False  # the remainder has been found to be small
        self._taken: ErrorSet | None = None  # from a tube, if nothing has been worked out since
        self._deferred: list[tuple[Array, Array, Array]] = []  # what it has been told to follow since then

    def take(self, error: ErrorSet) -> None:
        """The error is now within this. What follows is worked off only if the bound is asked for."""
        size, is_calm = len(self._own.gain), self._is_calm
        self.start(error.generators[:size])
        self._is_calm = is_calm
        self._by_parameter, self._taken, self._deferred_seconds = error.by_parameter[:size], error, 0.0

    def follow(self, seconds: Array, steps: Array, gain: Array) -> None:
        """Each of the runtime's `steps` is a prediction over so many `seconds` or, with none, a correction by `gain`.

        It holds the plant's state and the input as it began, the doubt in that input, and the estimate as it ended.
        """
        if not self._taken:
            self._follow(seconds, steps, gain, self._together if self._is_calm else 1)
            return
        self._deferred.append((seconds, steps, gain))
        self._deferred_seconds += seconds.sum()
        if self._deferred_seconds > C.JOURNAL * self._rig.sample_time:  # no tube gives a bound any more
            self._catch_up()

    def _follow(self, seconds: Array, steps: Array, gain: Array, samples: int) -> None:
        correction = _Part(0.0, gain.tobytes())
        for length, step in zip(seconds.tolist(), steps, strict=True):
            if length and self._seconds >= (samples - 0.01) * self._rig.sample_time:
                self._catch_up()
            self._parts.append(_Part(length) if length else correction)
            self._newest, self._seconds = step[-len(self._own.gain) :], self._seconds + length
            if length:
                self._steps.append(step)

    def without(self, entries: slice) -> None:
        """The filter has dropped these."""
        self._catch_up()
        self._generators, self._by_parameter = (
            np.delete(each, entries, axis=0) for each in (self._generators, self._by_parameter)
        )

    @property
    def radius(self) -> Array:
        """Of the box around the error."""
        self._catch_up()
        return self._radius

    @property
    def recent_radius(self) -> Array:
        """`radius`; but while the remainder is small, as the bound was last worked off. It proves nothing."""
        return self._radius if self._is_calm else self.radius

    @property
    def _radius(self) -> Array:
        return np.abs(self._generators).sum(axis=1) + np.abs(self._by_parameter) @ self._doubt

    def widened(self, covariance: Array, by_rates: Array, readings: float) -> Array:
        """A converging filter's predicted `covariance`, with what a tangent lacks while the error is still large.

        `by_rates` is the effect of the plant's rates over one of the `readings` of a sample. That remainder is no white
        noise and does not average out, so the variances are also kept in step with the bound.
        """
        radius, pushed = self.recent_radius, by_rates[:, : self._own.states] @ self._by_remainder
        if not pushed.any():
            return covariance
        is_hidden = np.isin(np.arange(len(radius)), self._rig.signals.unmeasured)
        # Only the remainder's part of it: all else is noise that does average out.
        lacking = np.maximum((radius * self._share / _DEVIATIONS) ** 2 - covariance.diagonal(), 0.0) * is_hidden
        return covariance + pushed @ pushed.T * readings + np.diag(lacking)

    def for_the_tube(self) -> ErrorSet:
        """Without any unknown inputs, and with the errors of the newest readings."""
        if self._taken and not self._deferred:
            return self._taken
        self._catch_up()
        own, sensors = self._own, len(self._own.error)
        kept = np.delete(np.arange(len(self._generators)), np.s_[own.states : len(self._generators) - len(own.drift)])
        generators = np.zeros((len(kept) + sensors, self._generators.shape[1] + sensors * (not self._is_read)))
        generators[: len(kept), : self._generators.shape[1]] = self._generators[kept]
        generators[-sensors:, -sensors:] = np.diag(own.error)
        return ErrorSet(generators, np.vstack([self._by_parameter[kept], np.zeros((sensors, len(self._doubt)))]))

    def _stretch_of(self, plant: LinearPlant, size: int, parts: tuple[_Part, ...]) -> _Stretch:
        rig, own, (n, forced) = self._rig, self._own, plant.by_force.shape
        offsets = size - n - len(own.drift)
        rates = np.eye(size, size + forced) * (not rig.continuous)
        rates[:n] = np.hstack([plant.rates[:, : n + offsets], np.eye(n)[:, own.drifting], plant.by_force])
        links, slips = plant.by_force @ self._linearization.links.directions, self._linearization.slips
        fixed = forced + rig.inputs + links.shape[1]  # the last family has the size 1
        count = forced + rig.inputs if rig.timing.most_latency > rig.timing.least_latency else forced
        pushes = np.pad(
            np.hstack([plant.by_force, plant.rates[:, n:][:, : count - forced], links, slips]), ((0, size - n), (0, 0))
        )
        at_a_node = [*range(count), *range(forced + rig.inputs, fixed), *[fixed] * slips.shape[1]]
        fastest = max(
            np.abs(np.linalg.eigvals(plant.rates[: rig.states, : rig.states])).max() / _LARGEST_TURN,
            _SLICES / max(rig.sample_time, _SHORTEST_STRETCH),
        )
        columns, families, followed, peaks = np.eye(size, size + forced), list[int](), [], []

        def note() -> None:
            first, sources = np.hsplit(plant.arguments[:, : n + offsets] @ columns[: n + offsets], [size + forced])
            followed.append(first)
            peaks.append(np.abs(sources) @ np.equal.outer(families, np.arange(fixed + 1)))

        note()
        for seconds, gain in parts:
            if gain:
                matrix = np.frombuffer(gain).reshape(size, -1)
                columns = np.hstack([columns - matrix @ columns[own.sensors], -matrix * own.error])
                families += [fixed] * len(own.error)
                note()
                continue
            slices = (
                min(math.ceil(fastest * seconds - 1e-6), _MOST_SLICES)
                if rig.continuous
                else round(seconds / rig.sample_time)
            )
            flow = zoh.discretize(rates, seconds / slices) if rig.continuous else rates
            for index in range(slices):
                weight = QUADRATURE * seconds / slices if rig.continuous else 1.0
                if index == 0 and rig.continuous:
                    columns, families = np.hstack([columns, weight / 2 * pushes]), families + at_a_node
                columns = flow[:, :size] @ columns
                columns[:, size : size + forced] += flow[:, size:]
                weight /= 1 + (index == slices - 1 and rig.continuous)
                columns, families = np.hstack([columns, weight * pushes]), families + at_a_node
                note()
        return _Stretch(columns, np.array(families, dtype=int), np.array(followed), np.array(peaks))

    def _catch_up(self) -> None:
        deferred, self._deferred, self._taken = self._deferred, [], None
        for each in deferred:
            self._follow(*each, samples=max(_DEFERRED_SAMPLES, _DEFERRED_STRETCHES * self._together * self._is_calm))
        if not self._parts:
            return
        rig, linearization, size = self._rig, self._linearization, len(self._generators)
        n, m = self._own.states, rig.inputs
        steps = np.array(self._steps) if self._steps else np.zeros((1, 2 * (n + m)))
        before, acting, after = steps[:, :n], steps[:, n : n + m], steps[:, n + 2 * m :][:, :n]
        points, self._unsure = (
            np.vstack([steps[:, : n + m], np.hstack([after, acting])]),
            steps[:, n + m :][:, :m].max(axis=0),
        )
        change = (after - before)[:, : rig.states].sum(axis=0)
        middle, rates = points.mean(axis=0), change / max(self._seconds / rig.sample_time * rig.step_size, 1e-300)
        if self._steps:
            rates[self._own.drifting] -= self._newest[n:]
        rates += middle[: rig.states] * (not rig.continuous)
        about = linearization.at(linearization.arguments_of(middle[None], rates[None]), rig.middle, _PRECISION)
        plant = linearization.plant(about.slopes[0])
        stretch = self._stretch(plant, size, tuple(self._parts))
        generators, by_parameter, is_read = self._generators, self._by_parameter, bool(self._parts[-1].gain)
        sizes, left_out = self._sizes(about, plant, points, stretch)
        transition, by_steady, sources = np.split(stretch.onward, [size, size + len(linearization.forces)], axis=1)
        self.start(
            np.hstack(
                [
                    reduce_order(transition @ generators),
                    sources * np.nan_to_num(sizes, posinf=1e30)[stretch.families],
                ]
            )
        )
        self._by_parameter = transition @ by_parameter + by_steady @ (about.by_parameter[0] * ~rig.varies)
        self._is_read = is_read
        rest = np.fmin(left_out, 1e30)
        self._by_remainder = plant.by_force * rest * (rest > linearization.forces)
        self._is_calm = not self._by_remainder.any()
        moved = np.abs(self._by_remainder[self._own.sensors]).sum(axis=1) * rig.sample_time * _PATIENCE
        self._share = float((moved / (moved + self._own.error)).max())
        if not self._radius[: rig.states].max() < _LOST:
            known = np.abs(np.insert(self._newest, n, acting[-1, : size - len(self._newest)]))
            by_limits = known + (np.arange(size) < size - len(self._own.drift))
            self.start(np.diag(np.fmin(self._radius, by_limits)))  # what the readings pin down stays small

    def _sizes(self, about: Tangents, plant: LinearPlant, points: Array, stretch: _Stretch) -> tuple[Array, Array]:
        """(families,) sizes that hold for any error which they can make; and the (forced,) remainder in those."""
        rig, linearization, n = self._rig, self._linearization, self._own.states
        effects = np.abs(about.by_parameter[0]) * self._doubt
        steady, least = effects @ ~rig.varies, linearization.forces + effects @ rig.varies
        values = points @ plant.arguments.T + plant.feedthrough @ about.force[0]
        along = Interval(values.min(axis=0, keepdims=True), values.max(axis=0, keepdims=True))
        through, by_inputs = np.abs(plant.feedthrough), np.abs(plant.arguments[:, n:]) @ self._unsure
        by_parameter = stretch.followed @ np.vstack([self._by_parameter, about.by_parameter[0] * ~rig.varies])
        by_start = np.abs(stretch.followed[..., : len(self._generators)] @ self._generators).sum(axis=2)
        by_start += np.abs(by_parameter) @ self._doubt
        # The estimate's own highest derivatives differ from the linear model's by the remainder, which they bear on.
        forces, own, near = least, 0 * least, along
        for _ in range(_MOST_ROUNDS):
            if ((needed := linearization.remainder(about, near, Interval(rig.middle, rig.middle))[0]) <= own).all():
                break
            own = np.minimum(np.maximum(own, 2 * needed), 1e100)
            near = Interval(along.lower - through @ own, along.upper + through @ own)
        else:
            return np.full(stretch.peaks.shape[2], np.inf), np.full_like(least, np.inf)
        directions = np.abs(linearization.links.directions)
        links = np.zeros(directions.shape[1])
        for _ in range(_MOST_ROUNDS):
            sizes = np.concatenate([forces, self._unsure, links, (1.0,)])
            at_once = through @ (forces + steady + directions @ links) + by_inputs
            reach = (by_start + stretch.peaks @ sizes).max(axis=0) + at_once
            box = Interval(*(each.clip(*linearization.limits) for each in (near.lower - reach, near.upper + reach)))
            both = Interval(np.minimum(box.lower, near.lower), np.maximum(box.upper, near.upper))
            by_arguments, by_parameters = linearization.slope_changes(about, both, self._ranges)
            by_parameters += (
                np.abs(linearization.inertias) @ np.maximum(both.upper - about.points, about.points - both.lower)[0]
            )
            with np.errstate(all="ignore"):
                linked = directions @ (by_links := linearization.links.sizes(about, both, self._doubt)[0])
                rest = by_arguments[0] @ reach + np.maximum(by_parameters[0] @ self._doubt - linked, 0.0)
            if not (rest <= least / 10).all():  # far from the truth, the remainders of the two tangents may be less
                rest = np.fmin(rest, linearization.remainder(about, box, self._ranges)[0] + needed + linked)
            if (least + rest <= forces).all() and (by_links <= links).all():
                return sizes, rest + linked
            if not np.isfinite(rest).all():
                break
            forces = np.maximum(forces, least + _SPARE * rest + (_SPARE - 1) * least / 10)
            links = np.maximum(links, _SPARE * by_links)
        return np.full(len(sizes), np.inf), np.full_like(least, np.inf)
