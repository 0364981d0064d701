"""The tube about a rest that is held for ever. Scaled units."""

from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.intervals import Interval
from dampc_ros.tubes.path.sizes import PRECISION, Sizes, Slack
from dampc_ros.tubes.path.step import ClosedLoop, Step


class Settling:
    """What follows a plan's horizon: its last `step`, for ever. In each piece of that time, the sources have one size.

    Args:
        step: the loop.
        known: the step's known inputs after ξ.
        steady: (forced,), a bound on the steady forces that are unknown.
    """

    def __init__(self, step: Step, known: Array, steady: Array) -> None:
        self._step, self._lasting, self._steady = step, step.lasting, steady
        self.rest = self._lasting.settling @ step.onward[:, len(step.transition) :] @ known
        self._known, self._at_rest = known, step.extremes(np.append(self.rest, known)[None])

    def transient(self, state: Array) -> tuple[Interval, Array]:
        """From the known `state`: the (times, watched) known rows, and a (basis,) bound on the way left."""
        away, size = state - self.rest, len(state)
        states = np.vstack([self._lasting.times(away[:, None])[:, :size, 0], 0 * away]) + self.rest
        known = np.hstack([states, np.tile(self._known, (len(states), 1))])
        return Interval(*self._step.extremes(known)), self._lasting.beyond @ np.abs(away)

    def bounds(self, first: int, transient: tuple[Interval, Array], radii: Array, sizes: Array) -> Interval:
        """(pieces, watched): in the piece of the time `first`, at which `transient` begins, and in each after it.

        The last of the (times, basis) `radii` holds for ever. `sizes` are (pieces, families).
        """
        (known, later), starts, step = transient, self._lasting.starts, self._step
        radii = radii.take(first + np.arange(len(known.lower) + 1), axis=0, mode="clip")
        radii[-2:] += later
        # The radii change ever more slowly, so their largest stand for a whole stretch of steps.
        cuts = np.unique((self._lasting.stretches - first).clip(0, len(known.lower) - 1))
        before, after = np.maximum.reduceat(radii[:-1], cuts), np.maximum.reduceat(radii[1:], cuts)
        pieces = starts.searchsorted(first + cuts, "right") - 1
        spread = step.widths.spread(step.closed, before, after, sizes[pieces], np.tile(self._steady, (len(cuts), 1)))
        ends = cuts.searchsorted(starts[pieces[0] :] - first)
        lower, upper = np.minimum.reduceat(known.lower, cuts) - spread, np.maximum.reduceat(known.upper, cuts) + spread
        return Interval(np.minimum.reduceat(lower, ends), np.maximum.reduceat(upper, ends))

    def at_rest(self, radii: Array, sizes: Array) -> Interval:
        """(1, watched), for (1, basis) `radii` about the rest and (1, families) `sizes`."""
        spread = self._step.widths.spread(self._step.closed, radii, radii, sizes, self._steady[None])
        return Interval(self._at_rest[0] - spread, self._at_rest[1] + spread)


class RestingTube(NamedTuple):
    bounds: Interval  # (watched,)
    radii: Array  # (basis,)
    by_parameter: Array  # (basis, p): the part of those that each constant parameter makes by itself
    step: Step
    amplification: float  # of the states' radii, by the plant's curvature

    def use(self, closed: ClosedLoop) -> Array:
        """(limits,): the share of each that it comes to."""
        return limit_use(closed, self.bounds)


def limit_use(closed: ClosedLoop, bounds: Interval) -> Array:
    """(..., limits), from (..., watched) `bounds`."""
    places, multiples = closed.loop.limit_places, closed.loop.limit_multiples
    return np.maximum(bounds.lower[..., places] * multiples, bounds.upper[..., places] * multiples)


def resting_tube(closed: ClosedLoop, point: Array, parameters: Interval, widest: float = 1e4) -> RestingTube:
    """About the equilibrium `point`, (X, u), for the physical `parameters`. Raises `UnboundedError` without one."""
    loop, big = closed.loop, closed.loop.system.states
    acting = point[None, loop.system.places[:-1]]
    arguments = loop.linearization.arguments_of(acting, acting[:, : loop.rig.states] * (not loop.rig.continuous))
    about = loop.linearization.at(arguments, parameters.middle, PRECISION)
    step, sizes = (
        closed.step(loop.linearization.plant(about.slopes[0])),
        Sizes(loop, about, parameters, Interval(acting, acting)),
    )
    added = step.by_steady @ sizes.by_parameter[0]
    by_parameter = step.lasting.by_steady(0 * added, added)
    known = np.append(np.tile(point[big:] - closed.gain @ point[:big], loop.stride), sizes.known[0])
    settling, by_parameter = Settling(step, known, sizes.steady[0]), by_parameter.max(axis=0)

    def radii(tried: Array) -> Array:
        return by_parameter.sum(axis=1) + tried @ step.lasting.sums[-1].T

    def bounds(tried: Array) -> Interval:
        return settling.at_rest(radii(tried), tried)

    found = sizes.settled(bounds, Slack(widest=widest))[0]
    straight = found.copy()
    straight[:, loop.forced : 3 * loop.forced] = 0.0
    with_it, without = (radii(each)[0, : loop.rig.states].sum() + 1e-12 for each in (found, straight))
    return RestingTube(
        Interval(*(each[0] for each in bounds(found))), radii(found)[0], by_parameter, step, with_it / without
    )
