"""From joint messages as drivers send them to the state vector, with any signals that come beside them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description

_Values = Sequence[float] | Array


class JointAssembler:
    """Matches joints by name, in any order, among others and across messages. NaN means not measured."""

    def __init__(self, rig: Description, names: list[str], estimate_velocity: bool, observed: bool = False) -> None:
        """`names` are the driver's, for each joint.

        A velocity is left as NaN if it is missing and may be estimated, and always if the state is `observed`.
        """
        signals, size = rig.signals, rig.states
        self._observed, self._sample_time, self._estimate = observed, rig.sample_time, estimate_velocity
        self.problem = ""  # why the last message completed no state
        self._places = {
            names[joint]: (int(signals.positions[joint]), int(signals.velocities[joint]))
            for joint in signals.read_joints
        }
        self._measured: list[int] = signals.measured.tolist()
        self._others = {int(place): signals.states[place] for place in signals.read_by_name}
        self._values = [math.nan] * size
        slow = np.flatnonzero(rig.longest_ages).tolist()
        slow += [velocity for position, velocity in self._places.values() if position in slow]
        self._slow = dict.fromkeys(slow, -math.inf)  # each comes along with the next state, if that comes soon
        self._stamps = {place: -math.inf for place in signals.readable.tolist() if place not in slow}
        self._longest_wait, self._newest = 1.5 * rig.reading_period, -math.inf
        self._periods, self._awaited = dict.fromkeys(self._stamps, rig.sample_time), set(self._stamps)

    def _store(self, place: int, value: float, stamp: float) -> None:
        self._newest = stamp
        if place in self._slow:
            self._values[place], self._slow[place] = value, stamp
            return
        if stamp > self._stamps[place]:
            self._periods[place] = stamp - self._stamps[place]
        self._values[place], self._stamps[place] = value, stamp
        self._awaited.discard(place)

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
            if name not in self._places:
                continue
            position_place, velocity_place = self._places[name]
            position = positions[index] if len(positions) else math.nan
            velocity = velocities[index] if len(velocities) else math.nan
            has_tachometer = velocity_place in self._measured
            if math.isfinite(position) and position_place in self._measured:
                self._store(position_place, position, stamp)
                if not has_tachometer and (self._observed or (self._estimate and not math.isfinite(velocity))):
                    self._store(velocity_place, math.nan, stamp)
            if math.isfinite(velocity) and (has_tachometer or not self._observed):
                self._store(velocity_place, velocity, stamp)
        return self._whole(names)

    def add_others(self, values: Sequence[float], stamp: float) -> tuple[Array, float, float] | None:
        """Take in a message of the measured signals that belong to no joint."""
        return self._add_at(self._others, values, stamp)

    def add_readings(self, values: Sequence[float], stamp: float) -> tuple[Array, float, float] | None:
        """Take in a value, or NaN, for each sensor of a rig that is observed."""
        for position, velocity in self._places.values():
            if velocity not in self._measured and math.isfinite(values[self._measured.index(position)]):
                self._store(velocity, math.nan, stamp)
        return self._add_at(self._measured, values, stamp)

    def _add_at(
        self, places: Iterable[int], values: Sequence[float], stamp: float
    ) -> tuple[Array, float, float] | None:
        for place, value in zip(places, values, strict=True):
            if math.isfinite(value):
                self._store(place, value, stamp)
        return self._whole(None)

    def _whole(self, names: Sequence[str] | None) -> tuple[Array, float, float] | None:
        """`names` are those of the newest message, if it was one of joints."""
        if self._awaited:
            self.problem = self._missing(names)
            return None
        newest = max(self._stamps.values(), default=self._newest)
        skew = newest - min(self._stamps.values(), default=newest)
        # Parts more than half a period apart belong to different rounds of the driver: wait for the nearer.
        if skew > min(0.25 * self._sample_time, 0.5001 * max(self._periods.values(), default=0.0)):
            self.problem = f"the {'signals' if self._others else 'joints'} are measured {skew * 1e3:.1f} ms apart"
            return None
        self._awaited, self.problem = set(self._stamps), ""
        values = np.array(self._values)
        for place, stamp in self._slow.items():
            values[place] = values[place] if abs(newest - stamp) <= self._longest_wait else math.nan
            self._slow[place] = -math.inf
        return values, newest, skew

    def _missing(self, names: Sequence[str] | None) -> str:
        joint = next((joint for joint, places in self._places.items() if self._awaited.intersection(places)), None)
        if joint is None:
            lacking = ", ".join(name for place, name in self._others.items() if place in self._awaited)
            return f"no {lacking}{' beside the joints' * bool(self._places)}: it is NaN, or not on the topic state"
        if names is None:
            return f"no joint '{joint}' beside the other signals: see the topic joint_states"
        if self._places[joint][0] not in self._awaited:
            return f"no velocity for joint '{joint}' (empty or NaN); estimate_velocity takes it from the positions"
        if joint in names:
            return f"no position for joint '{joint}' (empty or NaN)"
        return f"no joint '{joint}' among {', '.join(names)[:200] or 'no names'}; the parameter joints renames them"
