"""Brings a rig that rests just outside its limits, as on an end stop, back inside.

The plans are made for limits that are widened on that side, until one obeys the true ones. Nothing is guaranteed
before that: the design does not cover the states out there.
"""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.model.system import System
from dampc_ros.supervise.playback import Ramp
from dampc_ros.supervise.settings import Rules

_FARTHEST = 1.2  # times its limit, from the operating point
_AT_REST = 0.1  # of a velocity's limit
_NEAR = 0.8  # of its limit: a state that is farther out gets room
_ROOM = 0.4  # the same: how much, for the tube
_INSIDE = 0.5  # of the way from the operating point to where the rig is found


class Entry:
    """One request. Call `begin` at each sample until control starts."""

    cause = "bringing the rig inside its limits, on request"

    def __init__(self, rig: Description) -> None:
        self._rig, self._ramp = rig, Ramp(np.zeros(0), np.zeros(0), 0)
        self._target = np.zeros(0)

    def _shares(self, state: Array) -> Array:
        """(2, states): of the file's upper limits, and of its lower ones."""
        rig, n = self._rig, self._rig.states
        return np.array([(state - rig.center[:n]) / (side - rig.center)[:n] for side in rig.stated_limits[::-1]])

    def obstacle(self, state: Array, rules: Rules) -> str:
        """Why the rig will not be moved from `state`, or nothing."""
        rig = self._rig
        shares = (self._shares(state) / np.array(rules.shares)[:, : rig.states]).max(axis=0)
        if shares.max() > _FARTHEST:
            return (
                f"{rig.state_names[shares.argmax()]} is over {_FARTHEST - 1:.0%} beyond its limit, which is too far to "
                "bring it inside: move it by hand, or look for an encoder whose zero is off"
            )
        is_moving_outside = shares.max() > 1 and (shares[rig.signals.velocities] > _AT_REST).any()
        return "the rig must rest before it is brought inside" if is_moving_outside else ""

    def begin(self, state: Array, index: int, rules: Rules, system: System) -> Array:
        """Returns the levels of the limits with which to start from `state`."""
        rig, found, shares = self._rig, self._shares(state), np.array(rules.shares)
        own, center = shares[:, : rig.states], rig.center[: rig.states]
        own[:] = np.where(found > _NEAR * own, (_FARTHEST + _ROOM) * own, own)
        self._ramp = Ramp(rig.output @ state, rules.parking_rate / 2, index)
        self._target = rig.output @ (center + _INSIDE * (state - center))
        return system.limit_levels(*shares)

    def reference(self, index: int, horizon: int) -> Array:
        """(horizon + 1, outputs): the way from where the rig is to within its limits."""
        return self._ramp.limited(np.tile(self._target, (horizon + 1, 1)), index)
