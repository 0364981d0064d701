"""What the plant can do between two samples, which a discrete model does not see. Scaled units."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.envelope import largest_at_a_sample, parameter_effects
from dampc_ros.model.system import System
from dampc_ros.model.timing import Timing

_MOMENTS = np.array([1, 2, 4, 8, 12, 16, 20, 24, 28]) / 32  # of a sample; a lagging motor acts early in it
_BLENDS = np.linspace(0, 1, 9)
_BETWEEN_MOMENTS = 1.05  # covers a peak that falls between two of them
_LATENCIES, _BETWEEN_LATENCIES = 5, 1.2  # the same for the time at which a command arrives
_LARGEST_CHANGE = 2.0  # of an input, from one limit to the other
_SLICES = 64
_MOST_SHAPES = 2
_SMALL_REST = 0.1  # of the disturbance


def _by_latency(timing: Timing, rates: Array, inputs: int) -> Array:
    """(latencies, moments and the end, n, changes · inputs): what the largest changes that are outstanding add."""
    latencies, moments = np.linspace(timing.least_latency, timing.most_latency, _LATENCIES), [*_MOMENTS, 1.0]
    effects = [[timing.effects(rates, inputs, each, at * timing.sample_time) for at in moments] for each in latencies]
    return _LARGEST_CHANGE * np.array(effects)


def overshoot(system: System, rates: Array, timing: Timing, rows: Array, halfway: bool) -> Array:
    """How far each of `rows` · x can rise, within a sample, above the largest of the values that are checked.

    Those are its values at the two ends and, if `halfway`, the one that the model at θ = 0 predicts for the middle.
    `rates` is the continuous (1 + p, n, n + m + 1). The larger of two values is at least any blend of them, so
    each blend gives a linear bound; the best one is taken at each moment.
    """
    seconds, (start, middle) = timing.sample_time, np.zeros((2, *rates.shape))
    start[0], middle[0] = np.eye(*rates.shape[1:]), zoh.discretize(rates[0], seconds / 2)
    checked = np.array([start, middle, zoh.first_order(rates, seconds)])
    # Each moment lies between two of those.
    earlier, later = np.where(halfway & (_MOMENTS > 0.5), 1, 0), np.where(halfway & (_MOMENTS <= 0.5), 1, 2)
    moments = np.array([zoh.first_order(rates, moment * seconds) for moment in _MOMENTS])
    blends = np.multiply.outer(_BLENDS, checked[earlier]) + np.multiply.outer(1 - _BLENDS, checked[later])
    rise = rows @ (moments - blends).swapaxes(0, 1)  # (moment, blend, 1 + p, row, n + m + 1)
    # The disturbance is taken to arrive at no more than its bound in a sample's time. Only the end holds any.
    exposure = np.outer(_MOMENTS, _BLENDS) + np.outer(np.where(later == 2, 1 - _MOMENTS, _MOMENTS), 1 - _BLENDS)
    by_noise = np.multiply.outer(exposure, np.abs(rows) @ system.noise)
    if timing.changes:  # so far, the newest command acts throughout
        added = _by_latency(timing, rates[0], system.inputs)
        in_the_end = np.outer(later == 2, 1 - _BLENDS)[..., None, None] * (rows @ added[:, -1, None, None])
        by_noise += _BETWEEN_LATENCIES * np.abs(rows @ added[:, :-1, None] - in_the_end).max(axis=0).sum(axis=-1)
        system = replace(system, disturbance=system.disturbance.widened(np.abs(added[:, -1]).max(axis=0).sum(axis=-1)))
    effects = parameter_effects(system)
    nominal = largest_at_a_sample(system, rise[:, :, 0], effects) + by_noise
    at_corners = (nominal + np.abs(rise[:, :, 1:]).sum(axis=(2, 4))).min(axis=1)
    # The parameters' terms are many, so they get linear programs only at the blend that is best without them.
    moment, row = np.ogrid[: len(_MOMENTS), : len(rows)]
    by_parameters = largest_at_a_sample(system, rise[moment, nominal.argmin(axis=1), 1:, row], effects).sum(axis=2)
    return _BETWEEN_MOMENTS * np.minimum(at_corners, nominal.min(axis=1) + by_parameters).max(axis=0)


def responses(rates: Array, seconds: float) -> tuple[Array, Array]:
    """At the middle of each slice of a sample: (x, u, 1) from its start, and the state at its end from there."""
    n, generator = len(rates), zoh.square(rates)
    so_far = np.array([expm(generator * seconds * (k + 0.5) / _SLICES) for k in range(_SLICES)])
    return so_far, so_far[::-1, :n, :n]


def force_effect(rates: Array, seconds: float, force_rates: Array) -> Array:
    """(n,): the most that a sample can show of any force which moves the rate of each state within ±`force_rates`."""
    return np.abs(responses(rates, seconds)[1]).mean(axis=0) @ force_rates * seconds


def jump_effects(rates: Array, seconds: float, varies: np.ndarray, noise: Array) -> tuple[Array, Array]:
    """How a sample in which the parameters that vary do so differs from one with their means.

    With g(t) the effect of θ at the moment t, the difference is ∫ (g − mean g) θ dt. The main shapes of that
    in time are returned as the terms (hidden, n, n + m + 1) of further parameters in [−1, 1], as they vanish at
    rest. What is left is a bound for each state that has a `noise`.
    """
    so_far, remaining = responses(rates[0], seconds)
    n, weight = len(noise), np.maximum(noise, 1e-12)[:, None]
    hidden, error = [], np.zeros(n)
    for term in rates[1:][varies]:
        effect = (remaining @ term @ so_far)[:, :n] * seconds / _SLICES
        rest = effect - effect.mean(axis=0)
        for shape in np.linalg.svd((rest / weight).reshape(_SLICES, -1), full_matrices=False)[0].T[:_MOST_SHAPES]:
            if (np.abs(rest).sum(axis=(0, 2)) <= _SMALL_REST * noise).all():
                break
            part = np.tensordot(shape, rest, 1)
            hidden.append(np.pad(part * np.abs(shape).sum(), ((0, len(term) - n), (0, 0))))
            rest = rest - np.multiply.outer(shape, part)
        error += np.abs(rest).sum(axis=(0, 2))
    return np.array(hidden).reshape(len(hidden), *rates.shape[1:]), _BETWEEN_MOMENTS * error
