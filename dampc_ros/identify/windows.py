"""Each equation's force balance over a few samples, from the readings and the commands alone. Scaled units.

A *parity relation* is a sum of readings and commands from which the unknown state cancels. What is left is a sum of
the unknown forces, the readings' errors, and each parameter's error times its effect along the motion. That motion is
reconstructed from the same few samples, with a bound on its error. No observer takes part, so none can cut off the
true parameters.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array
from dampc_ros.identify.sample_model import SampleModel
from dampc_ros.model.discretization import Discretization
from dampc_ros.model.linear_fractional import QUADRATURE

# Samples, than the shortest window that has a parity relation. A short one fits within a slide of a mass.
_LONGER_BY, _FOR_LEARNING_LONGER_BY = (1, 3), (0, 1, 3, 6, 14)
_OTHER_FORCES = 30.0  # a balance shuns the forces of other equations as if they were so many times larger
_REWEIGHTINGS = 5
_TYPICAL_SIGNAL = 0.05  # of its size at the corners of the limits. It only weighs choices, and bounds nothing
_AIM = 0.8  # of the way from the middle of a range to its end
_MOST_MATCHED = 2  # parameters in a sample
_LEAST_CLARITY = 0.3  # a radius, over the bound that the data put on that parameter
_FINEST = 1e-9


def window_lengths(parts: Discretization, for_learning: bool) -> list[int]:
    """In samples, shortest first. There are none if one reading a sample cannot observe the state."""
    rig, n = parts.rig, parts.rig.states
    change, seen = parts.plant.dynamics[0, :n, :n] - np.eye(n), [np.eye(n)[rig.signals.measured]]
    while np.linalg.matrix_rank(np.vstack(seen), 1e-9) < n:
        if len(seen) == n:
            return []
        further = seen[-1] @ change
        seen.append(further / np.maximum(np.abs(further).max(axis=1, keepdims=True), 1e-300))
    return [len(seen) + more for more in (_FOR_LEARNING_LONGER_BY if for_learning else _LONGER_BY)]


class TimingErrors(NamedTuple):
    """Bounds on what errors of timing did in each sample."""

    slack: Array  # (samples, n): a jump of each state
    missing: Array  # (samples, moments, inputs): each input's force was off by something between zero and this


class Balances(NamedTuple):
    """For any true θ, |`terms` (1, θ)| <= `allowed`. The first rows are those of the equations that have a force."""

    terms: Array  # (rows, 1 + p). The parameters that vary have their mean over the window in it
    allowed: Array  # (rows,)
    by_variation: Array  # (rows,): to be added if those parameters are left out of `terms` instead
    directions: Array  # (samples, slices, joints): the sign of each velocity where that is certain, and else 0


class Window:
    """For `length` samples. Its *data* are each sample's readings and (motors, u, 1), and then the last readings.

    Its *sources* are the forces at each moment, a jump of each state in each sample, and the readings' errors.
    """

    def __init__(self, step: SampleModel, length: int) -> None:
        self.length, self._step = length, step
        n, quadrature, directions = step.effects.shape
        self._counts = np.cumsum([length * quadrature * directions, length * n])
        self._reading_errors = np.tile(step.errors, length + 1)
        readings, points, selected = self._responses()
        data_size = selected.shape[1]
        by_state, by_data, by_sources = np.split(readings, [n, n + data_size], axis=1)
        unexplained = selected - by_data  # the readings, less what the commands do to them
        basis = scipy.linalg.null_space(by_state.T, 1e-13)[:, : len(by_state) - n]
        parity, parity_by_sources = basis.T @ unexplained, basis.T @ by_sources

        # The likeliest motion, and its error.
        variances = self._variances(np.ones(directions))
        weighted = parity_by_sources * variances
        likeliest = np.linalg.solve(weighted @ parity_by_sources.T, weighted).T
        through_start = points[..., :n] @ np.linalg.pinv(by_state, 1e-13)
        by_sources = points[..., n + data_size :] - through_start @ by_sources
        smoothing = by_sources @ likeliest
        motion = through_start @ unexplained + points[..., n : n + data_size] + smoothing @ parity
        motion_error = by_sources - smoothing @ parity_by_sources

        self._tracked = (step.tracked @ motion[:, None]).reshape(-1, data_size)
        self._bound_errors(step.tracked @ motion_error[:, None])

        # Each parity relation as terms in θ, and the errors of its slopes.
        jumps = parity_by_sources[:, slice(*self._counts)].reshape(-1, length, n)
        by_point = np.einsum("rkn,pnw->rpkw", jumps, step.slopes)
        slopes, slope_errors = (np.tensordot(by_point, each, 2) for each in (motion, motion_error))
        self._terms = np.concatenate([(parity + step.center @ slopes)[:, None], -slopes], axis=1)
        self._radius = step.radius * ~step.varies
        self._by_sources = parity_by_sources
        self._slope_errors = (slope_errors * self._radius[:, None]).reshape(len(parity), -1)
        self._set_balances()

    def _responses(self) -> tuple[Array, Array, Array]:
        """The readings and each sample's point, from (first state, data, sources); and the readings among the data."""
        step, length = self._step, self.length
        (n, size), sensors = step.nominal.shape, len(step.measured)
        record = sensors + size - n
        edges = np.cumsum([n, length * record + sensors, *np.diff(self._counts, prepend=0), (length + 1) * sensors])
        state, data, forces, jumps, errors = np.split(np.eye(edges[-1]), edges[:-1])
        effects, points, readings = step.effects.reshape(n, -1), [], [state[step.measured]]
        for k, (force, jump) in enumerate(zip(np.split(forces, length), np.split(jumps, length), strict=True)):
            points.append(np.vstack([state, data[k * record + sensors : (k + 1) * record]]))
            state = step.nominal @ points[-1] + effects @ force + jump
            readings.append(state[step.measured])
        places = np.add.outer(record * np.arange(length + 1), np.arange(sensors)).ravel()
        return np.vstack(readings) + errors, np.array(points), np.eye(len(data))[places]

    def _variances(self, emphasis: Array) -> Array:
        """Of the sources. They only weigh the data: any would give true bounds."""
        step, length = self._step, self.length
        typical = step.force_bounds[:, 0] + _TYPICAL_SIGNAL * step.force_bounds[:, 1:].sum(axis=1)
        by_force = np.tile(len(step.weights) * (emphasis * typical) ** 2, length * len(step.weights))
        by_error = np.tile(np.maximum(step.errors, _FINEST) ** 2, length + 1)
        by_jump = np.tile(
            np.abs(step.effects).sum(axis=1).dot(step.force_bounds[:, 0]) ** 2, length
        )  # as large as the forces
        return np.concatenate([by_force, by_jump, by_error])

    def _set_balances(self) -> None:
        """For each equation, find the blend of the parity relations that best shows a steady force in it."""
        step, by_sources = self._step, self._by_sources
        _, quadrature, directions = step.effects.shape
        forced = np.flatnonzero(step.force_bounds[:, 0])
        self.equations, blends = forced if len(forced) else np.arange(directions), []
        for equation in self.equations:
            variances = self._variances(np.where(np.arange(directions) == equation, 1.0, _OTHER_FORCES))
            steady = by_sources[:, equation : self._counts[0] : directions].sum(axis=1)
            blend = np.linalg.solve(by_sources * variances @ by_sources.T, steady)
            blends.append(blend / max(blend @ steady, 1e-300))
        self.frictions = step.friction[self.equations]
        self.joints = step.joint_of[self.equations].argmax(axis=1) if step.friction.any() else None
        self._balances = np.reshape(blends, (len(blends), len(by_sources)))
        responses = (self._balances @ by_sources[:, : self._counts[0]]).reshape(-1, self.length, quadrature, directions)
        # (equations, samples, slices): what a unit of its own force, throughout a slice, adds to each balance.
        own_force = responses[np.arange(len(blends)), :, :, self.equations] / step.weights
        self.exposures = (own_force[..., 1:] + own_force[..., :-1]) * step.weights[0]

    def _bound_errors(self, errors: Array) -> None:
        """From the (samples, moments, tracked, sources) `errors` of the motion to rows on (1, slack, impulses, σ).

        The impulses are those of each input's missing force, and σ bounds each signal, in each sample.
        Those errors depend on σ, and it on them.
        """
        step, length = self._step, self.length
        _, quadrature, directions = step.effects.shape
        by_force, by_slack, by_error = np.split(np.abs(errors), self._counts, axis=-1)
        by_force = QUADRATURE * by_force.reshape(*errors.shape[:3], length, quadrature, directions)
        by_sample = by_force.sum(axis=4) @ step.force_bounds
        by_sample[np.arange(length), :, :, np.arange(length)] += step.leaks
        by_impulse = (by_force / step.weights[:, None]).max(axis=4)
        by_impulse[np.arange(length), :, :, np.arange(length)] += step.impulse_leaks
        by_impulse = by_impulse @ (np.abs(step.drives) + step.drive_errors)
        by_impulse = by_impulse.reshape(*errors.shape[:3], length * by_impulse.shape[-1])
        steady = by_sample[..., 0].sum(axis=-1) + by_error @ self._reading_errors
        by_signals = by_sample[..., 1:].reshape(*errors.shape[:3], length * step.signals)
        rows = np.concatenate([steady[..., None], by_slack, by_impulse, by_signals], axis=-1)
        self._velocity_errors = rows[:, :, step.signals :].reshape(-1, rows.shape[-1])
        of_signals = QUADRATURE * rows[:, :, : step.signals].max(axis=1).reshape(-1, rows.shape[-1])
        self._signal_errors, feedback = np.hsplit(of_signals, [rows.shape[-1] - by_signals.shape[-1]])
        self.is_usable = bool(np.abs(np.linalg.eigvals(feedback)).max(initial=0.0) < 0.99)
        self._amplification = np.linalg.inv(np.eye(len(feedback)) - feedback * self.is_usable)

    def _source_sizes(self, signals: Array, timing: TimingErrors) -> Array:
        """(3, sources): in all; of what the slopes leave unexplained; and of the parameters that vary."""
        step, (forces, jumps) = self._step, self._counts
        sizes = np.zeros((3, self._by_sources.shape[1]))
        by_sample = np.column_stack([np.ones(self.length), signals.reshape(self.length, step.signals)])
        by_direction = QUADRATURE * by_sample @ np.array([step.force_bounds.T, step.unexplained.T, step.varying.T])
        sizes[:, :forces] = by_direction.repeat(len(step.weights), axis=1).reshape(3, forces)
        sizes[:2, forces:jumps], sizes[:2, jumps:] = timing.slack.ravel(), self._reading_errors
        return sizes

    def _allow_for_missing(self, missing: Array, terms: Array, sizes: Array) -> None:
        """Take half of the `missing` forces into the relations' `terms`, and the rest into the sources' `sizes`."""
        step, forces = self._step, self._counts[0]
        halves = missing.dot(step.drives.T) / 2
        largest = QUADRATURE * (2 * np.abs(halves) + np.abs(missing).dot(step.drive_errors.T))
        by_leaks = QUADRATURE * step.weights.dot(largest).dot(step.unexplained_by_impulse.T)
        terms[:, 0] -= self._by_sources[:, :forces].dot(halves.ravel())
        sizes[0, :forces] += largest.ravel()
        sizes[1, :forces] += (largest - np.abs(halves) + by_leaks[:, None]).ravel()

    def _while_sliding(self, sizes: Array, directions: Array) -> tuple[Array, Array]:
        """`sizes`, less the friction wherever a mass surely slides; and what each friction adds to each relation.

        In one window, a friction's size is a single unknown.
        """
        step, forces = self._step, self._counts[0]
        edges = np.pad(directions, ((0, 0), (1, 1), (0, 0)), mode="edge")
        ways = (edges[:, 1:] * (edges[:, 1:] == edges[:, :-1])).dot(step.joint_of.T)  # (samples, moments, directions)
        sizes = np.concatenate([sizes[:forces] - (np.abs(ways) * step.friction).ravel(), sizes[forces:]])
        by_force = self._by_sources[:, :forces].reshape(len(self._by_sources), -1, len(step.friction))
        return sizes, (by_force * ways.reshape(by_force.shape[1:])).sum(axis=1) * step.force_bounds[:, 0] * (
            step.friction > 0
        )

    def _matched(self, terms: Array, own: Array, center: Array, radius: Array) -> Array:
        """For the parameters that this motion shows best, the blends of the relations that cut deepest into a box.

        `own` is what each source can add to each relation. Any blend gives a true bound, so it may depend on the data.
        The best is that of a linear program, which a few reweighted least squares come close to.
        """
        effects = terms[:, 1:] * radius * ~self._step.varies
        sources = np.hstack([own, effects])
        first = np.linalg.solve(own @ own.T, effects)
        clarity = (first * effects).sum(axis=0) / (np.abs(first.T.dot(own)).sum(axis=1) + 1e-300)
        at_center, blends = terms.dot(np.append(1.0, center)), []
        for parameter in np.argsort(-clarity)[:_MOST_MATCHED]:
            if clarity[parameter] < _LEAST_CLARITY:
                break
            others = np.delete(sources, own.shape[1] + parameter, axis=1)
            # What would be left to explain, were the parameter at either end of its range.
            left = at_center + np.outer([_AIM, -_AIM], effects[:, parameter])
            weights = np.ones((2, 1, others.shape[1]))
            for _ in range(_REWEIGHTINGS):
                both = np.linalg.solve(others * weights @ others.T, left[..., None])[..., 0]
                parts = np.abs(both.dot(others))
                weights = 1 / (parts / (parts.max(axis=1, keepdims=True) + 1e-300) + 0.01)[:, None]
            blends += list(both / (parts.sum(axis=1, keepdims=True) + 1e-300))
        return np.reshape(blends, (len(blends), len(terms)))

    def balances(
        self, data: Array, timing: TimingErrors, with_directions: bool, box: tuple[Array, Array] | None
    ) -> Balances:
        """Given the centre and the radius of a `box` of parameters, there are further rows that are matched to it."""
        count, impulses = self._step.signals, self._step.weights.dot(np.abs(timing.missing))
        known = np.concatenate([(1.0,), timing.slack.ravel(), impulses.ravel()])
        tracked = self._tracked.dot(data).reshape(self.length, *self._step.tracked.shape[:2])
        seen = QUADRATURE * np.abs(tracked[..., :count]).max(axis=1).ravel()
        signals = self._amplification.dot(seen + self._signal_errors.dot(known))
        speeds = tracked[..., count:]
        doubt = (
            self._velocity_errors.dot(np.append(known, signals)).reshape(speeds.shape) if with_directions else np.inf
        )
        ways = np.sign(speeds) * (np.abs(speeds) > doubt)
        directions = ways[:, 1:] * (ways[:, 1:] == ways[:, :-1])
        terms, sizes = self._terms.dot(data), self._source_sizes(signals, timing)
        if impulses.any():
            self._allow_for_missing(timing.missing, terms, sizes)
        whole, unexplained, varying = sizes
        blends = self._balances
        allowed = np.abs(blends.dot(self._by_sources)).dot(unexplained)
        if box:
            frictions = terms[:, :0]
            if directions.any():
                unexplained, frictions = self._while_sliding(unexplained, directions)
            matched = self._matched(
                terms, np.hstack([self._by_sources * (unexplained + varying + _FINEST), frictions]), *box
            )
            bounds = np.abs(matched.dot(self._by_sources)).dot(unexplained) + np.abs(matched.dot(frictions)).sum(axis=1)
            blends, allowed = np.vstack([blends, matched]), np.concatenate([allowed, bounds])
        slope_errors = np.abs(blends.dot(self._slope_errors)).reshape(len(blends), len(self._radius), len(whole))
        allowed += slope_errors.sum(axis=1).dot(whole)
        return Balances(blends.dot(terms), allowed, np.abs(blends.dot(self._by_sources)).dot(varying), directions)
