"""The timing between a controller in one process and its simulated plant."""

import math

from dampc_ros.arrays import Array
from dampc_ros.model.delay import DelayLine
from dampc_ros.rigfile.rig import Rig
from dampc_ros.sim.plants import Plant


class Wiring:
    """Readings come `period` apart, and commands act as early as the rig file and a `delay` of samples allow."""

    def __init__(self, rig: Rig, plant: Plant, delay: int) -> None:
        self.period = rig.reading_period if rig.has_own_clock else rig.sample_time / plant.readings_per_sample
        late = math.ceil((delay * rig.sample_time + rig.timing.least_latency) / self.period - 1e-6)
        self._plant, self._waiting = plant, DelayLine(late, plant.resting_input)

    def advance(self, command: Array) -> None:
        """To the next reading. `command` is the newest."""
        self._plant.advance(self._waiting(command), self.period)
