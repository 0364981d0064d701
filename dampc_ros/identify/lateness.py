"""What a command that may have come late does to the force of each input.

For an unknown time, up to a bound, the command before it acts on. That is a push along the input, with a known sign.
Bounding it as a jump of each state by itself would let a position move with no force, which hides most of what one
encoder can tell.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.discretization import Discretization

_TICKS = 400  # of a sample: a lateness is rounded up to whole ticks, so that its shares can be kept


class Lateness(NamedTuple):
    """How a step's `slack` came about."""

    seconds: float  # for which the command before may have acted on; no longer than a sample
    other_slack: Array  # (states,): the slack of the same step, had its command acted at once
    change: Array | None = None  # (m,): the most that the input was off by then, if not by the command before


class MissingShares(NamedTuple):
    """Of a change of each command, the most that its force can lack."""

    at_nodes: Array  # (moments, inputs): in the mean about each moment, as the trapezoid rule weighs it
    at_end: Array  # (inputs,): as the sample ends


class LateInputs:
    """For a continuous plant. The force of each input follows its command at once, or with its motor's lag."""

    def __init__(self, parts: Discretization) -> None:
        self._times, self._weights = (each.reshape(-1, 1) for each in parts.lft.nodes())
        self._lags, self._tick = parts.rig.physics.lag, parts.rig.sample_time / _TICKS
        self._after_ticks = functools.cache(self._shares)

    def shares(self, seconds: float) -> MissingShares:
        """If the command is up to `seconds` late, within a sample. The later it is, the more is missing throughout."""
        return self._after_ticks(math.ceil(seconds / self._tick - 1e-9))

    def _shares(self, ticks: int) -> MissingShares:
        """Each moment's weight is a triangle in time, so its mean is a second difference of the second integral."""
        times, lags = self._times, self._lags
        waited = np.minimum(times, ticks * self._tick)
        rates = 1 / np.maximum(lags, 1e-300)
        missing = (np.exp((waited - times) * rates) - np.exp(-times * rates)) * (lags > 0)
        integral = waited - lags * missing
        second_integral = times * waited - waited**2 / 2 - lags * integral
        mean_integrals = np.diff(second_integral, axis=0) / np.diff(times, axis=0)
        impulses = np.diff(np.vstack([integral[0], mean_integrals, integral[-1]]), axis=0)
        return MissingShares(np.maximum(impulses, 0.0) / self._weights, missing[-1])
