"""Proved bounds on a CasADi expression over a box, by interval arithmetic on the cells of a grid."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array

_CELLS = 4096  # in all, however many variables there are
_OUTWARD = 1e-12  # of a result's size: far more than rounding can have taken from it


class Interval(NamedTuple):
    """Either end may be infinite. Both have an entry for each cell, or are single numbers."""

    lower: Any
    upper: Any

    @property
    def middle(self) -> Any:
        return (self.lower + self.upper) / 2

    @property
    def radius(self) -> Any:
        return (self.upper - self.lower) / 2

    @property
    def size(self) -> Any:
        return np.maximum(-self.lower, self.upper)


def _hull(*values: Array) -> Interval:
    return Interval(np.minimum.reduce(values), np.maximum.reduce(values))


def _unless(is_unknown: np.ndarray, value: Interval) -> Interval:
    return Interval(np.where(is_unknown, -np.inf, value.lower), np.where(is_unknown, np.inf, value.upper))


def _rising(function: Callable[[Array], Array]) -> Callable[[Interval], Interval]:
    return lambda a: Interval(function(a.lower), function(a.upper))


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(a.lower * b.lower, a.lower * b.upper, a.upper * b.lower, a.upper * b.upper)


def _inverse(a: Interval) -> Interval:
    return _unless((a.lower <= 0) & (a.upper >= 0), Interval(1 / a.upper, 1 / a.lower))


def _absolute(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.lower, -a.upper), 0.0), a.size)


def _holds(a: Interval, value: float, period: float) -> np.ndarray:
    """Whether `a` holds `value` plus some multiple of `period`."""
    return np.asarray(np.ceil((a.lower - value) / period - 1e-9) <= (a.upper - value) / period + 1e-9)


def _wave(function: Callable[[Array], Array], crest: float) -> Callable[[Interval], Interval]:
    def enclosure(a: Interval) -> Interval:
        ends = _hull(function(a.lower), function(a.upper))
        has_trough, has_crest = _holds(a, crest + math.pi, math.tau), _holds(a, crest, math.tau)
        return Interval(np.where(has_trough, -1.0, ends.lower), np.where(has_crest, 1.0, ends.upper))

    return enclosure


def _power(a: Interval, b: Interval) -> Interval:
    exponent = float(b.lower[0])
    if not (exponent.is_integer() and (b.lower == exponent).all() and (b.upper == exponent).all()):
        return _unless(a.lower < 0, _hull(a.lower**b.lower, a.lower**b.upper, a.upper**b.lower, a.upper**b.upper))
    base = a if exponent % 2 else _absolute(a)
    whole = Interval(base.lower ** abs(exponent), base.upper ** abs(exponent))
    return _inverse(whole) if exponent < 0 else whole


_RULES: dict[int, Callable[..., Interval]] = {
    ca.OP_ASSIGN: lambda a: a,
    ca.OP_ADD: lambda a, b: Interval(a.lower + b.lower, a.upper + b.upper),
    ca.OP_SUB: lambda a, b: Interval(a.lower - b.upper, a.upper - b.lower),
    ca.OP_NEG: lambda a: Interval(-a.upper, -a.lower),
    ca.OP_TWICE: _rising(lambda value: 2 * value),
    ca.OP_MUL: _product,
    ca.OP_INV: _inverse,
    ca.OP_DIV: lambda a, b: _product(a, _inverse(b)),
    ca.OP_SQ: lambda a: _rising(np.square)(_absolute(a)),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_FABS: _absolute,
    ca.OP_SQRT: _rising(np.sqrt),
    ca.OP_EXP: _rising(np.exp),
    ca.OP_LOG: _rising(np.log),
    ca.OP_TANH: _rising(np.tanh),
    ca.OP_ATAN: _rising(np.arctan),
    ca.OP_SIN: _wave(np.sin, math.pi / 2),
    ca.OP_COS: _wave(np.cos, 0.0),
    ca.OP_TAN: lambda a: _unless(_holds(a, math.pi / 2, math.pi), _rising(np.tan)(a)),
    # Dry friction: at zero, a sign is anything from −1 to 1.
    ca.OP_SIGN: lambda a: Interval(np.where(a.lower > 0, 1.0, -1.0), np.where(a.upper < 0, -1.0, 1.0)),
    ca.OP_FMAX: lambda a, b: Interval(np.maximum(a.lower, b.lower), np.maximum(a.upper, b.upper)),
    ca.OP_LE: lambda a, b: Interval(1.0 * (a.upper <= b.lower), 1.0 * (a.lower <= b.upper)),
    ca.OP_LT: lambda a, b: Interval(1.0 * (a.upper < b.lower), 1.0 * (a.lower < b.upper)),
}


def _evaluated(function: ca.Function, cells: Interval) -> list[Interval]:
    """Each entry of the dense result of `function`, on `cells` of shape (symbols, any)."""
    anything = Interval(*np.full((2, cells.lower.shape[1]), [[-np.inf], [np.inf]]))
    work, results = dict[int, Interval](), [anything] * function.nnz_out(0)
    for step in range(function.n_instructions()):
        operation, sources = function.instruction_id(step), function.instruction_input(step)
        target = function.instruction_output(step)[-1]
        if operation == ca.OP_OUTPUT:
            results[target] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[target] = Interval(cells.lower[sources[1]], cells.upper[sources[1]])
        elif operation == ca.OP_CONST:
            work[target] = Interval(*np.full((2, cells.lower.shape[1]), function.instruction_constant(step)))
        else:
            value = _RULES[operation](*(work[source] for source in sources)) if operation in _RULES else anything
            work[target] = _unless(np.isnan(value.lower) | np.isnan(value.upper), value)
    return results


def can_jump(expression: ca.SX) -> bool:
    """Whether it holds a sign, at which its derivative says nothing of its change."""
    function = ca.Function("expression", ca.symvar(expression), [expression])
    return any(function.instruction_id(step) == ca.OP_SIGN for step in range(function.n_instructions()))


class Cells:
    """The box from `lower` to `upper`, cut into cells along those of the `symbols` that `expression` depends on."""

    def __init__(self, expression: ca.SX, symbols: ca.SX, lower: Array, upper: Array) -> None:
        used = sorted({place for place in range(len(lower)) if ca.depends_on(expression, symbols[place])})
        self._symbols = ca.vertcat(ca.SX(0, 1), *(symbols[place] for place in used))
        is_wide = upper[used] > lower[used]
        counts = np.where(is_wide, max(int(_CELLS ** (1 / max(is_wide.sum(), 1)) + 1e-9), 1), 1)
        places = np.arange(counts.prod()) // np.cumprod([1, *counts[:-1]])[: len(used), None] % counts[:, None]
        ends = [(places + side) / counts[:, None] for side in (0, 1)]
        self._cells = Interval(*(lower[used, None] * (1 - end) + upper[used, None] * end for end in ends))

    def _on(self, cells: Interval, expression: ca.SX) -> list[Interval]:
        with np.errstate(all="ignore"):
            return _evaluated(ca.Function("expression", [self._symbols], [ca.densify(expression)]), cells)

    def bounds(self, expression: ca.SX) -> Interval:
        """Of a scalar `expression` in the same symbols. Plain intervals and the mean value theorem each give some."""
        found = self._on(self._cells, expression)[0]
        if self._symbols.numel() and not can_jump(expression):
            middle = self._on(Interval(self._cells.middle, self._cells.middle), expression)[0]
            slopes = self._on(self._cells, ca.gradient(expression, self._symbols))
            with np.errstate(invalid="ignore"):
                change = sum(slope.size * radius for slope, radius in zip(slopes, self._cells.radius, strict=True))
                found = Interval(
                    np.fmax(found.lower, middle.lower - change), np.fmin(found.upper, middle.upper + change)
                )
        lower, upper = float(found.lower.min()), float(found.upper.max())
        return Interval(lower - _OUTWARD * abs(lower), upper + _OUTWARD * abs(upper))

    def samples(self, expressions: ca.SX) -> Array:
        """(cells, expressions): their values in the middle of each cell. These bound nothing."""
        middles = Interval(self._cells.middle, self._cells.middle)
        with np.errstate(invalid="ignore"):
            return np.column_stack([value.middle for value in self._on(middles, expressions)])


def bounds(expression: ca.SX, symbols: ca.SX, lower: Array, upper: Array) -> Interval:
    """Of a scalar `expression`, while the `symbols` are between `lower` and `upper`."""
    return Cells(expression, symbols, lower, upper).bounds(expression)
