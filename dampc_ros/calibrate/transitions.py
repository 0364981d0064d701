"""From recorded rows, at any rate and with gaps, to steps of exactly one sample time."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.tracks import Timeline
from dampc_ros.feedback.slopes import backward_slope
from dampc_ros.model.description import Description


@dataclass(frozen=True)
class Transitions:
    """Rows of (x, u, x⁺). With `positions_only`, rows of (q⁻, u⁻, q, u, q⁺), where q is the positions."""

    times: Array
    origins: np.ndarray  # of the row at which each step begins
    data: Array
    positions_only: bool = False
    measured_velocity: bool = True

    def input_columns(self, rig: Description, index: int) -> list[int]:
        """Where `data` holds one input."""
        joints = len(rig.signals.joints)
        return [joints + index, 2 * joints + rig.inputs + index] if self.positions_only else [rig.states + index]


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


def transitions(rig: Description, line: Timeline, notes: list[str]) -> Transitions:
    """Every step of one sample time that `line` holds without a gap."""
    period = rig.sample_time
    times, clock, states, inputs, fast = line.times, line.clock, line.states, line.inputs, line.fast
    no_velocity, breaks, lag = line.positions_only, line.gaps[:, None], line.delay
    if fast:
        rows, held, variation = _fast_windows(clock, inputs, period)
        if np.mean(variation > 0.05 * rig.scale[rig.states :].min()) > 0.1:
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
            return rig.signals.placed(position, backward_slope(period / 2, period, *rises))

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
    return Transitions(
        times[rows][usable], line.origins[rows][usable], data[usable], no_velocity and not fast, not no_velocity
    )
