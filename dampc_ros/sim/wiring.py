"""The timing between a controller in one process and its simulated plant."""

import math

from dampc_ros.arrays import Array
from dampc_ros.model.commands import CommandQueue
from dampc_ros.model.description import Description
from dampc_ros.sim.plants import Plant


class Wiring:
    """Readings come `period` apart, and commands act as early as the rig file and a `delay` of samples allow."""

    def __init__(self, rig: Description, plant: Plant, delay: int) -> None:
        self.period = rig.reading_period if rig.has_own_clock else rig.sample_time / plant.readings_per_sample
        self._late = math.ceil((delay * rig.sample_time + rig.timing.least_latency) / self.period - 1e-6)
        self._plant, self._commands, self._count = plant, CommandQueue(plant.resting_input, self._late + 1), 0

    def advance(self, command: Array) -> None:
        """To the next reading. `command` is the newest."""
        self._commands.put(self._count + self._late, command)
        self._plant.advance(self._commands.at(self._count), self.period)
        self._count += 1
