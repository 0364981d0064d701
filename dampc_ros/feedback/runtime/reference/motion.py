"""The plant's motion with no unknown force: by matrices if it is linear, and otherwise by a tape of its equations."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.runtime.layout import OPERATIONS, C

_BINARY = {"ADD": np.add, "SUB": np.subtract, "MUL": np.multiply, "DIV": np.divide, "POW": np.power}
_BINARY |= {"CONSTPOW": np.power, "FMIN": np.fmin, "FMAX": np.fmax, "COPYSIGN": np.copysign, "LE": np.less_equal}
_UNARY: dict[str, Any] = {"NEG": np.negative, "TWICE": lambda a: 2 * a, "SQ": np.square, "INV": np.reciprocal}
_UNARY |= {"ATAN": np.arctan}


def _operation(name: str) -> Callable[[Any, Any], Any]:
    return _BINARY.get(name) or (lambda a, _: (_UNARY.get(name) or getattr(np, name.lower()))(a))


_OPERATIONS = list(map(_operation, OPERATIONS))


def advanced(e: Any, point: Array, ticks: float, guess: int, rates: Array) -> Array:
    """`point` so many `ticks` later, for that row of the `guesses`, and with the (states,) `rates` added."""
    point, work = point.copy(), e.work
    if e.instructions:
        count = max(math.ceil(ticks * e.tick / e.longest_step - 1e-9), 1)
        for _ in range(count):
            given = np.concatenate([point, e.guesses[guess], rates, (ticks * e.tick / count,)])
            work[: len(given)] = given
            with np.errstate(all="ignore"):
                for place, (operation, a, b) in enumerate(e.tape.tolist(), start=e.slots):
                    work[place] = _OPERATIONS[operation](work[a], work[b])
            point[: e.plant] = work[e.results]
        return point
    while ticks > 0:  # a discrete model is joined up by straight lines
        level = min(int(ticks).bit_length(), e.levels) - 1
        share, ticks = (min(ticks / C.TICKS, 1), ticks - C.TICKS) if e.is_discrete else (1, ticks - 2**level)
        point[: e.plant] = share * (e.flows[level] @ np.append(point, rates)) + (1 - share) * point[: e.plant]
    return point
