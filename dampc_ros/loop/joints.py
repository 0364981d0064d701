"""From joint messages as drivers send them to a chain's state vector."""

import math
from collections.abc import Sequence

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import SettingError
from dampc_ros.rigfile.rig import Rig

_Values = Sequence[float] | Array


def joint_names(rig: Rig, renamed: list[str] | None) -> list[str]:
    """The driver's name for each mass."""
    if renamed is not None and not len(renamed) == len(set(renamed)) == len(rig.masses):
        raise SettingError(("joints",), f"expected {len(rig.masses)} different names, one for each mass of a chain")
    return renamed or list(rig.masses)


class JointAssembler:
    """Matches joints by name, in any order, among others and across messages. NaN means not measured."""

    def __init__(self, names: list[str], sample_time: float, estimate_velocity: bool, observed: bool = False) -> None:
        """A velocity is left as NaN if it is missing and may be estimated, and always if the rig is `observed`."""
        self._observed = observed
        self.problem = ""  # why the last message completed no state
        self._names, self._places = names, {name: 2 * index for index, name in enumerate(names)}
        self._sample_time, self._estimate = sample_time, estimate_velocity
        size = 2 * len(names)
        self._values, self._stamps, self._fresh = [0.0] * size, [-math.inf] * size, [False] * size
        self._periods = [sample_time] * size

    def _store(self, place: int, value: float, stamp: float) -> None:
        if stamp > self._stamps[place]:
            self._periods[place] = stamp - self._stamps[place]
        self._values[place], self._stamps[place], self._fresh[place] = value, stamp, True

    def add(
        self, names: Sequence[str], positions: _Values, velocities: _Values, stamp: float
    ) -> tuple[Array, float, float] | None:
        """Once every entry is new: the state, the newest stamp in it, and how far apart its stamps are."""
        if len(positions) not in (0, len(names)) or len(velocities) not in (0, len(names)):
            self.problem = (
                f"a joint state has {len(names)} names, {len(positions)} positions and {len(velocities)} velocities"
            )
            return None
        for index, name in enumerate(names):
            if (place := self._places.get(name)) is None:
                continue
            position = positions[index] if len(positions) else math.nan
            velocity = velocities[index] if len(velocities) else math.nan
            if math.isfinite(position):
                self._store(place, position, stamp)
                if self._observed or (self._estimate and not math.isfinite(velocity)):
                    self._store(place + 1, math.nan, stamp)
            if math.isfinite(velocity) and not self._observed:
                self._store(place + 1, velocity, stamp)
        if not all(self._fresh):
            self.problem = self._missing(names)
            return None
        newest = max(self._stamps)
        skew = newest - min(self._stamps)
        # Parts more than half a period apart belong to different rounds of the driver: wait for the nearer.
        if skew > min(0.25 * self._sample_time, 0.5001 * max(self._periods)):
            self.problem = f"the joints are measured {skew * 1e3:.1f} ms apart"
            return None
        self._fresh, self.problem = [False] * len(self._fresh), ""
        return np.array(self._values), newest, skew

    def _missing(self, names: Sequence[str]) -> str:
        place = self._fresh.index(False)
        joint = self._names[place // 2]
        if place % 2:
            return f"no velocity for joint '{joint}' (empty or NaN); estimate_velocity takes it from the positions"
        if joint in names:
            return f"no position for joint '{joint}' (empty or NaN)"
        return f"no joint '{joint}' among {', '.join(names)[:200] or 'no names'}; the parameter joints renames them"
