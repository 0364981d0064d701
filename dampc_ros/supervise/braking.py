"""The ways to rest under control: on request, and before a stop that would otherwise let the rig pass a limit."""

import math
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.model.description import Description
from dampc_ros.supervise.modes import Event
from dampc_ros.supervise.playback import Ramp
from dampc_ros.supervise.settings import Rules

_AT_REST = 0.002  # of each output's range, as its change since the supervisor last looked
_LONGEST_BRAKING = 2  # horizons


class Brake:
    """While the rig moves, its reference is wherever it is. Then it is held there."""

    def __init__(self, rig: Description) -> None:
        self._rig, self._began = rig, math.inf
        self._least_move = _AT_REST * np.abs(rig.output) @ rig.scale[: rig.states]
        self._stopped = rig.output.copy()  # from a state to its outputs, were its free joints to stand still
        self._stopped[:, rig.signals.velocities[np.isin(rig.signals.positions, rig.signals.free)]] = 0.0
        self._last: Array | None = None  # the state
        self.outputs: Array | None = None  # at which it is held

    def reference(self, state: Array, index: int, horizon: int) -> Array:
        """(horizon + 1, outputs), at the sample `index`."""
        rig, last, self._last = self._rig, self._last, state
        outputs, self._began = self._stopped @ state, min(self._began, index)
        is_still = last is not None and (np.abs(rig.output @ (state - last)) < self._least_move).all()
        if self.outputs is None and (is_still or index - self._began >= _LONGEST_BRAKING * horizon):
            self.outputs = outputs
        return np.tile(outputs if self.outputs is None else self.outputs, (horizon + 1, 1))


class Stop(NamedTuple):
    event: Event
    cause: str


class Parking:
    """Holds stops back while it brakes the rig and then, if need be, lowers it to where the safe command holds it."""

    def __init__(self, rig: Description, rules: Rules, safe: SafeCommand, now: float) -> None:
        self.stops: list[Stop] = []  # to follow, in this order
        self.deadline = now + rules.parking_time
        self.is_done = False
        self._rig, self._safe, self._rate, self._brake = rig, safe, rules.parking_rate, Brake(rig)
        self._lowering: tuple[Ramp, Array] | None = None  # and the outputs at its end

    @property
    def cause(self) -> str:
        return f"parking before a stop: {self.stops[0].cause}"

    def add(self, stop: Stop) -> None:
        if all(stop.event is not each.event for each in self.stops):
            self.stops.append(stop)

    def cancel(self, event: Event) -> None:
        self.stops = [each for each in self.stops if each.event is not event]

    def reference(self, state: Array, index: int, horizon: int) -> Array:
        """(horizon + 1, outputs), at the sample `index`. Afterwards, see whether it `is_done`."""
        if self._lowering:
            return self._lowered(*self._lowering, state, index, horizon)
        window = self._brake.reference(state, index, horizon)
        if self._brake.outputs is None:
            return window
        place = self._safe.resting_place(state) if self._safe.would_overrun(state) else None
        if place is None:
            self.is_done = True
        else:
            self._lowering = Ramp(self._brake.outputs, self._rate, index), self._rig.output @ place
        return window

    def _lowered(self, ramp: Ramp, end: Array, state: Array, index: int, horizon: int) -> Array:
        window = ramp.limited(np.tile(end, (horizon + 1, 1)), index)
        self.is_done = np.array_equal(window[0], end) and not self._safe.would_overrun(state)
        return window
