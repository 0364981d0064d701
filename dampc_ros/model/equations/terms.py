"""An equation multiplied out: a sum of terms, each a coefficient in the parameters times a shape in the signals."""

import functools
import operator
from collections.abc import Iterable
from dataclasses import dataclass

import casadi as ca

from dampc_ros.errors import InputError

MAX_TERMS = 200  # of one equation
_MOST_FACTORS = 16  # of one term. A higher power stays whole, as each squaring would double their number


@dataclass(frozen=True, eq=False)
class Term:
    """A sum that is linear in the signals, such as a spring's stretch, stays whole as one of the `linear` factors."""

    coefficient: ca.SX
    linear: tuple[ca.SX, ...] = ()
    nonlinear: tuple[ca.SX, ...] = ()  # a parameter may be inside these, as in exp(−energy / temperature)

    @property
    def shape(self) -> ca.SX:
        return product([*self.linear, *self.nonlinear])

    @property
    def value(self) -> ca.SX:
        return self.coefficient * self.shape

    @property
    def is_linear(self) -> bool:
        return len(self.linear) <= 1 and not self.nonlinear

    @property
    def key(self) -> tuple[str, tuple[float, ...]]:
        """Equal only for terms of one shape. Its text has six digits of each number, so they are listed in full."""
        shape = self.shape
        function = ca.Function("shape", ca.symvar(shape), [shape])
        steps = [step for step in range(function.n_instructions()) if function.instruction_id(step) == ca.OP_CONST]
        return str(shape), tuple(map(function.instruction_constant, steps))

    def __mul__(self, other: "Term") -> "Term":
        term = Term(self.coefficient * other.coefficient, self.linear + other.linear, self.nonlinear + other.nonlinear)
        if len(term.linear + term.nonlinear) <= _MOST_FACTORS:
            return term
        return Term(term.coefficient, nonlinear=(self.shape**2 if other is self else term.shape,))


def product(factors: Iterable[ca.SX]) -> ca.SX:
    """In an order of its own, so that equal products are written alike."""
    return functools.reduce(operator.mul, sorted(factors, key=str), ca.SX(1))


def _limited(count: int) -> None:
    if count > MAX_TERMS:
        raise InputError(f"multiplied out, it has more terms than the limit of {MAX_TERMS}")


def _times(first: list[Term], second: list[Term]) -> list[Term]:
    _limited(len(first) * len(second))
    return [one * other for one in first for other in second]


def _reciprocal(terms: list[Term], whole: ca.SX) -> list[Term]:
    if len(terms) > 1:
        return [Term(ca.SX(1), nonlinear=(1 / whole,))]
    shape = terms[0].shape
    return [Term(1 / terms[0].coefficient, nonlinear=() if shape.is_constant() else (1 / shape,))]


def multiplied_out(expression: ca.SX, signals: ca.SX) -> list[Term]:
    """The terms of a scalar `expression`. Every symbol but the `signals` is a parameter."""
    if not ca.depends_on(expression, signals):
        return [Term(expression)]
    if expression.is_symbolic():
        return [Term(ca.SX(1), linear=(expression,))]
    operation, minus = expression.op(), [Term(ca.SX(-1))]
    if operation not in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_MUL, ca.OP_SQ, ca.OP_DIV, ca.OP_INV):
        return [Term(ca.SX(1), nonlinear=(expression,))]
    parts = [multiplied_out(expression.dep(index), signals) for index in range(expression.n_dep())]
    if operation in (ca.OP_ADD, ca.OP_SUB):
        terms = parts[0] + (parts[1] if operation == ca.OP_ADD else _times(minus, parts[1]))
        _limited(len(terms))
        is_plain = all(term.is_linear and term.coefficient.is_constant() for term in terms)
        return [Term(ca.SX(1), linear=(expression,))] if is_plain else terms
    if operation in (ca.OP_NEG, ca.OP_TWICE):
        return _times(minus if operation == ca.OP_NEG else [Term(ca.SX(2))], parts[0])
    if operation in (ca.OP_MUL, ca.OP_SQ):
        return _times(parts[0], parts[-1])
    reciprocal = _reciprocal(parts[-1], expression.dep(len(parts) - 1))
    return _times(parts[0], reciprocal) if operation == ca.OP_DIV else reciprocal
