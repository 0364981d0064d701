"""The runtime's follower for a rig, and policies in the form that it takes. Scaled units."""

import zlib
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.runtime.block import Block, new_block
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.model.description import Description
from dampc_ros.model.system import System

_ANYWHERE = np.array([[-1e300], [1e300]])


class Head(NamedTuple):
    """As constants.def has it."""

    serial: int
    follows: int
    since: int
    first: int


def follower_for(rig: Description, rows: int, system: System | None = None, gain: Array | None = None) -> Block:
    """For policies of up to so many `rows`. With no `system`, its units are the user's, and it has no feedback."""
    n, m = rig.states, rig.inputs
    past = system.states - n if system else 0
    sizes = {"states": n, "past": past, "inputs": m, "room": C.HEAD + 2 * (m + n + past) + 2 * rows * (m + n)}
    block = new_block("follower", sizes)
    block.fill(scale=1.0, largest_change=np.inf, easing=np.inf, is_answered=True)
    if system:
        block.fill(center=system.center, scale=system.scale, gain=gain, remembering=system.dynamics[0, n:])
    if system and rig.input_change is not None:
        block.largest_change[:] = rig.input_change / system.scale[-m:] * (1 - 1e-9)
    tables = (block.center, block.scale, block.gain, block.remembering)
    block.rig = zlib.crc32(b"".join([rig.fingerprint.encode(), *(each.tobytes() for each in tables)]))
    return block


def input_limits(system: System, limits: Array) -> Array:
    """(2, m): the least and the most of each input, at these levels of the system's `limits`."""
    faces = np.flatnonzero(system.on_input_alone)
    return (limits[faces] / system.limits[faces].sum(axis=1)).reshape(2, -1)[::-1]


def sealed(follower: Block, head: Head, input_limits: Array, rows: Array, entry: Array | None = None) -> Array:
    """A policy for `follower`, as follower.def has it. `input_limits` are (2, m). With no `entry`, any will do."""
    entry = _ANYWHERE.repeat(follower.states + follower.past, axis=1) if entry is None else entry
    policy = np.concatenate([(0.0, follower.rig, *head, len(rows)), input_limits, entry, rows], axis=None)
    policy[C.CHECKSUM] = zlib.adler32(policy[1:].data)
    return policy


def hand_over(follower: Block, policy: Array) -> int:
    """What came of it: `C.ACCEPTED`, or the flaw for which it changed nothing."""
    follower.given[: len(policy)] = policy[: follower.room]
    return int(follower.hand_over(len(policy)))


def begin(follower: Block, first: int, input_limits: Array, rows: Array) -> None:
    """Have a policy take effect at the sample `first`, which comes next, whatever went before. The caller vouches."""
    follower.fill(index=first - 1, is_answered=True, unbroken_since=first, is_proved=False, is_waiting=False)
    head = Head(int(follower.newest) + 1, 0, first, first)
    if hand_over(follower, sealed(follower, head, input_limits, rows)) != C.ACCEPTED:
        raise RuntimeError("the runtime has refused a policy")


def serial(follower: Block) -> int:
    """Of the policy in force."""
    return int(follower.policies[follower.in_force, C.SERIAL])
