"""The deviation from a plan as one linear system: plant, observer and feedback together. Scaled units."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.design.channels import channels_of
from dampc_ros.design.rests import held_at_rest
from dampc_ros.estimate.error_dynamics import ErrorDynamics, Moments
from dampc_ros.model.local import Box, local_model
from dampc_ros.model.pushes import TYPICAL_SIGNAL
from dampc_ros.model.system import System

if TYPE_CHECKING:
    from dampc_ros.model.equations.curves import Curves

_FORGOTTEN = 0.01
_LONGEST_MEMORY = 1024  # samples
_CACHED_NUMBERS = 16_000  # a product that is taken in parts of this size stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Sources:
    """Every sum of `generators` whose amounts are within ±`sizes` (1, ε), where ε bounds the channels' signals."""

    generators: Array  # (states of the loop, any)
    sizes: Array  # (any, 1 + channels)

    def support(self, rows: Array) -> Array:
        """(..., 1 + channels): the largest value of each of (..., states of the loop) `rows`, as a row on (1, ε)."""
        flat, count = rows.reshape(-1, rows.shape[-1]), max(_CACHED_NUMBERS // max(len(self.sizes), 1), 1)
        largest = np.empty((len(flat), self.sizes.shape[1]))
        for start in range(0, len(flat), count):
            responses = flat[start : start + count].dot(self.generators)
            largest[start : start + count] = np.abs(responses, out=responses).dot(self.sizes)
        return largest.reshape(*rows.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class Scheduling:
    """What the entries that a schedule holds for a sample, from `Curves.held`, add to the linear model."""

    curves: "Curves"
    places: np.ndarray  # of the curves' arguments in the system's (x, u)
    on_state: Array  # (n, held): at the next sample
    on_signals: Array  # (channels, held)
    at_rest: Array  # from `held_at_rest`


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """All of the loop but its gain, for one box of parameters.

    The loop's state is the plant's deviation d from the plan, followed by the observer's error e, if there is an
    observer. The plant follows `nominal`, and e⁺ = `error_transition` e. Both are pushed by `sources` in each sample.
    """

    system: System
    nominal: Array  # (n, n + m + 1): the plant's step at the middle of the box
    signals: Array  # (channels, n + m + 1): the rows whose sizes the parameters' errors are in proportion to
    sources: Sources
    sizes_by_parameter: Array  # (p, any, channels): each parameter's part of the sources' sizes
    error_transition: Array
    reported: Array  # (n, errors): from e to the true state less the one that is fed back
    past: Callable[[], Sources] | None = None  # of the loop's state, if the plan starts at the estimate
    scheduling: Scheduling | None = None  # if the plant has curves

    @functools.cached_property
    def estimate_error(self) -> float:
        """Roughly, the mean over the states of the estimate's worst error in an ordinary move."""
        n, errors = self.reported.shape
        responses, power = self.reported[None], self.error_transition
        while errors and np.abs(power).max() > _FORGOTTEN and len(responses) < _LONGEST_MEMORY:
            responses, power = np.concatenate([responses, responses @ power]), power @ power
        at_rest, *by_signals = self.sources.support(np.pad(responses, ((0, 0), (0, 0), (n, 0)))).sum(axis=(0, 1))
        return float(at_rest + TYPICAL_SIGNAL * sum(by_signals)) / n

    @functools.cached_property
    def observer_memory(self) -> float:
        """The samples in which an error of the estimate shrinks by about a factor of e."""
        return 1 / max(1 - float(np.abs(np.linalg.eigvals(self.error_transition)).max(initial=0.0)), 1e-9)

    def closed(self, gain: Array) -> tuple[Array, Array]:
        """Under u = K x̂ + c: the loop's transition, and the map from its state to the deviation of the true (x, u)."""
        n, errors = self.reported.shape
        readout = np.block([[np.eye(n), np.zeros((n, errors))], [gain, -gain @ self.reported]])
        transition = np.vstack([self.nominal[:, :-1] @ readout, np.pad(self.error_transition, ((0, 0), (n, 0)))])
        return transition, readout


def with_known_state(system: System, box: Box) -> OpenLoop:
    """For a `system` whose state is measured, or whose disturbance holds the errors of its estimate."""
    model, channels, n = local_model(system, box), channels_of(system), system.states
    count = len(channels.owners)
    sizes = np.zeros((n + count, 1 + count))
    sizes[:n, 0] = model.noise + model.spread.sum(axis=1) + model.radius @ channels.faint
    sizes[n:, 1:] = np.diag(model.radius[channels.owners])
    by_parameter = sizes[:, 1:] * np.equal.outer(np.arange(system.parameters), channels.owners)[:, None]
    sources = Sources(np.hstack([np.eye(n), channels.pushes]), sizes)
    return OpenLoop(system, model.nominal, channels.signals, sources, by_parameter, np.zeros((0, 0)), np.zeros((n, 0)))


def watched_signals(system: System, moments: Moments) -> Array:
    """(channels, n + m + 1): the rows that an envelope bounds, without their scheduled entries."""
    own = moments.pushes.apart(moments.signals.rows)[0] @ np.eye(system.terms.shape[2])[system.places]
    return np.vstack([own, system.outstanding_changes(moments.timing.changes) / 2])


class ObservedPlant:
    """The part of a loop with an observer that depends only on the box. `system` is that of the true state."""

    def __init__(self, system: System, moments: Moments, box: Box) -> None:
        pushes = moments.pushes
        center, radius = (np.array(part[: pushes.parameters]) for part in box)
        gains = pushes.gains.enclosed(center, radius)
        rates = pushes.rates_with(gains.middle)
        n, placed = len(rates), np.eye(system.terms.shape[2])[system.places]
        step = pushes.flows(rates, np.array([pushes.seconds]))[0, :n] if pushes.continuous else rates
        (step, on_state), on_signals = pushes.apart(step), pushes.apart(moments.signals.rows)[1]
        self._system, self._signals, self._scheduling = system, watched_signals(system, moments), None
        changes = system.outstanding_changes(moments.timing.changes)
        step = step @ placed + moments.timing.mean_effects(rates, system.inputs) @ changes
        self._nominal, on_signals = (
            np.vstack([step, system.terms[0, n:]]),
            np.pad(on_signals, ((0, len(changes)), (0, 0))),
        )
        if curves := pushes.curves:
            outputs = tuple(map(tuple, (system.output / system.output_scale[:, None])[:, :n].tolist()))
            on_state, at_rest = np.pad(on_state, ((0, system.states - n), (0, 0))), held_at_rest(pushes, outputs)
            self._scheduling = Scheduling(curves, system.places[curves.places], on_state, on_signals, at_rest)
        self._effects = np.pad(moments.effects(rates), ((0, system.states - n), (0, 0), (0, 0)))
        acting = pushes.signals[:, n : n + moments.drives.shape[1]]
        self._by_input = self._effects @ (moments.drives + gains.middle @ acting)
        # Each is (moments, directions, 1 + channels). The plan allows for the middle of the box; the observer does not.
        by_parameter = gains.by_parameter[:, None] @ moments.signals.table
        self._by_gains = by_parameter.sum(axis=0) + gains.strays @ moments.signals.table
        self._turning, back, forces = pushes.turned(gains.middle, gains.by_parameter.sum(axis=0) + gains.strays)
        self._unknown, by_parameter = np.abs(back) @ self._by_gains, np.abs(back) @ by_parameter
        self._unknown[..., 0] += forces
        self._known = moments.misleading(gains.middle)
        self._by_parameter = by_parameter[..., 1:].reshape(len(center), self._effects[0].size, len(self._signals))

    def with_observer(self, errors: ErrorDynamics, is_used: bool = True) -> OpenLoop:
        """Unless the observer `is_used`, the feedback has the true state."""
        system, n, columns = self._system, self._system.states, 1 + len(self._signals)
        directions = self._effects.shape[2]
        on_observer = errors.by_push[..., :directions] * errors.moments.reaches_observer
        on_both = (np.vstack([self._effects, on_observer]) @ self._turning).reshape(n + len(errors.transition), -1)
        on_error = np.hstack([errors.by_push.reshape(len(errors.transition), -1), errors.by_reading])
        by_latency = np.vstack([self._by_input, errors.by_input]).reshape(len(on_both), -1)
        generators = np.hstack([on_both, np.pad(on_error, ((n, 0), (0, 0))), by_latency])
        parts = self._unknown, self._known, _steady(errors.by_reading.shape[1], columns), errors.moments.by_latency
        sizes = np.vstack([part.reshape(-1, columns) for part in parts])
        by_parameter = np.zeros((system.parameters, len(sizes), columns - 1))
        by_parameter[: len(self._by_parameter), : on_both.shape[1]] = self._by_parameter
        used, reported = sizes.any(axis=1), np.pad(errors.reported * is_used, ((0, n - len(errors.reported)), (0, 0)))
        loop = OpenLoop(
            system=system,
            nominal=self._nominal,
            signals=self._signals,
            sources=Sources(generators[:, used], sizes[used]),
            sizes_by_parameter=by_parameter[:, used],
            error_transition=errors.transition,
            reported=reported,
            scheduling=self._scheduling,
        )
        return replace(loop, past=functools.partial(self._past, errors, reported))

    def _past(self, errors: ErrorDynamics, reported: Array) -> Sources:
        """Here ε bounds the signals of the past samples, each discounted by the observer's `fading` for its age."""
        columns = 1 + len(self._signals)
        largest = self._known.max(axis=0)
        reaches = errors.moments.reaches_observer
        largest[: len(reaches)] += self._by_gains.max(axis=0) * reaches[:, None]
        sizes = [_steady(errors.by_all_noise.shape[1], columns)]
        rows = [*largest, *np.eye(columns)[columns - len(errors.by_all_changes) :]]
        zonotopes = [*errors.by_all_pushes, *errors.by_all_changes]
        sizes += [np.tile(row, (each.shape[1], 1)) for row, each in zip(rows, zonotopes, strict=True)]
        generators = np.hstack([errors.by_all_noise, *zonotopes])
        return Sources(np.vstack([reported @ generators, generators]), np.vstack(sizes))


def _steady(count: int, columns: int) -> Array:
    """The sizes of so many sources that do not depend on any signal."""
    return np.tile(np.eye(1, columns), (count, 1))
