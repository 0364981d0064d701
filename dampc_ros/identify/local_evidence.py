"""What the force balances of the newest samples say about the parameters of nonlinear equations. Scaled units.

Each sample keeps a box that holds the arguments of the equations throughout it. That begins as the limits. The box
bounds what a tangent leaves out, that bounds the error of the motion which the readings show, and that gives a smaller
box. Every one of them is true, so no observer takes part, and none can cut off the true parameters.
"""

import functools
from typing import NamedTuple

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.identify.local_windows import LocalWindow
from dampc_ros.identify.windows import window_lengths
from dampc_ros.model.description import Description
from dampc_ros.model.equations.intervals import Interval, bounds
from dampc_ros.model.linearization import Tangents
from dampc_ros.model.local import rounded_box

_PRECISION, _EXACT = 0.25, 2.0**-40  # of the slopes: of a window's linear model, and of a sample's tangent
_MOST_ROUNDS, _WORTH_A_ROUND = 12, 0.7  # a box must have shrunk to this for another to follow
_TIGHT = 0.05  # of its range: in so small a box, the middle is a better point than the observer's
_FOR_THE_MOTION = 3  # samples more than the shortest window has
_QUICKEST = 3  # windows, by which a parameter that varies is followed: longer ones still hold its old value
_PAD = 1e-6  # of a bound, against rounding


@functools.lru_cache(maxsize=8)
def _largest_rates(rig: Description) -> Array:
    """(n,): a bound on the scaled rate of each state, within the limits, the ranges and the bounds on the forces."""
    _, *symbols = rig.equations.symbols()
    symbols.append(ca.SX.sym("forces", len(forces := rig.linearization.forces)))
    ends = np.concatenate([rig.lower, rig.prior.lower, -forces]), np.concatenate([rig.upper, rig.prior.upper, forces])
    sizes = [bounds(each, ca.vertcat(*symbols), *ends).size for each in rig.equations.rates(*symbols).elements()]
    return np.minimum(sizes / rig.scale[: rig.states], 1e30)


class _Plant(NamedTuple):
    slopes: Array
    window: LocalWindow


class LocalEvidence:
    """`add` each sample; then ask for the `rows` of the windows that are full."""

    def __init__(self, rig: Description, for_learning: bool) -> None:
        """`for_learning`, there are finer rows too, from more windows."""
        self._rig, self._linearization = rig, rig.linearization
        self._lengths = window_lengths(rig.discretization, for_learning)
        self.shortest, self.longest = min(self._lengths, default=0), max(self._lengths, default=0)
        nodes = rig.discretization.lft.nodes()[0].size
        self._window = functools.lru_cache(maxsize=256)(lambda plant, length: LocalWindow(rig, plant, length, nodes))
        self._rates = _largest_rates(rig)
        signals, runs = rig.signals, np.zeros(rig.states)
        runs[signals.positions] = rig.center[signals.velocities] * rig.sample_time / rig.scale[signals.positions]
        self._is_free = np.isin(signals.measured, signals.free)
        self._runs = runs[signals.measured] * self._is_free
        self.regression = np.zeros((0, len(rig.varies))), np.zeros(0)  # the newest, in units of its bounds
        self.narrow(np.zeros(len(rig.varies)), np.ones(len(rig.varies)))
        self.interrupt()

    def narrow(self, center: Array, radius: Array) -> None:
        """From now on, rows need hold only for the θ within `center` ± `radius`, or in the range of one that varies."""
        rig = self._rig
        center, radius = map(np.array, rounded_box(center * ~rig.varies, np.maximum(radius, rig.varies)))
        self._parameters = Interval(*(rig.coordinates.physical(center + side * radius) for side in (-1, 1)))

    def interrupt(self) -> None:
        """The next sample does not follow the last."""
        self._samples: list[tuple[Array, ...]] = []

    def add(self, point: Array, next_state: Array, slack: Array, missing: Array | float, motor_error: Array) -> None:
        """A step from `point`, which is (x, motors, u, 1). Of the two states, the bounds take only what is measured.

        Each state may have jumped by `slack`. Each input's force may have been off by anything up to the (nodes, m)
        `missing`, and each motor's by `motor_error` too.
        """
        rig, linearization, n, lagging = self._rig, self._linearization, self._rig.states, self._rig.physics.lagging
        measured, command, point = rig.signals.measured, point[-1 - rig.inputs : -1], point[:-1]
        unsure = np.abs(np.atleast_2d(missing)).max(axis=0) + np.zeros(rig.inputs)
        unsure[lagging] += motor_error
        slack = slack + linearization.slips[:n].sum(axis=1) * rig.sample_time
        ends = np.array([point, np.concatenate([next_state, command[lagging], command])])
        guess = linearization.arguments_of(ends.mean(axis=0), (next_state - point[:n]) / rig.sample_time)
        # Before the readings are worked through, the limits and the rates bound each signal.
        lower, upper = (
            np.append((each - rig.center)[:n] / rig.scale[:n], ends[0, n:]) for each in (rig.lower, rig.upper)
        )
        lower[n:], upper[n:] = (
            pick(ends[:, n:], axis=0) + side * np.append(unsure[lagging], unsure)
            for pick, side in ((np.min, -1), (np.max, 1))
        )
        assert rig.sensor is not None
        reach = (self._rates * rig.sample_time / 2 + slack)[measured] + rig.sensor.error / rig.scale[measured]
        middle = ends[:, measured].mean(axis=0)
        lower[measured], upper[measured] = (
            (middle + side * reach).clip(np.minimum(lower[measured], middle), np.maximum(upper[measured], middle))
            for side in (-1, 1)
        )
        box = linearization.arguments_within(Interval(lower, upper), self._rates)
        sample = point[n:], np.append(point[measured], next_state[measured]), np.append(unsure, slack), guess, *box
        self._samples = [*self._samples, sample][-self.longest :] if self.longest else []

    def _about(self, guesses: Array, box: Interval) -> tuple[Tangents, Array]:
        """A tangent for each sample, and (samples, forced) bounds on the forces beside it and the parameters' own."""
        points = np.where(box.radius < _TIGHT, box.middle, guesses.clip(*box))
        about = self._linearization.at(points, self._parameters.middle, _EXACT)
        return about, self._linearization.forces + self._linearization.remainder(about, box, self._parameters)

    def _in_window(
        self, plant: _Plant, length: int, history: list[Array], about: Tangents, forces: Array
    ) -> tuple[Array, Array]:
        """For the newest samples: the window's data, and (samples, sizes) without the parameters' forces."""
        inputs, readings, timing, _, lower, upper = (each[-length:] for each in history)
        points, apart = about.points[-length:], plant.slopes - about.slopes[-length:]
        steady = about.force[-length:] + (apart @ points[..., None])[..., 0]
        forces = forces[-length:] + (np.abs(apart) @ np.maximum(upper - points, points - lower)[..., None])[..., 0]
        sensors = readings.shape[1] // 2
        if self._is_free.any():  # measured from its first reading, and from its motion at the operating point
            since = np.arange(length)[:, None] + np.repeat([0, 1], sensors)
            readings = readings - np.tile(readings[0, :sensors] * self._is_free, 2) - since * np.tile(self._runs, 2)
        data = np.concatenate(
            [np.hstack([inputs, steady]).ravel(), readings[0, :sensors], readings[:, sensors:].ravel()]
        )
        return data, np.minimum(np.hstack([forces, timing]), 1e100)

    def _plants(self, guesses: Array, lengths: list[int]) -> list[_Plant]:
        """For each of the `lengths`, the window about the mean of so many of the newest `guesses`."""
        points = np.array([guesses[-length:].mean(axis=0) for length in lengths])
        found = self._linearization.at(points, self._parameters.middle, _PRECISION).slopes
        return [
            _Plant(slopes, self._window(self._linearization.plant(slopes), length))
            for slopes, length in zip(found, lengths, strict=True)
        ]

    def _shrunk(self, plant: _Plant, length: int, history: list[Array]) -> tuple[Tangents, Array]:
        """Shrinks the newest boxes in `history`, and returns `_about` for those."""
        guesses, lower, upper = history[-3:]
        about, forces = self._about(guesses, Interval(lower, upper))
        for _ in range(_MOST_ROUNDS):
            data, sizes = self._in_window(plant, length, history, about, forces)
            sizes[:, : forces.shape[1]] += np.abs(about.by_parameter[-length:]) @ self._parameters.radius
            (motion, errors), widths = plant.window.motion, (upper - lower)[-length:]
            values, reach = motion @ data, errors @ np.append(sizes, 1.0)
            ends = (
                np.maximum(lower[-length:], values.min(axis=1) - reach),
                np.minimum(upper[-length:], values.max(axis=1) + reach),
            )
            lower[-length:], upper[-length:] = (
                np.minimum(*ends),
                np.maximum(*ends),
            )  # they cross if the data fit no plant
            about, forces = self._about(guesses, Interval(lower, upper))
            if not ((upper - lower)[-length:] < _WORTH_A_ROUND * widths).any():
                break
        self._samples = [(*sample[:-2], *box) for sample, *box in zip(self._samples, lower, upper, strict=True)]
        return about, forces

    def misfit(self) -> float:
        """The largest of the balances as a share of its bound, for the θ in the ranges that suits it best."""
        self.rows()
        regressor, residual = self.regression
        return float((np.abs(residual) - np.abs(regressor).sum(axis=1)).max(initial=0.0))

    def _beside_inertias(self, about: Tangents, box: Interval, forces: Array) -> tuple[Array, np.ndarray]:
        """`forces` without the wrong inertias' part of the remainder, and whether that could be taken out."""
        linearization, at_center = self._linearization, Interval(about.parameters, about.parameters)
        with np.errstate(invalid="ignore"):
            finer = linearization.slope_changes(about, box, self._parameters)[1] @ self._parameters.radius
        finer += linearization.forces + linearization.remainder(about, box, at_center)
        return finer, np.isfinite(finer).all(axis=1)

    def rows(self) -> tuple[Array, Array]:
        """(rows, bounds), with rows θ <= bounds whatever the parameters that vary have done."""
        rig, lengths = self._rig, [length for length in self._lengths if length <= len(self._samples)]
        if not lengths:
            self.regression = np.zeros((0, len(rig.varies))), np.zeros(0)
            return self.regression
        history, radius = [np.array(each) for each in zip(*self._samples, strict=True)], self._parameters.radius
        plants = self._plants(history[-3], lengths)
        moving = max(place for place, length in enumerate(lengths) if length <= lengths[0] + _FOR_THE_MOTION)
        about, forces = self._shrunk(plants[moving], lengths[moving], history)
        finer, is_smooth = self._beside_inertias(about, Interval(*history[-2:]), forces)
        terms, by_variation, inertias = [], [], self._linearization.inertias
        for plant, length in zip(plants, lengths, strict=True):
            data, sizes = self._in_window(plant, length, history, about, forces)
            found, by_parameter, own = plant.window.balances, about.by_parameter[-length:], np.zeros(sizes.shape)
            slopes, allowed = np.tensordot(found.by_steady, by_parameter, 2), 0.0
            if is_smooth[-length:].all() and inertias.any():  # an acceleration's mean is known far better than itself
                own[:, : forces.shape[1]] = np.abs(by_parameter) @ radius
                apart = found.arguments @ data - found.by_steady.swapaxes(1, 2) @ about.points[-length:]
                slopes = slopes - np.einsum("bfa,fpa->bp", apart, inertias)
                allowed = np.einsum(
                    "bfa,fpa,p->b", found.argument_errors @ np.append(sizes + own, 1.0), np.abs(inertias), radius
                )
                sizes[:, : forces.shape[1]] += (finer - forces)[-length:]
            allowed = (allowed + found.by_sizes @ np.append(sizes, 1.0)) * (1 + _PAD) + 1e-300
            at_zero = found.values @ data - slopes @ (rig.middle - about.parameters)
            terms.append(np.column_stack([at_zero, -slopes * rig.coordinates.units]) / allowed[:, None])
            own[:, : forces.shape[1]] = np.abs(by_parameter) @ (radius * rig.varies)
            by_variation.append(found.by_sizes[:, :-1] @ own.ravel() / allowed)
        newest = np.concatenate(terms[: _QUICKEST if rig.varies.any() else None])
        self.regression = -newest[:, 1:], newest[:, 0]
        whole = np.concatenate([*terms, *(-each for each in terms)])
        return whole[:, 1:] * ~rig.varies, 1 + np.tile(np.concatenate(by_variation), 2) - whole[:, 0]
