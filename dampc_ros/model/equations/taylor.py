"""A proved bound on what a tangent leaves out, by first-order Taylor models of each operation in an expression."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.linear_fractional import place_of


def instructions(function: ca.Function) -> Iterator[tuple[int, list[int], int, float]]:
    """Of each: its operation, its sources, its target, and its constant."""
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        constant = function.instruction_constant(step) if operation == ca.OP_CONST else 0.0
        yield operation, function.instruction_input(step), function.instruction_output(step)[-1], constant


class Split(NamedTuple):
    """An expression in signals y and parameters θ, as `linear` (y, 1) + `rest`(`rows` y, θ)."""

    linear: Array  # (results, y + 1)
    rows: Array  # (arguments, y), each of unit 1-norm
    arguments: ca.SX  # the symbols that stand for `rows` y
    rest: ca.SX  # (results,)


def split(expression: ca.SX, signals: ca.SX, parameters: ca.SX) -> Split:
    """A sum of signals, such as a spring's stretch, stays whole as one argument, so its bound is that of the sum."""
    function, size = ca.Function("whole", [signals, parameters], [ca.densify(expression)]), signals.numel()
    rows, arguments, zero = list[Array](), list[ca.SX](), ca.SX(0)
    work, results = dict[int, tuple[Array, ca.SX]](), dict[int, tuple[Array, ca.SX]]()

    def whole(linear: Array, rest: ca.SX) -> ca.SX:
        if not linear[:-1].any():
            return rest + float(linear[-1])
        place, multiple = place_of(linear[:-1], rows)
        arguments.extend(ca.SX.sym("argument") for _ in rows[len(arguments) :])
        return rest + (float(multiple) * arguments[place] + float(linear[-1]))

    def number(linear: Array, rest: ca.SX) -> float | None:
        return float(linear[-1]) if rest.is_zero() and not linear[:-1].any() else None

    for operation, sources, target, constant in instructions(function):
        if operation == ca.OP_INPUT:
            is_signal, place = sources[0] == 0, sources[1]
            work[target] = np.eye(1, size + 1, place)[0] * is_signal, zero if is_signal else parameters[place]
            continue
        if operation == ca.OP_CONST:
            work[target] = np.append(np.zeros(size), constant), zero
            continue
        a, b = work[sources[0]], work[sources[-1]]
        factor = {ca.OP_NEG: -1.0, ca.OP_TWICE: 2.0, ca.OP_ASSIGN: 1.0}.get(operation)
        if operation == ca.OP_MUL and number(*a) is not None:
            a, b = b, a
        if operation in (ca.OP_MUL, ca.OP_DIV) and (value := number(*b)) is not None:
            factor = value if operation == ca.OP_MUL else 1 / value
        if operation == ca.OP_OUTPUT:
            results[target] = a
        elif factor is not None:
            work[target] = factor * a[0], factor * a[1]
        elif operation in (ca.OP_ADD, ca.OP_SUB):
            sign = 1.0 if operation == ca.OP_ADD else -1.0
            work[target] = a[0] + sign * b[0], a[1] + sign * b[1]
        else:
            apply = ca.SX.unary if len(sources) == 1 else ca.SX.binary
            work[target] = np.zeros(size + 1), apply(operation, *(whole(*each) for each in (a, b)[: len(sources)]))
    linear, rest = zip(*(results[place] for place in range(expression.numel())), strict=True)
    column = ca.vertcat(ca.SX(0, 1), *arguments)
    return Split(np.array(linear), np.reshape(rows, (len(rows), size)), column, ca.vertcat(*rest))


class _Model(NamedTuple):
    """Over the box, the true value is between `lower` and `upper`, and within `error` of its tangent at `value`."""

    value: ca.SX
    lower: ca.SX
    upper: ca.SX
    error: ca.SX

    @property
    def reach(self) -> ca.SX:
        return ca.fmax(self.upper - self.value, self.value - self.lower)


def _hull(*values: ca.SX) -> tuple[ca.SX, ca.SX]:
    return ca.mmin(ca.vertcat(*values)), ca.mmax(ca.vertcat(*values))


class _Arithmetic:
    """`sizes` collects the values that may be undefined, as a maximum would hide a NaN. `jumps` counts steps."""

    def __init__(self) -> None:
        self.sizes, self.jumps = ca.SX(0), ca.SX(0)

    @staticmethod
    def sum(a: _Model, b: _Model) -> _Model:
        return _Model(a.value + b.value, a.lower + b.lower, a.upper + b.upper, a.error + b.error)

    @staticmethod
    def scaled(a: _Model, factor: float) -> _Model:
        lower, upper = (a.lower, a.upper) if factor >= 0 else (a.upper, a.lower)
        return _Model(factor * a.value, factor * lower, factor * upper, abs(factor) * a.error)

    def product(self, a: _Model, b: _Model) -> _Model:
        for one, other in ((a, b), (b, a)):
            if one.value.is_constant():
                return self.scaled(other, float(one.value))
        ends = _hull(a.lower * b.lower, a.lower * b.upper, a.upper * b.lower, a.upper * b.upper)
        error = ca.fabs(a.value) * b.error + ca.fabs(b.value) * a.error + a.reach * b.reach
        return _Model(a.value * b.value, *ends, error)

    def curve(self, a: _Model, function: Callable[[ca.SX], ca.SX], kink: float = 0.0) -> _Model:
        """For a function that is monotonic, and has a monotonic slope, on each side of `kink`, and is odd if the slope
        turns there. Its distance from a tangent is then largest at an end, at `kink`, or at the mirrored point.
        """
        symbol = ca.SX.sym("argument")
        value, slope = function(a.value), ca.substitute(ca.jacobian(function(symbol), symbol), symbol, a.value)
        points = [a.lower, a.upper, *(ca.fmin(ca.fmax(each, a.lower), a.upper) for each in (kink, -a.value))]
        values = list(map(function, points))
        misses = [ca.fabs(each - value - slope * (point - a.value)) for each, point in zip(values, points, strict=True)]
        self.sizes += sum(misses)
        return _Model(value, *_hull(*values[:3]), ca.fabs(slope) * a.error + _hull(*misses)[1])

    @staticmethod
    def wave(a: _Model, value: ca.SX, slope: ca.SX) -> _Model:
        """For a sine or a cosine, whose second derivative is minus itself, and whose third is at most 1."""
        reach = a.reach
        bent = reach**2 / 2 * ca.fmin(ca.fabs(value) + reach / 3, 1)
        change = ca.fabs(slope) * reach + bent
        return _Model(value, ca.fmax(value - change, -1), ca.fmin(value + change, 1), ca.fabs(slope) * a.error + bent)

    def sign(self, a: _Model) -> _Model:
        """As dry friction has it: at zero, anything from −1 to 1."""
        jump = _Model(ca.sign(a.value), 2 * (a.lower > 0) - 1, 1 - 2 * (a.upper < 0), ca.SX(0))
        self.jumps += jump.upper - jump.lower
        return jump._replace(error=jump.reach)

    def at_most(self, a: _Model, b: _Model) -> _Model:
        """A comparison, as in the slope of a maximum."""
        step = _Model(a.value <= b.value, a.upper < b.lower, a.lower <= b.upper, ca.SX(0))
        self.jumps += step.upper - step.lower
        return step._replace(error=step.reach)

    def tangent(self, a: _Model) -> _Model:
        self.sizes += 1 / ((ca.cos(a.lower) * ca.cos(a.upper) > 0) * (a.upper - a.lower < np.pi))
        middle = np.pi * ca.floor(a.value / np.pi + 0.5)
        return self.curve(_Model(a.value - middle, a.lower - middle, a.upper - middle, a.error), ca.tan)

    def power(self, a: _Model, b: _Model) -> _Model:
        if b.value.is_constant():
            return self.curve(a, lambda base: base**b.value)
        return self.curve(self.product(b, self.curve(a, ca.log)), ca.exp)

    def applied(self, operation: int, a: _Model, b: _Model) -> _Model:
        """`b` is the second operand, if there is one."""
        rules: dict[int, Callable[[], Any]] = {
            ca.OP_ASSIGN: lambda: a,
            ca.OP_ADD: lambda: self.sum(a, b),
            ca.OP_SUB: lambda: self.sum(a, self.scaled(b, -1.0)),
            ca.OP_NEG: lambda: self.scaled(a, -1.0),
            ca.OP_TWICE: lambda: self.scaled(a, 2.0),
            ca.OP_MUL: lambda: self.product(a, b),
            ca.OP_DIV: lambda: self.product(a, self.curve(b, lambda value: 1 / value)),
            ca.OP_POW: lambda: self.power(a, b),
            ca.OP_CONSTPOW: lambda: self.power(a, b),
            ca.OP_SIN: lambda: self.wave(a, ca.sin(a.value), ca.cos(a.value)),
            ca.OP_COS: lambda: self.wave(a, ca.cos(a.value), ca.sin(a.value)),
            ca.OP_TAN: lambda: self.tangent(a),
            ca.OP_LE: lambda: self.at_most(a, b),
            ca.OP_SIGN: lambda: self.sign(a),
            ca.OP_FMAX: lambda: self.sum(
                b, self.curve(self.sum(a, self.scaled(b, -1.0)), lambda over: ca.fmax(over, 0))
            ),
        }
        if operation in (ca.OP_INV, ca.OP_SQ, ca.OP_FABS, ca.OP_SQRT, ca.OP_EXP, ca.OP_LOG, ca.OP_TANH, ca.OP_ATAN):
            return self.curve(a, lambda value: ca.SX.unary(operation, value))
        return _Model(*rules[operation]())


def _models(expression: ca.SX, point: ca.SX, lower: ca.SX, upper: ca.SX) -> tuple[list[_Model], _Arithmetic]:
    """Of each entry of `expression`, which is in the symbols of `point`."""
    function, arithmetic = ca.Function("whole", [point], [ca.densify(expression)]), _Arithmetic()
    work, results = dict[int, _Model](), dict[int, _Model]()
    for operation, sources, target, constant in instructions(function):
        if operation == ca.OP_OUTPUT:
            results[target] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[target] = _Model(point[sources[1]], lower[sources[1]], upper[sources[1]], ca.SX(0))
        elif operation == ca.OP_CONST:
            work[target] = _Model(fixed := ca.SX(constant), fixed, fixed, ca.SX(0))
        else:
            work[target] = arithmetic.applied(operation, work[sources[0]], work[sources[-1]])
    return [results[place] for place in range(expression.numel())], arithmetic


def remainder(expression: ca.SX, point: ca.SX, lower: ca.SX, upper: ca.SX) -> ca.SX:
    """A bound on |g(s) − g(p) − g′(p) (s − p)| for each entry g of `expression`, and each s from `lower` to `upper`.

    `expression` is in the symbols of the `point` p, which must be in that box. The bound is not finite if g may be
    undefined there.
    """
    models, arithmetic = _models(expression, point, lower, upper)
    return ca.vertcat(*(model.error for model in models)) + 1e-300 * arithmetic.sizes


def slope_changes(expression: ca.SX, by: ca.SX, point: ca.SX, lower: ca.SX, upper: ca.SX) -> ca.SX:
    """A bound on |g′(s) − g′(p)| in the same way, for the slopes in the symbols `by`, row after row."""
    models, arithmetic = _models(ca.vec(ca.jacobian(expression, by).T), point, lower, upper)
    return ca.vertcat(ca.SX(0, 1), *(model.reach for model in models)) + 1e-300 * arithmetic.sizes


def jumps(expression: ca.SX, point: ca.SX, lower: ca.SX, upper: ca.SX) -> ca.SX:
    """Infinite if `expression` may jump in that box, so that its slopes say nothing of its change. Otherwise zero."""
    return 1 / (_models(expression, point, lower, upper)[1].jumps == 0) - 1


def remainder_along(expression: ca.SX, point: ca.SX, lower: ca.SX, upper: ca.SX, row: Array, reach: ca.SX) -> ca.SX:
    """As `remainder`, for a scalar `expression` and only those s with |`row` (s − p)| <= `reach`, by its second slopes.

    It is the smaller where the expression bends along that row, and the entries of s move together. `row` holds a 1.
    """
    gradient, leading = ca.gradient(expression, point), int((row == 1).argmax())
    bends = ca.jacobian(gradient, point)
    own = bends[leading, leading]
    others = ca.fabs(ca.vec(bends - own * ca.DM(np.outer(row, row)))) + slope_changes(
        gradient, point, point, lower, upper
    )
    distances = ca.fmax(upper - point, point - lower)
    bound = (ca.fabs(own) * reach**2 + ca.dot(others, ca.vec(distances @ distances.T))) / 2
    return bound + jumps(ca.vertcat(expression, gradient), point, lower, upper)
