"""What each name in the equations of a rig file stands for, and how far it can go."""

import casadi as ca
import numpy as np

from dampc_ros.errors import InputError, SettingError
from dampc_ros.model.equations.exact import Symbols
from dampc_ros.model.equations.intervals import Interval, bounds
from dampc_ros.model.equations.terms import multiplied_out
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.signals import Signals
from dampc_ros.rigfile.expressions import Condition, Line, Parser

FAR = 1e12  # stands for no limit, in a bound
_LARGEST = 1e30


class Scope:
    """Reads lines, and refuses any operation in them that can fail within the (n + m,) `limits` and the ranges.

    Attributes:
        highest: the name of each highest derivative.
        named: the value of each name, with the named terms that have been defined.
    """

    def __init__(self, signals: Signals, parameters: list[str], limits: Interval, prior: Estimate) -> None:
        self.signals, self.limits, self.prior = signals, limits, prior
        self.highest = [f"{signals.written_names[place]}'" for place in signals.forced]
        groups = (self.highest, signals.written_names, signals.inputs, parameters)
        self.named = {name: ca.SX.sym(name) for group in groups for name in group}
        self.symbols = Symbols(*(ca.vertcat(ca.SX(0, 1), *(self.named[name] for name in group)) for group in groups))
        self._operations: dict[str, int] = {}  # of each named term, written out

    def bounds(self, value: ca.SX, far: float = FAR) -> Interval:
        """A highest derivative is only ever a factor, so any bound on it shows what can fail. It is taken to be 1."""
        ends = [
            np.concatenate([np.full(len(self.highest), side), limit.clip(-far, far), end])
            for side, limit, end in zip((-1, 1), self.limits, (self.prior.lower, self.prior.upper), strict=True)
        ]
        return bounds(value, ca.vertcat(*self.symbols), *ends)

    def names_in(self, value: ca.SX, names: list[str]) -> list[str]:
        """Those of `names` on which `value` depends."""
        return [name for name in names if ca.depends_on(value, self.named[name])]

    def define(self, name: str, line: Line) -> None:
        """The named term on the left of `line`. Those that it uses must be defined."""
        parser = self._parser(line)
        self.named[name] = self._checked(parser.definition(), parser, line)
        self._operations[name] = parser.operations

    def residual(self, line: Line) -> ca.SX:
        """The left side of an equation, less the right."""
        parser = self._parser(line)
        return self._checked(parser.equation(), parser, line)

    def _parser(self, line: Line) -> Parser:
        return Parser(line, {"pi": ca.SX(np.pi)} | self.named, self.symbols.highest, self._operations)

    def _checked(self, value: ca.SX, parser: Parser, line: Line) -> ca.SX:
        try:
            multiplied_out(value, self.symbols.signals)
        except InputError as error:
            raise SettingError(line.key, str(error)) from None
        for condition in parser.conditions:
            _require(condition, line, self.bounds(condition.value))
        return value


def _require(condition: Condition, line: Line, found: Interval) -> None:
    holds, failure = {
        "positive": (found.lower > 0, "can be zero or negative"),
        "not negative": (found.lower >= 0, "can be negative"),
        "not zero": (found.lower > 0 or found.upper < 0, "can be zero"),
        "finite": (found.size < _LARGEST, "can overflow"),
    }[condition.need]
    if not holds:
        ends = f"{found.lower + 0.0:.3g} to {found.upper + 0.0:.3g}"
        raise line.error(
            condition.token, f"{condition.subject} {failure}: within the limits and ranges, it spans {ends}"
        )
