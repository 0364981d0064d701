"""Commands for a rig that is not seen: those that the last plan expects to give, and then an easing to the safe one."""

import math
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.safe_command import SafeCommand, gentle_time
from dampc_ros.model.description import Description

_SHORTEST_AMENDS = 0.5  # of a sample
_LONGEST_AMENDED = 3  # samples: after a longer pause, the rig is not where the plan expects it anyway
_RIDE_OUT = 25  # samples for which a move goes on by its plan in any case, as the readings may well come back
_MOVE = 0.1  # of a limit
_FIRST_STEP = 0.35  # of the way to the safe command: an arm that is held above the horizontal must tip downwards


class BlindRun:
    """The controller plays it when the readings stop, and the watchdog when the controller does."""

    def __init__(self, rig: Description, states: Array, commands: Array, safe: SafeCommand) -> None:
        """Row 0 of `states` and `commands` is the last sample that was answered. Their last row is at rest."""
        self.states, self.commands, self._safe = states, commands, safe
        self._rig, self._easing = rig, math.ceil(gentle_time(rig) / rig.sample_time)
        self._verdict = -1, True  # the row last asked about, and whether the rig would overrun from it
        self.samples = 0  # whole ones since row 0, at the last command
        self._time = 1.0  # samples since row 0
        self._excess = np.zeros(rig.inputs)  # the impulse given too much by then

    def advance(self, samples: float, acting: Array) -> Array:
        """The command for so many `samples` after row 0. `acting` has been on since the last call.

        It takes a while to see that a sample is missing, so the old command acts too long. This one makes up for that.
        """
        samples = max(samples, self._time)
        self._time = max(self._time, samples - _LONGEST_AMENDED)
        while self._time < samples:
            self.samples, until = int(self._time), min(int(self._time) + 1, samples)
            self._excess, self._time = self._excess + (acting - self._planned) * (until - self._time), until
        self.samples = int(samples)
        return self._planned - self._excess / max(1 - samples % 1, _SHORTEST_AMENDS)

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
    def _ending(self) -> tuple[Array, float]:
        """The command that it eases to, and the share of the way there that it takes at once."""
        safe, rest = self._safe, self.states[-1, : self._rig.states]
        place = safe.resting_place(rest) if safe.fixed is None else None
        return safe.at(rest if place is None else place), 0.0 if safe.holds_by_itself(rest) else _FIRST_STEP

    @property
    def safe_command(self) -> Array:
        """For a rig that is let go now."""
        return self._ending[0] if self._eased else self._safe.at(self.state[: self._rig.states])

    @property
    def _planned(self) -> Array:
        last = self.commands[self._row]
        if not self._eased:
            return last
        end, at_once = self._ending
        return last + (at_once + (1 - at_once) * (1 - math.cos(math.pi * self._eased)) / 2) * (end - last)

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
