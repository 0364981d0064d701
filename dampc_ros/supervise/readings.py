"""From the arguments of `update` to a reading of the whole state."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.arrays import Array, reading_vector
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.rigfile.checks import joint_names
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.supervise.joints import JointAssembler


class WholeReading(NamedTuple):
    values: Array  # (states,): NaN for what is not measured
    stamp: float
    skew: float


class ReadingArguments:
    """Arguments of the wrong shape are an error. Missing values are only a `problem`."""

    def __init__(self, rig: Description, driver: DriverSettings, observed: bool) -> None:
        """If the states go on to be `observed`, their velocities are not needed."""
        names, self._signals = joint_names(rig, driver.joints), rig.signals
        self._joints = [names[joint] for joint in rig.signals.measured_joints]
        self._assembler = JointAssembler(rig, names, driver.estimate_velocity, observed)
        self.problem = ""  # why the last call gave no reading

    def whole(self, now: float, positions: ArrayLike, velocities: ArrayLike | None) -> WholeReading | None:
        signals = self._signals
        if (count := len(self._joints)) == len(signals.measured):
            speeds = [] if velocities is None else reading_vector(velocities, count, "velocities").tolist()
            places = reading_vector(positions, count, "positions").tolist()
            whole, self.problem = self._assembler.add(self._joints, places, speeds, now), self._assembler.problem
            return WholeReading(*whole) if whole else None
        if velocities is not None and not count:
            raise InputError("a state-space rig takes its measured states as positions, and no velocities")
        readings = reading_vector(positions, len(signals.measured), "the state")
        self.problem = "" if np.isfinite(readings).all() else "the state holds NaN or infinity"
        return None if self.problem else WholeReading(signals.placed(readings), now, 0.0)
