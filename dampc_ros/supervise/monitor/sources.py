"""Notices that the false readings agree with each other, as those of a second publisher do. Scaled units."""

import math

import numpy as np

from dampc_ros.arrays import Array, same_bits

_SIGHTINGS = 3
_MEMORY_SECONDS = 2.5
_MEMORY_SAMPLES = 10


class SecondSource:
    """Is told of each reading that the next true one has shown to be false."""

    def __init__(self, sample_time: float) -> None:
        self._memory = max(_MEMORY_SECONDS, _MEMORY_SAMPLES * sample_time)
        self._reading, self._distance = np.zeros(0), 0.0
        self._is_constant = False
        self._time, self._sightings = -math.inf, 0

    def add(self, reading: Array, innovation: Array, time: float) -> None:
        self._sightings = self._sightings + 1 if self.resembles(reading, time) else 1
        self._is_constant = same_bits(reading, self._reading)
        distance = float(np.nanmax(np.abs(innovation)))
        self._distance = max(distance, self._distance) if self._is_constant else distance
        self._reading, self._time = reading, time

    def is_its_own(self, reading: Array, time: float) -> bool:
        """Whether the source always says the same, and `reading` is that, to the bit."""
        return self._is_constant and self.is_active(time) and same_bits(reading, self._reading)

    def resembles(self, reading: Array, time: float) -> bool:
        """Whether `reading` is nearer the last false one than that was to the truth."""
        if not time - self._time < self._memory:
            return False
        if self._is_constant and self._sightings >= _SIGHTINGS:
            return same_bits(reading, self._reading)
        return bool(np.nanmax(np.abs(reading - self._reading)) < self._distance / 2)

    def is_active(self, time: float) -> bool:
        return self._sightings >= _SIGHTINGS and time - self._time < self._memory

    def is_within(self, state: Array, radius: Array) -> bool:
        """Whether its readings would pass for true ones around `state`, with no way to tell them."""
        return not self._is_constant and not (np.abs(self._reading - state) > radius).any()
