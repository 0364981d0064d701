"""From recorded rows, at any rate and with gaps, to steps of exactly one sample time."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.model.rig import Rig
from dampc_ros.model.velocity import backward_slope

_JITTER = 0.1  # of a sample, for rows that are one sample apart


@dataclass(frozen=True)
class Track:
    """Rows of a recording. A row's input holds until the next row; a velocity that was not measured is NaN."""

    times: Array
    states: Array
    inputs: Array
    acting: bool = False  # the inputs are those that acted, with any input delay applied already


@dataclass(frozen=True)
class Transitions:
    """Rows of (x, u, x⁺). With `positions_only`, rows of (q⁻, u⁻, q, u, q⁺), where q is the positions."""

    times: Array
    data: Array
    positions_only: bool = False
    measured_velocity: bool = True


def _joined(tracks: list[Track]) -> tuple[Array, Array, Array]:
    """Files in the order of their first times. Where time does not run on, a new run begins."""
    tracks = sorted(
        (track for track in tracks if len(track.times)), key=lambda track: np.nanmin(track.times, initial=np.inf)
    )
    if not tracks:
        raise InputError("the recording has no rows")
    times, states, inputs = (
        np.concatenate([getattr(track, name) for track in tracks]) for name in ("times", "states", "inputs")
    )
    fresh = np.append(
        True,
        (np.diff(times) != 0) | (np.diff(states, axis=0) > 0).any(axis=1) | (np.diff(states, axis=0) < 0).any(axis=1),
    )
    return times[fresh], states[fresh], inputs[fresh]  # files may overlap by a row


def _at(clock: Array, values: Array, when: Array) -> Array:
    return np.column_stack([np.interp(when, clock, column, left=np.nan, right=np.nan) for column in values.T])


def _fast_windows(clock: Array, inputs: Array, period: float) -> tuple[np.ndarray, Array, Array]:
    """In each sample time, the first row from which the input varies least; its mean; and that variation."""
    half = np.median(np.diff(clock)) / 2
    last = np.maximum(clock.searchsorted(clock + period - half) - 1, np.arange(len(clock)))
    travelled = np.append(0.0, np.cumsum(np.abs(np.diff(inputs, axis=0)).max(axis=1)))
    variation = travelled[last] - travelled
    slot = ((clock + half) // period).astype(int)
    order = np.lexsort((variation, slot))
    rows = order[np.append(True, np.diff(slot[order]) > 0)]
    area = np.vstack([np.zeros(inputs.shape[1]), np.cumsum(inputs[:-1] * np.diff(clock)[:, None], axis=0)])
    mean = (_at(clock, area, clock[rows] + period) - area[rows]) / period
    return rows, np.where(variation[rows, None] == 0, inputs[rows], mean), variation[rows]


def transitions(rig: Rig, tracks: list[Track], notes: list[str]) -> Transitions:
    """Every step of one sample time that the `tracks` hold without a gap."""
    period = rig.sample_time
    times, states, inputs = _joined(tracks)
    no_velocity = bool(rig.masses) and bool(np.isnan(states[:, 1::2]).all(axis=0).any())
    states = states[:, 0::2] if no_velocity else states
    steps = np.diff(times)
    spacing = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    if not 0 < spacing <= (1 + _JITTER) * period:
        raise InputError(
            f"the rows are {spacing:g} s apart, and the sample time is {period:g} s; "
            "if the time is not in seconds, give --scale time=FACTOR"
        )
    fast = spacing < (1 - _JITTER) * period
    whole = np.isfinite(np.hstack([states, inputs]).sum(axis=1))
    sound = (
        whole[1:]
        & whole[:-1]
        & ((steps > 0) & (steps < min(2.5 * spacing, period)) if fast else np.abs(steps - period) <= _JITTER * period)
    )
    # On this clock time only runs forwards, and `breaks` counts the gaps so far.
    clock = np.append(0.0, np.cumsum(np.where(sound, steps, spacing)))
    breaks = np.append(0.0, np.cumsum(~sound))[:, None]
    states, inputs = np.nan_to_num(states, posinf=0, neginf=0), np.nan_to_num(inputs, posinf=0, neginf=0)
    lag = rig.controller.input_delay * period * (not tracks[0].acting)
    inputs = inputs[(clock.searchsorted(clock - lag + spacing / 2) - 1).clip(0)]
    if fast:
        rows, held, variation = _fast_windows(clock, inputs, period)
        if np.mean(variation > 0.05 * rig.upper[rig.states :].min()) > 0.1:
            notes.append("the input changes within the samples, so its mean is used; the bound includes that error")
        start, end = clock[rows], clock[rows] + period * (1 - 1e-9)
    else:
        rows = np.arange(len(clock) - 1)
        start, end, held = clock[:-1], clock[1:], inputs[:-1]
    earlier = start - period * (1 - 1e-9) if fast else np.append(np.nan, clock[:-2])
    before, after = states[rows], _at(clock, states, end)
    if no_velocity and fast:
        notes.append("no velocity: it is estimated from the positions, as estimate_velocity does in the controller")

        def with_velocity(position: Array, when: Array) -> Array:
            rises = (position - _at(clock, states, when - ago * (1 - 1e-9)) for ago in (period / 2, period))
            return np.stack([position, backward_slope(period / 2, period, *rises)], axis=2).reshape(len(when), -1)

        data = np.hstack([with_velocity(before, start), held, with_velocity(after, end)])
    elif no_velocity:
        notes.append(
            "no velocity, and one row a sample: the model supplies it. The bound holds for a driver that measures "
            "velocity; to run with estimate_velocity, record at the driver's full rate"
        )
        data = np.hstack([states[rows - 1], inputs[rows - 1], before, held, after])
    else:
        data = np.hstack([before, held, after])
    first = (earlier if no_velocity else start) - lag * (1 - 1e-6)
    usable = np.isfinite(data).all(axis=1) & (_at(clock, breaks, end) - _at(clock, breaks, first) < 1e-4)[:, 0]
    return Transitions(times[rows][usable], data[usable], no_velocity and not fast, not no_velocity)
