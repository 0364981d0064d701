"""The runtime, as a host runs it ahead of a supervisor: it answers at once, and leaves a journal of what it did."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from dampc_ros.arrays import Array
from dampc_ros.feedback import follower
from dampc_ros.feedback.runtime.block import Block
from dampc_ros.feedback.runtime.layout import C


class Served(NamedTuple):
    """A reading, or the want of one, and what came of it. Times are in seconds, and values physical."""

    reading: Array | None
    stamp: float
    now: float
    skew: float = 0.0
    outcome: int | None = None  # of the estimator; None if the pilot was not engaged
    command: Array | None = None
    serial: int = 0  # of the policy in force
    latency: float = 0.0  # from the stamp until the command had left

    @property
    def is_answer(self) -> bool:
        """Whether it was a sample. Any other command was blind."""
        return self.outcome == C.SAMPLE and self.command is not None


class Pilot:
    """Let it `serve` each reading. While it is engaged, it commands by itself. Any thread may call any method.

    Args:
        send: gives a command to the rig.
        clock: the host's.

    Attributes:
        journal: its supervisor takes from the left.
        wake_at: the sample that the supervisor waits for.
    """

    def __init__(self, send: Callable[[Array], None], clock: Callable[[], float]) -> None:
        self._send, self._clock, self._lock = send, clock, threading.Lock()
        self.journal: deque[Served] = deque()
        self.is_engaged, self.wake_at = False, math.inf
        self._blocks: tuple[Block, Block] | None = None
        self._sources: tuple[Block, Block] | None = None  # of which those are copies
        self._patience, self._standing, self._blind = math.inf, 0, 0  # the last: samples since one was answered

    def engage(self, estimator: Block, law: Block, patience: float) -> None:
        """Go on from copies of the supervisor's blocks, which have had all that is no longer in the journal.

        So many seconds of `patience` after a sample was measured, the next is overdue.
        """
        sources, blocks = self._sources, self._blocks
        if not (blocks and sources and sources[0] is estimator and sources[1] is law):
            blocks = estimator.like(), law.like()
        with self._lock:
            self._blocks, self._sources, self._patience, self._blind = blocks, (estimator, law), patience, 0
            for own, source in zip(blocks, self._sources, strict=True):
                own.overwrite(source)
            # While the supervisor takes each reading in hand, the residual's bounds do not hold yet.
            blocks[0].fill(checks=estimator.checks and estimator.is_trusted, is_trusted=True)
            for place, served in enumerate(list(self.journal)):
                self.journal[place] = self._repeated(served, *blocks)
            self.is_engaged = True

    @staticmethod
    def _repeated(served: Served, estimator: Block, law: Block) -> Served:
        outcome = C.NOTHING
        if served.reading is not None:
            estimator.given[:] = served.reading
            outcome = estimator.read(served.stamp, served.now)
        if served.command is None:
            return served._replace(outcome=outcome)
        if served.is_answer and outcome == C.SAMPLE:
            law.state[:] = estimator.state
            follower.answer_as_given(law, estimator.index, served.command, served.serial)
            law.sent(estimator.stamp)
        else:
            law.command[:] = served.command
            law.overrule()
        estimator.command[:] = served.command
        estimator.commanded(math.nan if served.is_answer else served.now)
        return served

    def hand_over(self, policy: Array) -> None:
        """The journal shows what came of it."""
        with self._lock:
            if self.is_engaged and self._blocks:
                follower.hand_over(self._blocks[1], policy)

    def release(self) -> None:
        """Once this has returned, it sends nothing more."""
        with self._lock:
            self.is_engaged = False

    @property
    def overdue_at(self) -> float:
        """When to `serve` with no reading, unless one comes first."""
        if not (self.is_engaged and (blocks := self._blocks)):
            return math.inf
        return float(blocks[0].measured + max(self._patience, (self._blind + 1) * blocks[0].sample_time))

    def time_if_idle(self) -> float | None:
        """The time, if the journal is empty. No entry to come is older."""
        with self._lock:
            return None if self.journal else self._clock()

    def serve(self, reading: Array | None, stamp: float = math.nan, skew: float = 0.0) -> bool:
        """Returns whether the supervisor should look at the journal now."""
        with self._lock:
            now = self._clock()
            if not (self.is_engaged and self._blocks):
                if reading is not None:
                    self.journal.append(Served(reading, stamp, now, skew))
                return reading is not None
            (estimator, law), outcome, before = self._blocks, C.NOTHING, self._standing
            if reading is not None:
                estimator.given[:] = reading
                outcome = estimator.read(stamp, now)
            if outcome == C.SAMPLE:
                law.state[:] = estimator.state
                self._standing, self._blind = law.answer(estimator.index), 0
                law.sent(estimator.stamp)
            elif now >= self.overdue_at:
                samples = max((now - estimator.measured) / estimator.sample_time, self._blind + 1)
                law.go_blind(law.index - law.policies[law.in_force, C.FIRST] + samples)
                self._standing, self._blind = 0, int(samples)
            else:
                if reading is not None:
                    self.journal.append(Served(reading, stamp, now, skew, outcome))
                return bool(outcome == C.UNUSUAL)
            self._send(command := law.command.copy())
            estimator.command[:], latency = command, self._clock() - estimator.measured
            estimator.commanded(math.nan if outcome == C.SAMPLE else now)
            self.journal.append(Served(reading, stamp, now, skew, outcome, command, follower.serial(law), latency))
            is_amiss = outcome != C.SAMPLE or latency > self._patience - estimator.sample_time
            return bool(is_amiss or self._standing != before or estimator.index >= self.wake_at)
