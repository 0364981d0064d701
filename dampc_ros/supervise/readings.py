"""From the arguments of `update` to a reading of the whole state."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.arrays import Array, reading_vector
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.rigfile.checks import joint_names
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.supervise.joints import JointAssembler

_NOT_FINITE = "the state holds NaN or infinity"


class ReadingArguments:
    """Arguments of the wrong shape are an error. Missing values are only a `problem`."""

    def __init__(self, rig: Description, driver: DriverSettings, observed: bool) -> None:
        """If the states go on to be `observed`, their velocities are not needed."""
        names, self._measured, self._observed = joint_names(rig, driver.joints), rig.signals.measured, observed
        self._values = np.full(rig.states, np.nan)
        self._joints = [names[joint] for joint in rig.signals.measured_joints]
        self._assembler = JointAssembler(rig, names, driver.estimate_velocity, observed)
        self._has_slow_sensors = bool(rig.longest_ages.any())
        self.problem = ""  # why the last call gave no reading

    def whole(
        self, now: float, positions: ArrayLike, velocities: ArrayLike | None
    ) -> tuple[Array, float, float] | None:
        """(states,) values with NaN for what is not measured, which last until the next call; a stamp; and a skew."""
        count, measured = len(self._joints), self._measured
        if velocities is not None and not count:
            raise InputError("a state-space rig takes its measured states as positions, and no velocities")
        are_joints = count == len(measured)
        readings = reading_vector(positions, len(measured), "positions" if are_joints else "the state")
        is_finite = all(map(math.isfinite, places := readings.tolist()))
        if self._has_slow_sensors and not are_joints:
            whole = self._assembler.add_readings(places, now)
            self.problem = "" if whole else _NOT_FINITE
            return whole
        if are_joints and not (self._observed and is_finite and velocities is None):
            speeds = [] if velocities is None else reading_vector(velocities, count, "velocities").tolist()
            whole, self.problem = self._assembler.add(self._joints, places, speeds, now), self._assembler.problem
            return whole
        self._values[measured], self.problem = readings, "" if is_finite else _NOT_FINITE
        return (self._values, now, 0.0) if is_finite else None
