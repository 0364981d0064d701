"""The runtime's pilot, which answers ahead of a supervisor: as that supervisor sees it, and as Python hosts it."""

import abc
import math
import threading
from collections import deque
from collections.abc import Callable

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.orders import Ending, OrderHead, Served, law_of, sealed_order
from dampc_ros.feedback.runtime.block import Block, new_block
from dampc_ros.feedback.runtime.layout import C


class Pilot(abc.ABC):
    """For the supervisor's thread: `take` the journal's entries, and give orders. An order may take a while to act.

    Args:
        places: (states,), where the pilot finds each in its readings; negative if nowhere.
        ending: until that is set again.

    Attributes:
        is_engaged: it commands by itself, or has been told to.
        law: the number of the order that brought the newest.
        is_astray: it has heard that order, and does not go by it.
        wake_at: the sample that the supervisor waits for.
    """

    stands_in = False  # it is safe alone, so the rig is left to it whenever the supervisor cannot go on
    transit = 0.0  # seconds, for an entry to come and an order to go

    def __init__(self, places: Array, ending: Ending) -> None:
        self.places, self.ending, self.session = places, ending, 1.0
        self.journal: deque[Served] = deque()
        self.is_engaged = self.is_astray = False
        self.law, self.wake_at = 0.0, math.inf
        self._taken, self._number, self._turned = 0, 0.0, 0.0  # the last: the newest order that is no policy

    @abc.abstractmethod
    def _give(self, order: Array) -> None: ...

    @abc.abstractmethod
    def time_if_idle(self) -> float | None:
        """The time, if the journal is empty. No entry to come is older."""

    def take(self) -> Served:
        """The oldest entry."""
        served = self.journal.popleft()
        self._taken, self._number = served.number + 1, max(self._number, served.heard)
        if served.heard >= self._turned:
            self.is_engaged, self.is_astray = served.outcome is not None, served.law != self.law
        return served

    def _order(self, kind: int, patience: float, *parts: Array) -> None:
        self._number += 1
        if kind != C.POLICY:
            self._turned, self.is_astray = self._number, False
        head = OrderHead(self.session, self._number, kind, self._taken, self.law, patience)
        self._give(sealed_order(head, self.ending, *parts))

    def engage(self, estimator: Block, follower: Block, patience: float) -> None:
        """Go on from copies of the supervisor's blocks, which have had all that was taken from the journal.

        So many seconds of `patience` after a sample was measured, the next is overdue.
        """
        # While the supervisor takes each reading in hand, the residual's bounds do not hold yet.
        law = law_of(estimator, follower, self.places, estimator.checks and estimator.is_trusted)
        self._order(C.ENGAGE, patience, *law)
        self.law, self.is_engaged = self._number, True

    def hand_over(self, policy: Array) -> None:
        """The journal shows what came of it."""
        if self.law:
            self._order(C.POLICY, 0.0, policy)

    @abc.abstractmethod
    def release(self) -> None:
        """The supervisor commands from now on."""


class PilotHost:
    """The memory of a compiled pilot, and of its law. `block` has its fields and functions."""

    def __init__(self, signals: int, inputs: int) -> None:
        self.block = new_block("pilot", {"signals": signals, "inputs": inputs})
        self.block.start(1.0)
        self._law: Array | None = None

    def obey(self, order: Array, now: float) -> int:
        """Returns `C.ACCEPTED`, or the flaw for which it changed nothing. It may keep `order`, and write in it."""
        block, whole = self.block, (order.ctypes.data, len(order))
        flaw = int(block.check_order(*whole) or block.obey(*whole, now))
        if not flaw and order[C.KIND] in (C.ENGAGE, C.STAND_BY):
            self._law = order
        return flaw


class LocalPilot(Pilot):
    """In the supervisor's own process, where an order acts at once. Let any thread `serve` each reading.

    Args:
        send: gives a command to the rig.
        clock: the host's.
    """

    def __init__(self, states: int, inputs: int, send: Callable[[Array], None], clock: Callable[[], float]) -> None:
        super().__init__(np.arange(float(states)), Ending(np.zeros(inputs)))
        self._send, self._clock, self._lock = send, clock, threading.Lock()
        self._host = PilotHost(states, inputs)

    def _give(self, order: Array) -> None:
        with self._lock:
            self._host.obey(order, self._clock())

    def release(self) -> None:
        """Once this has returned, it sends nothing more, however far behind the supervisor is."""
        if self.is_engaged or self.law:
            self._turned = self._number = self._number + 1
            with self._lock:
                self._host.block.start(self.session)
                self._host.block.heard, self.is_engaged, self.law = self._number, False, 0.0

    def time_if_idle(self) -> float | None:
        with self._lock:
            return None if self.journal else self._clock()

    @property
    def overdue_at(self) -> float:
        """When to `serve` with no reading, unless one comes first."""
        return float(self._host.block.due)

    def serve(self, reading: Array | None, stamp: float = math.nan, skew: float = 0.0) -> bool:
        """Returns whether the supervisor should look at the journal now."""
        with self._lock:
            block, now = self._host.block, self._clock()
            if reading is not None:
                block.given[:] = reading
            number, source, command = block.written, block.serve(stamp, now), block.command.copy()
            if source:
                self._send(command)
            elif reading is None:
                return False
            head = block.journal[number % C.ENTRIES, : C.ENTRY].tolist()
            head[C.LATENCY] = self._clock() - now
            self.journal.append(served := Served.of(self.session, number, head, reading, command, skew))
            is_usual = head[C.INDEX] < self.wake_at if served.is_answer else served.outcome in (C.NOTHING, C.BELIEVED)
            return bool(head[C.IS_NEWS] or source == C.BLIND or not is_usual)
