"""How large the sources are: the tube bounds what linearising leaves out, and that is one of the forces on the tube."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.equations.intervals import Interval
from dampc_ros.model.linearization import Tangents
from dampc_ros.tubes.design import UnboundedError
from dampc_ros.tubes.path.loop import Loop

PRECISION = 1 / 128  # of each slope of a linear model
_ROOM = 0.01  # of its radius: an argument may be led so much further from its path
_OVERSHOOT = 1.2  # of each change of the sizes, so that the search ends above the least that will do
_SPARE = 0.01  # of what the tube adds to a size
_MOST_ROUNDS, _EARLY = 60, 4  # after the second, the tube's width says how far a loop is from having one


class Slack(NamedTuple):
    """In shares of a limit."""

    leeway: float = 3e-4  # between each watched row's bound and its box
    widest: float = 1e4  # the radius at which a tube is given up


class Sizes:
    """The size of each family of sources in each step that is linearised `about` a point.

    Attributes:
        least: (steps, families), with no remainder and no change of the input.
        by_parameter: (steps, forced, p), the force of each constant parameter at the end of its range.
        known: (steps, 2 forced), the steady forces on the plant and on the observer's error.
    """

    def __init__(self, loop: Loop, about: Tangents, parameters: Interval, path: Interval) -> None:
        """`path` is (steps, n): the range of each state on the path that the tangents' accelerations make."""
        linearization, self._path = loop.linearization, path
        self._inertias = np.tensordot(np.abs(linearization.inertias), parameters.radius, (1, 0))
        central = linearization.inertia(linearization.central)
        self._misdirected = np.abs(np.eye(loop.forced) - linearization.inertia(about.slopes) @ np.linalg.inv(central))
        if not loop.as_momentum:
            self._misdirected = np.eye(loop.forced)
        self._loop, self._about, self._parameters = loop, about, parameters
        rig, forced = loop.rig, loop.forced
        effects = about.by_parameter * parameters.radius
        self.by_parameter, self._bias = effects * ~rig.varies, np.abs(about.parameters - rig.middle)
        self._with_assumed = Interval(
            np.minimum(parameters.lower, rig.middle), np.maximum(parameters.upper, rig.middle)
        )
        self.steady = np.abs(self.by_parameter).sum(axis=2)
        self.known = np.hstack([about.force, about.by_parameter @ (about.parameters - rig.middle)])
        self.least = np.zeros((len(effects), loop.families))
        self.least[:, :forced] = loop.linearization.forces + np.abs(effects[..., rig.varies]).sum(axis=2)
        self.least[:, -1] = 1.0

    def momenta(self, apart: Array) -> Array:
        """(..., forced): the most that the wrong inertias have, while the states are (..., n) `apart` from the path."""
        return self._loop.linearization.speeds_within(apart) @ self._inertias.T * self._loop.as_momentum

    def part(self, steps: slice | list[int]) -> "Sizes":
        about = self._about
        rows = {name: each[steps] for name, each in about._asdict().items() if each is not about.parameters}
        return Sizes(
            self._loop, about._replace(**rows), self._parameters, Interval(*(each[steps] for each in self._path))
        )

    def within(self, box: Interval) -> Array:
        """(steps, families), while the watched rows keep to the (steps, watched) `box` and the plant to its limits."""
        loop, about, sizes = self._loop, self._about, self.least.copy()
        linearization, parameters = loop.linearization, self._parameters
        true = Interval(*(each[:, loop.arguments].clip(*linearization.limits) for each in box))
        errors = box.size[:, loop.misjudged]
        both, curved = Interval(true.lower - errors, true.upper + errors), linearization.curved
        both.lower[:, curved] = np.maximum(
            both.lower[:, curved], np.minimum(true.lower[:, curved], box.lower[:, loop.estimated])
        )
        both.upper[:, curved] = np.minimum(
            both.upper[:, curved], np.maximum(true.upper[:, curved], box.upper[:, loop.estimated])
        )
        by_arguments, by_parameters = linearization.slope_changes(about, both, self._with_assumed)
        at_the_truth = linearization.slope_changes(about, true, parameters)[1]
        rates = np.maximum(true.upper - about.points, about.points - true.lower) @ self._inertias.T
        links = linearization.links.sizes(about, true, parameters.radius)
        with np.errstate(all="ignore"):
            linked = links @ np.abs(linearization.links.directions.T)
            # The plant's curvature hardly misleads the observer, which has the same. A wrong parameter does.
            shared = np.maximum(at_the_truth @ parameters.radius - linked, 0.0)
            on_error = (by_arguments @ errors[..., None])[..., 0] + by_parameters @ self._bias
            on_plant = linearization.remainder(about, true, Interval(about.parameters, about.parameters))
            if not (is_smooth := np.isfinite(shared + on_error)).all():
                whole = linearization.remainder(about, true, parameters) + rates + linked
                shared = np.where(is_smooth, shared, whole)
                on_error = np.where(is_smooth, on_error, linearization.remainder(about, both, self._with_assumed))
                on_plant = np.where(is_smooth, on_plant, 0.0)
        # A wrong inertia's force is the rate of a small momentum, and is followed as that.
        states, n = Interval(*(each[:, : loop.rig.states] for each in box)), loop.rig.states
        apart = np.maximum(states.upper - self._path.lower[:, :n], self._path.upper[:, :n] - states.lower)
        shared += (self._misdirected @ rates[..., None])[..., 0]
        sizes[:, :-1] += np.hstack(
            [
                shared,
                on_error,
                on_plant,
                self.momenta(apart),
                rates * loop.as_momentum,
                box.size[:, loop.changes],
                links,
            ]
        )
        return sizes

    def settled(self, bounds: Callable[[Array], Interval], slack: Slack) -> tuple[Array, Interval]:
        """Sizes, and a box in which they hold. The `bounds` on the watched rows under those are strictly inside it.

        Raises `UnboundedError` if none are found.
        """
        sizes, early = self.least, 0.0
        for number in range(_MOST_ROUNDS):
            found = bounds(sizes)
            room, widths = _ROOM * found.radius + slack.leeway, found.radius[:, self._loop.limits].max()
            needed = self.within(box := Interval(found.lower - room, found.upper + room))
            if (needed <= sizes).all() and widths < slack.widest:
                return sizes, box
            if number < _EARLY:  # later, the limits cap the remainder
                early = float(widths) * (1 if np.isfinite(needed).all() else 1e3 ** (_EARLY - number))
            if not np.isfinite(needed).all() or (number + 1 >= _EARLY and not widths < slack.widest):
                break
            sizes = sizes + _OVERSHOOT * np.maximum(needed + _SPARE * (needed - self.least) - sizes, 0.0)
        raise UnboundedError(
            "what the linear model leaves out widens the tube without end", 1 + np.log1p(np.fmin(early, 1e30))
        )
