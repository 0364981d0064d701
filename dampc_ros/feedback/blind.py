"""Commands for a rig that is not seen: those that the last plan expects to give, and then an easing to the safe one."""

import math
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback import follower
from dampc_ros.feedback.orders import Ending
from dampc_ros.feedback.runtime.block import Block
from dampc_ros.feedback.safe_command import SafeCommand, gentle_time
from dampc_ros.model.description import Description

_RIDE_OUT = 25  # samples for which a move goes on by its plan in any case, as the readings may well come back
_MOVE = 0.1  # of a limit
_FIRST_STEP = 0.35  # of the way to the safe command: an arm that is held above the horizontal must tip downwards


def _easing(rig: Description) -> int:
    return math.ceil(gentle_time(rig) / rig.sample_time)


def ending_at(rig: Description, safe: SafeCommand, rest: Array) -> Ending:
    """Of a run with no readings, whose plan comes to `rest` at this (n,) state."""
    place = safe.resting_place(rest) if safe.fixed is None else None
    at_once = 0.0 if safe.holds_by_itself(rest) else _FIRST_STEP
    return Ending(safe.at(rest if place is None else place), at_once, _easing(rig))


class BlindRun:
    """The controller plays it when the readings stop, and the watchdog when the controller does."""

    def __init__(self, rig: Description, states: Array, commands: Array, safe: SafeCommand) -> None:
        """Row 0 of `states` and `commands` is the last sample that was answered. Their last row is at rest."""
        self.states, self.commands, self._safe = states, commands, safe
        self._rig, self._easing = rig, _easing(rig)
        self._verdict = -1, True  # the row last asked about, and whether the rig would overrun from it
        self.samples = 0  # whole ones since row 0, at the last command

    @cached_property
    def runtime(self) -> Block:
        """It has answered row 0 of the course, which is its policy."""
        rig, commands, n = self._rig, self.commands, self._rig.states
        runtime = follower.follower_for(rig, len(commands))
        rows = np.hstack([commands, commands, self.states[:, :n], self.states[:, :n]])
        follower.begin(runtime, 0, np.array([rig.lower[n:], rig.upper[n:]]), rows)
        runtime.answer(0)
        runtime.sent(0.0)
        runtime.easing = self._easing
        return runtime

    def advance(self, samples: float, acting: Array) -> Array:
        """The command for so many `samples` after row 0. `acting` has been on since the last call."""
        runtime = self.runtime
        self.samples, runtime.last_input[:] = int(max(samples, runtime.blind_time)), acting
        if self._eased:
            runtime.ending[:], runtime.at_once, _ = self._ending
        runtime.go_blind(samples)
        return np.array(runtime.command)

    @property
    def _row(self) -> int:
        return min(self.samples, len(self.commands) - 1)

    @property
    def _eased(self) -> float:
        """The share of the time from the plan's last command to the safe one."""
        return min((self.samples - self._row) / self._easing, 1.0)

    @property
    def state(self) -> Array:
        """Where the plan expects the rig now."""
        return self.states[self._row]

    @cached_property
    def _ending(self) -> Ending:
        return ending_at(self._rig, self._safe, self.states[-1, : self._rig.states])

    @property
    def safe_command(self) -> Array:
        """For a rig that is let go now."""
        return self._ending.command if self._eased else self._safe.at(self.state[: self._rig.states])

    @cached_property
    def _is_a_move(self) -> bool:
        n = self._rig.states
        return bool((np.ptp(self.states[:, :n], axis=0) > _MOVE * self._rig.scale[:n]).any())

    def is_needed(self) -> bool:
        """Whether the rig is not to be let go yet."""
        if self.samples < _RIDE_OUT and self._is_a_move:
            return True
        if self._verdict[0] != self._row:
            self._verdict = self._row, self._safe.would_overrun(self.state[: self._rig.states])
        return self._verdict[1] and self._eased < 1
