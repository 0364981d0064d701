"""The hand-over of a policy, its law at each sample, and its course when there are no readings."""

import math
import zlib
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.model.scaling import to_scaled

_SHORTEST_AMENDS = 0.5  # of a sample
_ROUNDING = 1e-9  # of a limit


def _before_rows(f: Any) -> int:
    return int(C.HEAD + 2 * (f.inputs + f.states + f.past))


def row_at(f: Any, age: float) -> list[Array]:
    """Of the policy in force: the offset, the input, and the least and the most of each estimate."""
    policy, size = f.policies[f.in_force], 2 * (f.inputs + f.states)
    first = _before_rows(f) + size * int(max(min(age, policy[C.ROWS] - 1), 0))
    return np.split(policy[first : first + size], [f.inputs, 2 * f.inputs, size - f.states])


def hand_over(f: Any, length: int) -> Any:
    """Of the policy in `given`. Unless it is accepted, nothing changes. If it is, it replaces any other that waits."""
    given = f.given[:length]
    if not (C.HEAD <= length <= f.room and given[C.CHECKSUM] == zlib.adler32(given[1:]) and np.isfinite(given).all()):
        return C.DAMAGED
    rows = given[C.ROWS]
    flaws = {
        C.FOR_ANOTHER_RIG: given[C.RIG] != f.rig,
        C.DAMAGED: rows < 1 or rows % 1 or length != _before_rows(f) + 2 * rows * (f.inputs + f.states),
        C.REPEATED: given[C.SERIAL] <= f.newest,
        C.LATE: given[C.FIRST] <= f.index,
        C.AFTER_ANOTHER_POLICY: given[C.FOLLOWS] not in (0, f.policies[f.in_force, C.SERIAL]),
    }
    if not any(flaws.values()):
        f.policies[1 - f.in_force, :length], f.newest, f.is_waiting = given, given[C.SERIAL], True
    return next(filter(flaws.get, flaws), C.ACCEPTED)


def _remember(f: Any) -> None:
    f.point[f.states : -f.inputs] = f.remembering @ f.point


def _move_on_to(f: Any, index: int) -> None:
    f.point[-f.inputs :] = f.last_input
    if missed := index - f.index - f.is_answered:
        f.unbroken_since, f.is_proved = index, False
    for _ in range(min(missed, C.LONGEST_GAP)):
        _remember(f)
    f.index, f.is_answered = index, False


def _take_up_what_is_due(f: Any) -> None:
    """A policy is proved from within its entry, if the law that it follows has acted at each sample that it counts on.

    From outside its entry, it takes effect only if the one in force is not proved either.
    """
    waiting, whole = f.policies[1 - f.in_force], f.point[: -f.inputs]
    least, most = waiting[C.HEAD + 2 * f.inputs : _before_rows(f)].reshape(2, -1)
    may_enter = bool(((least <= whole) & (whole <= most)).all())
    if f.is_waiting and waiting[C.FIRST] == f.index and (may_enter or not f.is_proved):
        f.is_proved, f.in_force = bool(may_enter and waiting[C.SINCE] >= f.unbroken_since), 1 - f.in_force
    f.is_waiting = bool(f.is_waiting and waiting[C.FIRST] > f.index)


def _give(f: Any, wanted: Array) -> Array:
    """Makes `wanted` the command, as far as the limits allow. Returns that, scaled."""
    m, last = f.inputs, f.last_input
    least, most = f.policies[f.in_force, C.HEAD : C.HEAD + 2 * m].reshape(2, m)
    f.point[-m:] = wanted.clip(least, most).clip(last - f.largest_change, last + f.largest_change)
    f.command[:] = f.center[-m:] + f.scale[-m:] * f.point[-m:]
    return f.point[-m:]


def answer(f: Any, index: int) -> Any:
    """Works out the `command` for `state`. Returns its standing. It may be asked again."""
    if index != f.index:
        _move_on_to(f, index)
    n = f.states
    f.point[:n] = state = to_scaled(f.state, f.center[:n], f.scale[:n])
    _take_up_what_is_due(f)
    offset, _, lower, upper = row_at(f, index - f.policies[f.in_force, C.FIRST])
    f.point[:n] = np.where(np.isnan(state), (lower + upper) / 2, state)
    wanted = offset + f.gain @ f.point[: -f.inputs]
    if (_give(f, wanted) != wanted).any() or np.isnan(state).any():
        f.is_proved, f.unbroken_since = False, index + 1
    f.is_proved &= (is_inside := bool(((lower <= state) & (state <= upper)).all()))
    return f.is_proved * C.PROVED | is_inside * C.INSIDE


def overrule(f: Any) -> None:
    """The rig got `command`: for this sample if that is not `sent` yet, and otherwise since."""
    m = f.inputs
    f.last_input[:] = f.point[-m:] = to_scaled(f.command, f.center[-m:], f.scale[-m:])
    f.is_proved, f.unbroken_since = False, f.index + 1 + f.is_answered


def answer_as_given(f: Any, index: int, serial: float) -> Any:
    """Another follower has answered with `command`, by the policy with that `serial`. Only the same can be proved."""
    given = f.command.copy()
    if serial != f.newest and f.policies[1 - f.in_force, C.FIRST] == index:
        f.is_waiting = False  # it came too late for the other
    standing = answer(f, index)
    is_same = (np.abs(f.command - given) <= _ROUNDING * f.scale[-f.inputs :]).all()
    if is_same and f.policies[f.in_force, C.SERIAL] == serial:
        return standing
    f.command[:] = given
    overrule(f)
    return standing & C.INSIDE | C.OVERRULED


def sent(f: Any, stamp: float) -> None:
    """That command has gone out."""
    f.answers[f.answers_written % C.JOURNAL], f.last_input[:] = (stamp, *f.point), f.point[-f.inputs :]
    _remember(f)
    f.answers_written, f.is_answered = f.answers_written + 1, True
    f.blind_time, f.excess[:] = f.index + 1 - f.policies[f.in_force, C.FIRST], 0.0


def _planned(f: Any, age: float) -> Array:
    policy = f.policies[f.in_force]
    steered = max(policy[C.ROWS], f.index + 1 - policy[C.FIRST])
    last, eased = row_at(f, age)[1], (math.floor(age) + 1 - steered) / f.easing
    share = f.at_once + (1 - f.at_once) * (1 - math.cos(math.pi * min(eased, 1))) / 2
    return last + share * (f.ending - last) if eased > 0 else last


def go_blind(f: Any, age: float) -> None:
    """The `command` for so many samples after the policy's first, which is taken to be sent.

    It takes a while to see that a sample is missing, so the last command acts too long. This one makes up for that.
    """
    age = max(age, f.blind_time)
    time = max(f.blind_time, age - C.LONGEST_AMENDED)
    while (until := min(math.floor(time) + 1, age)) > time:
        f.excess += (f.last_input - _planned(f, time)) * (until - time)
        time = until
    f.last_input[:] = _give(f, _planned(f, age) - f.excess / max(math.floor(age) + 1 - age, _SHORTEST_AMENDS))
    f.blind_time, f.is_proved, f.unbroken_since = age, False, f.index + 2
