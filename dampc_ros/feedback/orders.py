"""What passes between a supervisor and its pilot, as runtime/pilot.def has it: orders, and the journal's entries."""

import math
import zlib
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.runtime.block import Block
from dampc_ros.feedback.runtime.layout import C


class Served(NamedTuple):
    """An entry: a reading, or the want of one, and what came of it. Times are in seconds, and values physical."""

    session: float
    number: int
    reading: Array | None
    stamp: float
    now: float
    skew: float
    outcome: int | None  # of the estimator; None if the pilot was not engaged
    command: Array | None  # if the pilot gave one of its own
    is_answer: bool  # that was the law's, for this very reading. Any other was blind
    serial: float  # of the policy in force
    latency: float  # from `now` until the command had left
    law: float  # the number of the order that brought it
    heard: float  # that of the newest order

    @classmethod
    def of(
        cls, session: float, number: int, head: list[float], reading: Array | None, command: Array, skew: float
    ) -> "Served":
        """From the parts of an entry."""
        outcome, source = head[C.OUTCOME], head[C.SOURCE]
        return cls(
            session,
            number,
            reading,
            head[C.STAMP],
            head[C.NOW],
            skew,
            None if math.isnan(outcome) else int(outcome),
            command if source in (C.ANSWERED, C.BLIND) else None,
            source == C.ANSWERED,
            head[C.IN_FORCE],
            head[C.LATENCY],
            head[C.LAW],
            head[C.HEARD],
        )


class Ending(NamedTuple):
    """How a run with no readings ends, as follower.def has it."""

    command: Array  # (m,): the safe one
    at_once: float = 0.0
    easing: float = math.inf


class OrderHead(NamedTuple):
    """As constants.def has it."""

    session: float
    number: float
    kind: int
    taken: int
    for_law: float
    patience: float


def sealed_order(head: OrderHead, ending: Ending, *parts: Array) -> Array:
    """`parts` are what its kind needs."""
    order = np.concatenate([(0.0, *head, ending.at_once, ending.easing), ending.command, *parts])
    order[C.CHECKSUM] = zlib.adler32(order[1:].data)
    return order


def law_of(estimator: Block, follower: Block, places: Array, checks: bool) -> tuple[Array, ...]:
    """The parts of an order that brings a law. Its estimator takes each usual reading, and `checks` it or not."""
    memory = estimator.memory.copy()
    copied = type(estimator).from_buffer(memory.data)
    copied.checks, copied.is_trusted = checks, True
    return follower.memory, memory, places
