"""The observer's error from one sample to the next, driven by the pushes and the readings' errors. Scaled units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array
from dampc_ros.estimate.kalman import ObserverModel
from dampc_ros.model.pushes import QUADRATURE, Pushes
from dampc_ros.model.signal_bounds import SignalBounds
from dampc_ros.model.timing import Timing
from dampc_ros.model.zonotope import reduce_order

_FORGOTTEN = 1e-9
_LONGEST_MEMORY = 20_000  # samples
_LEAST_FADING = 0.3


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of a sample at which pushes are counted: so many for each of its `readings`."""

    pushes: Pushes
    readings: int
    times: Array
    weights: Array
    signals: SignalBounds
    drifting: np.ndarray  # the states whose equations have a force that the observer estimates
    timing: Timing
    drives: Array  # (directions, inputs): the push of each input at θ = 0. It has no columns if commands act at once

    @cached_property
    def by_latency(self) -> Array:
        """(moments, inputs, 1 + channels): bounds on the true input less the model's."""
        inputs, columns = self.drives.shape[1], self.signals.table.shape[2]
        sizes = np.kron(self.timing.unsure_shares(self.times, self.weights)[:, None], np.eye(inputs))
        return np.pad(sizes, ((0, 0), (0, 0), (columns - sizes.shape[2], 0)))

    def effects(self, rates: Array) -> Array:
        """(n, moments, directions): what a unit push about each moment adds to the next sample's state."""
        n, pushes = len(rates), self.pushes
        remaining = pushes.flows(rates, pushes.seconds - self.times)[:, :n, :n]
        return (remaining @ pushes.directions * self.spans[:, None, None]).swapaxes(0, 1)

    @cached_property
    def spans(self) -> Array:
        """(moments,): the time that each stands for, with the allowance for the quadrature."""
        return self.weights * (QUADRATURE if self.pushes.continuous else 1.0)

    @cached_property
    def until_a_reading(self) -> Array:
        """(s, moments of a reading, directions): `effects` at θ = 0, on the observer's model at the next reading."""
        pushes, own = self.pushes, slice(len(self.times) // self.readings)
        n, forces = len(pushes.rates), len(self.drifting)
        dynamics = pushes.rates_with(-pushes.gains.unobserved)[:, :n]
        rates = np.pad(np.hstack([dynamics, np.eye(n)[:, self.drifting]]), ((0, forces), (0, 0)))
        remaining = pushes.flows(rates, pushes.seconds / self.readings - self.times[own])
        directions = scipy.linalg.block_diag(pushes.directions, np.eye(forces))
        return (remaining @ directions * self.spans[own, None, None]).swapaxes(0, 1)

    @cached_property
    def _is_estimated(self) -> np.ndarray:
        """(directions,) of bool: those along which the observer estimates a force."""
        return np.asarray(~np.delete(self.pushes.directions, self.drifting, axis=0).any(axis=0))

    @cached_property
    def reaches_observer(self) -> np.ndarray:
        """(directions,) of bool. The error of a smooth curve does not, where `misleading` counts all of that curve."""
        is_smooth = np.isin(np.arange(len(self._is_estimated)), self.pushes.of_smooth_curves)
        return ~(is_smooth & self._is_estimated)

    @cached_property
    def largest_estimated_forces(self) -> Array:
        """(drifting,): a bound on the smooth forces that `misleading` leaves to the observer, within the limits."""
        pushes = self.pushes
        gains = pushes.gains.largest_change(np.zeros(pushes.parameters), np.ones(pushes.parameters))
        smooth = gains * np.logical_or.outer(~self.reaches_observer, pushes.is_smooth) + np.abs(pushes.gains.unobserved)
        return np.abs(pushes.directions[self.drifting]) @ (smooth.sum(axis=1) * self._is_estimated)

    def misleading(self, gains: Array) -> Array:
        """(moments, directions of `by_push`, 1 + channels): bounds on what `gains` and curves do to the observer.

        Where it estimates a force, a smooth one misleads it only while that changes.
        """
        pushes, curves, is_estimated = self.pushes, self.pushes.gains, self._is_estimated
        followed = gains * np.outer(is_estimated, pushes.is_smooth)
        changes = pushes.directions[self.drifting] @ followed @ pushes.rate_of
        by_curves = np.where(is_estimated[:, None], curves.unobserved_rest, np.abs(curves.unobserved))
        by_their_rates = np.abs(pushes.directions[self.drifting] * is_estimated) @ curves.unobserved_rate
        return np.vstack([np.abs(gains - followed) + by_curves, np.abs(changes) + by_their_rates]) @ self.signals.table


class ErrorDynamics:
    """e⁺ = `transition` e + `by_push` · pushes + `by_reading` · errors, where each reading's error is within ±1.

    e is the true state less the filter's, and then the errors of the sample's own reading. The filter's model is the
    plant at θ = 0, so the pushes hold all of θ's effect. After the plant's own directions, `by_push` has one for the
    rate of each force that the filter estimates. The true state less the one that is reported is `reported` e.
    """

    def __init__(self, observer: ObserverModel, moments: Moments) -> None:
        self.observer, self.moments = observer, moments
        n, (size, sensors) = observer.states, observer.gain.shape
        powers = [np.eye(size)]
        for _ in range(moments.readings):
            powers.append(observer.error_transition @ powers[-1])
        remaining = np.array(powers[-2::-1])  # from each reading to the sample
        self.transition = np.pad(powers[-1], (0, sensors))
        by_push = np.einsum("res,sjd->erjd", remaining @ observer.kept, moments.until_a_reading)
        by_push = by_push.reshape(size, len(moments.times), moments.until_a_reading.shape[2])
        self.by_push = np.pad(by_push, ((0, sensors), (0, 0), (0, 0)))
        by_reading = np.hstack(list(-remaining @ observer.gain * observer.error))
        self.by_reading = np.pad(by_reading, ((0, sensors), (0, 0)))
        self.by_reading[size:, -sensors:] = np.diag(observer.error)
        self.reported = np.eye(n, size + sensors)
        self.reported[observer.sensors] = -np.eye(size + sensors)[size:]

    @cached_property
    def rate(self) -> float:
        """The factor by which an error shrinks in a sample, in the long run."""
        return float(np.abs(np.linalg.eigvals(self.transition)).max())

    @cached_property
    def fading(self) -> float:
        """The factor by which a past signal may be discounted for each sample of its age. It is above `rate`."""
        return max(self.rate ** (1 / 3), _LEAST_FADING)

    @cached_property
    def by_all_noise(self) -> Array:
        """(size, any): the generators of a zonotope that holds all which past forces and readings have left in e."""
        forces = self.moments.pushes.forces
        by_forces = (self.by_push[..., : len(forces)] * forces).reshape(len(self.by_push), -1)
        return summed(self.transition, np.hstack([by_forces, self.by_reading]))

    @cached_property
    def by_all_pushes(self) -> list[Array]:
        """The same for each direction, under pushes of up to 1 in the last sample, and 1 / fading in each before."""
        return [summed(self.transition / self.fading, each) for each in np.moveaxis(self.by_push, 2, 0)]

    @cached_property
    def by_input(self) -> Array:
        """(size, moments, inputs): as `by_push`, for an input that is not the one which the filter was told of."""
        return self.by_push[..., : len(self.moments.drives)] @ self.moments.drives

    @cached_property
    def by_all_changes(self) -> list[Array]:
        """As `by_all_pushes`, for half of each outstanding change."""
        count = self.moments.timing.changes * self.moments.drives.shape[1]
        sizes = np.moveaxis(self.moments.by_latency, 2, 0)[::-1][:count][::-1]
        generators = ((self.by_input * each).reshape(len(self.by_push), -1) for each in sizes)
        return [summed(self.transition / self.fading, each) for each in generators]


def summed(transition: Array, generators: Array) -> Array:
    """The generators of a zonotope around the sum, over all ages, of `transition`^age times that of `generators`."""
    generators, power = reduce_order(generators), transition
    for _ in range(_LONGEST_MEMORY.bit_length()):
        if np.abs(power).sum(axis=1).max() < _FORGOTTEN:
            break
        generators, power = np.hstack([generators, power @ generators]), power @ power
        if generators.shape[1] > 4096:
            generators = reduce_order(generators)
    else:
        return np.full((len(transition), 1), np.inf)
    generators = reduce_order(generators)
    return generators[:, generators.any(axis=0)]
