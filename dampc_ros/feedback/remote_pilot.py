"""A pilot in another process, such as the ros2_control plug-in, as its supervisor sees it. Needs no ROS."""

import math
from collections.abc import Callable

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.orders import Ending, Served, law_of
from dampc_ros.feedback.pilot import Pilot
from dampc_ros.feedback.runtime.block import Block
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.model.description import Description


class RemotePilot(Pilot):
    """Every command goes through it. Whenever one is overdue, it takes over by the last law that it was given.

    Args:
        rig: the plant.
        safe_command: (inputs,), if that is the same wherever the rig is.
        send: takes an order there.

    Attributes:
        patience: the seconds for which a command of the supervisor's holds.
        problem: why no entries come, if that is known. Any thread may set it.
    """

    stands_in, transit = True, 0.015

    def __init__(self, rig: Description, safe_command: Array | None, send: Callable[[Array], None]) -> None:
        super().__init__(
            np.full(rig.states, -1.0), Ending(np.full(rig.inputs, np.nan) if safe_command is None else safe_command)
        )
        self._inputs, self._send, self._is_slow = rig.inputs, send, rig.longest_ages > 0
        self.patience, self.problem = math.inf, ""
        self._time: float | None = None

    def _give(self, order: Array) -> None:
        self._send(order)

    def receive(self, session: float, first: int, entries: Array) -> bool:
        """Any thread may call this with (any, entry) rows of the journal. Returns whether to look at them now.

        A reading counts as none if any part is not finite, but for a slow sensor's.
        """
        is_read = self.places >= 0
        readings = np.where(is_read, entries[:, C.ENTRY + self.places.astype(int)], np.nan)
        are_whole = ((np.isfinite(readings) == is_read) | self._is_slow).all(axis=1).tolist()
        rows = zip(entries[:, : C.ENTRY].tolist(), readings, entries[:, -self._inputs :], are_whole, strict=True)
        self.journal.extend(
            Served.of(session, number, head, reading if is_whole else None, command, 0.0)
            for number, (head, reading, command, is_whole) in enumerate(rows, start=first)
        )
        is_usual = self.is_engaged and entries[-1, C.SOURCE] != C.BLIND and entries[-1, C.INDEX] < self.wake_at
        return bool(entries[:, C.IS_NEWS].any() or not is_usual)

    def take(self) -> Served:
        if self.journal[0].session != self.session:
            self.session, self.law, self._turned = self.journal[0].session, 0.0, 0.0
        served = super().take()
        self._time = served.now
        return served

    def time_if_idle(self) -> float | None:
        return None if self.journal else self._time

    def command(self, command: Array, is_standing: bool) -> None:
        """One that `is_standing` holds for ever. Any other is dropped if the next is overdue when it arrives."""
        if is_standing or np.isnan(self.ending.command).any():
            self.ending = Ending(command)
        self._order(C.COMMAND, math.inf if is_standing else self.patience, command)
        self.is_engaged, self.law = False, self.law * (not is_standing)

    def release(self) -> None:
        if self.is_engaged:
            self._order(C.RELEASE, self.patience)
            self.is_engaged = False

    def stand_by(self, estimator: Block, follower: Block, looks_away: bool) -> None:
        """As `engage`, for when a command is overdue. If it `looks_away`, it goes by the plan alone."""
        places = np.full(len(self.places), -1.0) if looks_away else self.places
        self._order(C.STAND_BY, self.patience, *law_of(estimator, follower, places, estimator.checks))
        self.law = self._number
