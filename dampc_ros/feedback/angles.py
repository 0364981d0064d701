"""Angles that the driver wraps."""

import math

from dampc_ros.arrays import Array
from dampc_ros.errors import SettingError, suggestion
from dampc_ros.model.description import Description
from dampc_ros.rigfile.checks import joint_names
from dampc_ros.settings.driver import DriverSettings


class Unwrapper:
    """Adds whole turns to each of the `continuous_joints`, so that it is nearest where it last was.

    That is at first the middle of its limits, and always so if they span less than a turn.
    """

    def __init__(self, rig: Description, settings: DriverSettings) -> None:
        places = dict(zip(rig.signals.primary_names, rig.signals.primary.tolist(), strict=True))
        for names in (rig.signals.joints, joint_names(rig, settings.joints)):
            places.update(zip(names, rig.signals.positions.tolist(), strict=True))
        for name in settings.continuous_joints or ():
            if name not in places:
                raise SettingError(("continuous_joints",), f"'{name}' is not in the rig; {suggestion(name, places)}")
        self._near = {
            place: float(rig.lower[place] + rig.upper[place]) / 2
            for place in map(places.__getitem__, settings.continuous_joints or ())
        }
        self._followed = [place for place in self._near if rig.upper[place] - rig.lower[place] > 0.9 * math.tau]

    def unwrapped(self, reading: Array) -> Array:
        if self._near:
            reading = reading.copy()
        for place, near in self._near.items():
            reading[place] = near + math.remainder(reading[place] - near, math.tau)
        return reading

    def follow(self, reading: Array) -> None:
        """`reading` is unwrapped, and believed."""
        for place in self._followed:
            self._near[place] = float(reading[place])
