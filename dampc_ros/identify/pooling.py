"""Samples that are too short to show much of a force, taken several at a time as one long sample.

The input of such a *pool* is anything between the least and the most of the commands that may have acted in it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.identify.evidence import Evidence
from dampc_ros.identify.lateness import Lateness
from dampc_ros.model.description import VIOLATION, Description
from dampc_ros.model.timing import JITTER_MARGIN, MOST_JITTER, Timing


class Stretch(NamedTuple):
    """Samples in a row, in the units of the rig file."""

    first: int  # its index
    rows: Array  # (samples, 1 + n + m): each one's stamp, its state, and the command that acts from then on
    late: int  # the most samples for which a command before may have acted on
    skew: float  # seconds: the most between the parts of a state
    pool: int  # how many of them are best taken as one


class Pools:
    """For an observed rig. One with a discrete model, or with a bound on a sample's step, has pools of one sample."""

    def __init__(self, rig: Description, size: int) -> None:
        self._rig, self._size = rig, size if rig.continuous and not rig.disturbance.offsets.any() else 1
        self._seconds = self._size * rig.sample_time
        coarse = replace(rig, sample_time=self._seconds, timing=Timing(self._seconds))
        self.evidence = Evidence(estimation_of(coarse), for_learning=True)
        self.change = np.zeros(rig.states)  # of the state, in the newest pool
        self._rows, self._next, self._done = np.zeros((0, 1 + rig.states + rig.inputs)), 0, 0

    def add(self, stretch: Stretch) -> bool:
        """Gives each pool that it completes to the `evidence`. Returns whether the last of those was sound."""
        if stretch.first != self._next:
            self._rows, self._done = self._rows[:0], 0
            self.evidence.interrupt()
        rows, self._next = np.vstack([self._rows, stretch.rows]), stretch.first + len(stretch.rows)
        start, is_sound = max(self._done, stretch.late), False
        while start + self._size < len(rows):
            pool = rows[start - stretch.late : start + self._size + 1]
            if not (is_sound := self._add_pool(pool[stretch.late :], pool[:-1, 1 + self._rig.states :], stretch.skew)):
                self.evidence.interrupt()
            start += self._size
        kept = max(min(start, len(rows)) - stretch.late, 0)
        self._rows, self._done = rows[kept:], start - kept
        return is_sound

    def _add_pool(self, rows: Array, commands: Array, skew: float) -> bool:
        rig, states = self._rig, rows[:, 1 : 1 + self._rig.states]
        jitter = abs(rows[-1, 0] - rows[0, 0] - self._seconds) + 2 * skew
        if not jitter <= MOST_JITTER * self._seconds or rig.load(rows[:, 1:]).max() > 1 + VIOLATION:
            return False
        slack = JITTER_MARGIN * jitter / rig.sample_time * np.abs(np.diff(states, axis=0)).max(axis=0)
        least, width = commands.min(axis=0), np.ptp(commands, axis=0)
        if not rig.physics.is_linear:  # those windows allow for an error of either sign
            least, width = least + width / 2, width / 2
        self.evidence.add(states[0], least, states[-1], slack, Lateness(self._seconds, slack, width))
        self.change = states[-1] - states[0]
        return True
