"""The size of each parameter's signal at every moment of a sample, from a few rows at its start. Scaled units."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model import zoh
from dampc_ros.model.envelope import largest_over_motions
from dampc_ros.model.pushes import QUADRATURE, Pushes, place_of
from dampc_ros.model.system import System
from dampc_ros.model.timing import Timing

_FAINT = 0.02  # of the largest force: a row that can push no harder is not worth watching
_FOLLOWED = 0.1  # of a motor's force: a signal that can push harder gets a row of its own for the start of a sample
_REWEIGHTINGS = 12


@dataclass(frozen=True, eq=False)
class SignalBounds:
    """If |`rows` (x, u, 1)| <= ε as a sample begins, the signals at moment j of it are within `table[j]` (1, ε).

    After the entries for the `rows`, ε has one for half of each outstanding change of `Timing`.
    That holds for any forces within their bounds, and for parameters that do anything within their ranges.
    """

    rows: Array  # (channels, n + m + 1), each of unit 1-norm
    table: Array  # (moments, signals, 1 + channels); infinite if the ranges are so wide that there is no such bound

    @classmethod
    def of(cls, pushes: Pushes, plant: System, times: Array, weights: Array, timing: Timing) -> "SignalBounds":
        """`times` and `weights` are the flattened `moments` of `pushes`."""
        if not len(pushes.signals):
            return cls(pushes.signals, np.zeros((len(times), 0, 1 + timing.changes * plant.inputs)))
        gains = pushes.gains.largest_change(np.zeros(pushes.parameters), np.ones(pushes.parameters))
        if pushes.continuous:
            rows, shares = _within_a_sample(pushes, plant, times, gains)
        else:
            rows, shares = pushes.signals, np.eye(len(pushes.signals))[None]
        # Within the limits no row is larger than 1.
        with_rates = gains + (gains @ np.abs(pushes.rate_of) + pushes.gains.unobserved_rate) * pushes.seconds
        is_faint = (with_rates @ shares.max(axis=0)).max(axis=0) <= _FAINT * pushes.forces.max(initial=0.0)
        table = np.concatenate([shares[..., is_faint].sum(axis=2, keepdims=True), shares[..., ~is_faint]], axis=2)
        # So far the signals move as at θ = 0, with no force. Both push them on within the sample.
        flows = pushes.flows(pushes.rates, times)
        table = np.concatenate([table, _by_outstanding_changes(pushes, plant.inputs, flows, times, timing)], axis=2)
        leaks = pushes.leaks(flows, weights, pushes.signals)
        feedback = leaks @ gains
        if np.abs(np.linalg.eigvals(feedback)).max() >= 1:
            return cls(rows[~is_faint], np.full(table.shape, np.inf))
        table[..., 0] += leaks @ pushes.forces
        peaks = np.linalg.solve(np.eye(len(feedback)) - feedback, table.max(axis=0))
        return cls(rows[~is_faint], table + feedback @ peaks)


def _by_outstanding_changes(pushes: Pushes, inputs: int, flows: Array, times: Array, timing: Timing) -> Array:
    """(moments, signals, changes · inputs): what each adds to the signals, for each unit of half its size."""
    n = len(pushes.rates)
    at_once = np.abs(pushes.signals[:, n : n + inputs])
    rates = QUADRATURE * np.abs(pushes.signals[:, :n] @ flows[:, :n, :n] @ pushes.rates[:, n : n + inputs]).max(axis=0)
    moments, width = times[:, None, None], np.diff(times).max(initial=0.0)
    parts = [
        2 * (at_once * (moments < latest + width) + rates * np.minimum(moments + width, latest))
        for latest in timing.outstanding(timing.most_latency)
    ]
    return np.concatenate([np.zeros((len(times), len(at_once), 0)), *parts], axis=2)


def _within_a_sample(pushes: Pushes, plant: System, times: Array, gains: Array) -> tuple[Array, Array]:
    """Rows, and the (times, signals, rows) shares of their sizes that bound the signals of the undisturbed plant.

    A signal is its value in the middle of the sample, plus a change that is linear in the state's rate there. That
    change vanishes at rest, and so do the rows which bound it. `gains` bound what each signal can do.
    """
    rates, signals, n = pushes.rates, pushes.signals, len(pushes.rates)
    dynamics = rates[:, :n]
    driven = plant.sources[:n] >= 0
    decay = -np.linalg.eigvals(dynamics[np.ix_(driven, driven)]).real.min()
    middle = 1 / max(2 / pushes.seconds, decay)  # a fast decay cannot be followed far backwards
    flow = pushes.flows(rates, np.array([middle]))[0]
    rate_rows = flow[:n, :n] @ rates
    # Some signals are rates themselves, such as a net force or the speed of a stretch.
    as_rates = np.linalg.lstsq(rates.T, signals.T, rcond=None)[0].T
    are_rates = np.abs(as_rates @ rates - signals).max(axis=1) < 1e-12
    blends = np.vstack([as_rates[are_rates], np.eye(n)[rates.any(axis=1)]])
    rows: list[Array] = []
    own = [place_of(row, rows) for row in signals @ flow]
    further = [place_of(row, rows) for row in blends @ rate_rows]
    candidates = np.array(rows)

    motions = np.zeros((len(candidates), 5, len(plant.scale)))
    motions[:, 2], others = np.hsplit(candidates, [len(plant.scale)])
    typical = largest_over_motions(plant, motions) + np.abs(others).sum(axis=1)
    costs = np.array([abs(multiple) * typical[place] for place, multiple in further])
    integrals = [zoh.discretize(np.hstack([dynamics, np.eye(n)]), time - middle)[:, n:] for time in times]

    # While a lagging motor turns, a signal lies between its values at the start and in the middle. Adding the size of
    # its change would count it up to three times.
    is_motor = ~driven
    by_motors = np.abs(signals[:, :n][:, is_motor]).sum(axis=1)
    turning: list[int] = np.flatnonzero(
        gains.sum(axis=0) * by_motors > _FOLLOWED * np.abs(rates[driven][:, :n][:, is_motor]).sum()
    ).tolist()
    weights = np.zeros((len(times), len(signals)))  # of the value at the start
    for signal in turning:
        turned = (signals[signal, :n] * is_motor) @ np.array(integrals)[..., is_motor]
        weights[:, signal] = (turned @ turned[0] / (turned[0] @ turned[0])).clip(0, 1)
    wanted = signals[:, :n] @ np.array(integrals)
    changes = _cheapest_blend(wanted - weights[..., None] * wanted[0], blends, costs)
    starts = [place_of(row, rows) for row in signals[turning]]

    shares = np.zeros((len(times), len(signals), len(rows)))
    for signal, (place, multiple) in enumerate(own):
        shares[:, signal, place] = (1 - weights[:, signal]) * multiple
    for signal, (place, multiple) in zip(turning, starts, strict=True):
        shares[:, signal, place] += weights[:, signal] * multiple
    for blend, (place, multiple) in enumerate(further):
        shares[..., place] += multiple * changes[..., blend]
    return np.array(rows), np.abs(shares)


def _cheapest_blend(wanted: Array, parts: Array, costs: Array) -> Array:
    """(..., parts) amounts with amounts @ `parts` = `wanted`, for which |amounts| @ `costs` is about the least.

    Every step of the reweighted least squares is an exact solution, so safety does not rest on its convergence.
    """
    parts, used = parts / costs[:, None], parts.any(axis=0)
    parts, wanted = parts[:, used], wanted[..., used]
    units = np.abs(parts).max(axis=0)
    parts, wanted = parts / units, wanted / units
    weights = np.ones((*wanted.shape[:-1], len(parts)))
    for _ in range(_REWEIGHTINGS):
        weighted = parts * weights[..., None]
        amounts = (weighted @ np.linalg.solve(parts.T @ weighted, wanted[..., None]))[..., 0]
        weights = np.abs(amounts) / (np.abs(amounts).max(axis=-1, keepdims=True) + 1e-300) + 1e-4
    return amounts / costs
