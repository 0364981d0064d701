"""What a rig file says of its driver's timing: how late a command acts, and how far the stamps can be believed.

Until a command acts, the one before it acts on. So the input is the newest command, plus each *outstanding change*
u(k − j − 1) − u(k − j), for as long into the sample as that change has yet to arrive. The model takes the mean of the
earliest and the latest arrival. The true input then differs from it by at most half a change, between those two times.
"""

import math
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model import zoh

MOST_JITTER = 0.25  # of a step that is learned from
JITTER_MARGIN = 1.5  # on the motion that a reading's error in time can hide
SLOWER = 1.2  # times the period of the fastest sensor: one with a longer period is a slow sensor
LONGEST_AGE = 2.2  # of its periods, for which a slow sensor's reading serves. So one reading may be lost
_MOST_WAITING, _USUALLY_WAITING, _FEWEST_WAITING = 16, 10, 4  # commands, each of which is a state
_ROUNDING = 1e-9
_ROUGH_STAMP, _ROUGH_CLOCK = 0.1, 0.02  # of a sample: by so much a latency that we measure may be wrong
_WHOLE = 0.005  # of a sample: a rate that misses a multiple of the sample rate by less counts as one


@dataclass(frozen=True)
class Timing:
    """In seconds. The latency comes on top of the controller's `input_delay`."""

    sample_time: float
    least_latency: float = 0.0
    most_latency: float = 0.0
    jitter: float = 0.0  # between the earliest and the latest that a stamp can be, for its reading
    repeats: bool = False  # the driver sends each reading again, with a new stamp, until it has the next

    @property
    def mean_latency(self) -> float:
        return (self.least_latency + self.most_latency) / 2

    @property
    def is_exact(self) -> bool:
        """Whether it states no spread of the latency."""
        return self.most_latency == self.least_latency

    @property
    def longest_wait(self) -> float:
        """From a sample's recovered time until its command leaves. With no stated spread, it has a sample."""
        if self.is_exact:
            return self.most_latency + self.sample_time * (1 + _ROUGH_CLOCK)
        return self.most_latency + min(self.jitter, _ROUGH_STAMP * self.sample_time) + _ROUGH_CLOCK * self.sample_time

    @property
    def changes(self) -> int:
        """How many changes of each input can be outstanding as a sample begins."""
        return math.ceil(self.most_latency / self.sample_time - _ROUNDING)

    def outstanding(self, latency: float) -> Array:
        """(changes,): for how long into a sample each is, newest first."""
        return (latency - self.sample_time * np.arange(self.changes)).clip(0, self.sample_time)

    def effects(self, rates: Array, inputs: int, latency: float, seconds: float) -> Array:
        """(n, changes · inputs): what a unit of each change has added to the state of ẋ = `rates` (x, u, …) by then."""
        n = len(rates)

        def step_response(time: float) -> Array:
            return zoh.discretize(rates[:, : n + inputs], max(time, 0.0))[:, n:]

        parts = [step_response(seconds) - step_response(seconds - time) for time in self.outstanding(latency)]
        return np.hstack([np.zeros((n, 0)), *parts])

    def mean_effects(self, rates: Array, inputs: int) -> Array:
        """The model's `effects`, over a whole sample."""
        ends = (self.least_latency, self.most_latency)
        return np.mean([self.effects(rates, inputs, latency, self.sample_time) for latency in ends], axis=0)


def whole_readings(sample_time: float, period: float) -> int:
    """How many evenly spaced readings a sample can be made of those that come `period` apart."""
    return max(math.floor(sample_time / period * (1 + _WHOLE)), 1)


def is_multiple(sample_time: float, period: float) -> bool:
    """Whether readings that come `period` apart fall on the samples."""
    return abs(max(round(sample_time / period), 1) * period / sample_time - 1) < _WHOLE


def samples_for_a_dead_time(samples: float, inputs: int) -> int:
    """How many to take as one, so that few commands wait at a time. If it can, that divides the dead time."""
    if samples * inputs <= _MOST_WAITING:
        return 1
    fewest = math.ceil(samples / max(_USUALLY_WAITING // inputs, _FEWEST_WAITING))
    return min(range(fewest, math.ceil(1.25 * fewest) + 1), key=lambda count: round(samples) % count > 0)
