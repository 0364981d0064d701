"""One line of `model.equations` as a CasADi expression, by recursive descent. The text is never run as code.

equation = sum "=" sum          sum  = product {("+" | "-") product}      product = signed {("*" | "/") signed}
signed   = {"+" | "-"} power    power = atom ["^" signed]                 atom = number | name | [name] "(" sum ")"
                                                                               | name "(" sum "," sum ")"
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import casadi as ca

from dampc_ros.errors import Key, SettingError, suggestion

MAX_LENGTH = 1000  # characters of one equation
MAX_NESTING = 32  # brackets, signs and powers within each other
MAX_OPERATIONS, MAX_WRITTEN_OUT = 200, 1000  # of one equation; and with its named terms written out
_LARGEST = 1e30
_SHOWN = 24  # characters of the text, in a message
_FLOOR = 1e-30  # a root or a logarithm is taken of no less, so that a recording outside the limits gives no NaN
_AS_TYPED = str.maketrans({"′": "'", "’": "'", "−": "-", "–": "-", "·": "*", "×": "*", "⋅": "*"})
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<power>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)|(?P<name>[^\W\d][^\W⁰¹²³⁴⁵⁶⁷⁸⁹]*['″]*)|(?P<other>\*\*|\S))""",
    re.VERBOSE,
)
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
FUNCTIONS: dict[str, Callable[..., ca.SX]] = {
    "sin": ca.sin,
    "cos": ca.cos,
    "tan": ca.tan,
    "exp": ca.exp,
    "log": lambda value: ca.log(ca.fmax(value, _FLOOR)),
    "sqrt": lambda value: ca.sqrt(ca.fmax(value, _FLOOR)),
    "abs": ca.fabs,
    "tanh": ca.tanh,
    "sign": ca.sign,
    "atan": ca.atan,
    "max": ca.fmax,
    "min": lambda first, second: -ca.fmax(-first, -second),
}
_OF_TWO = ("min", "max")
_HINTS = {"**": "; write a power as ^", ",": "; write decimals with a point", "'": "; it must follow a name directly"}


class Token(NamedTuple):
    kind: str  # number, name, other or end
    text: str
    place: int  # in the line, from 0


class Condition(NamedTuple):
    """What must hold of `value`, or the operation at `token` fails."""

    token: Token
    value: ca.SX
    need: Literal["positive", "not negative", "not zero", "finite"]
    subject: str  # in words


@dataclass(frozen=True)
class Line:
    """The text of an equation, and its key in the rig file."""

    text: str
    key: Key

    def error(self, token: Token, cause: str) -> SettingError:
        rest = " ".join(self.text[token.place :].split())
        shown = f' ("{rest[:_SHOWN]}{"..." * (len(rest) > _SHOWN)}")' if rest else ""
        return SettingError(self.key, f"at character {token.place + 1}{shown}: {cause}")

    def tokens(self) -> list[Token]:
        if len(self.text) > MAX_LENGTH:
            raise SettingError(self.key, f"{len(self.text):,} characters are more than the limit of {MAX_LENGTH:,}")
        found = []
        for match in _TOKEN.finditer(self.text.translate(_AS_TYPED).rstrip()):
            place = match.start(kind := str(match.lastgroup))
            if kind == "power":
                found += [Token("other", "^", place), Token("number", match[kind].translate(_RAISED), place)]
            else:
                found.append(Token(kind, match[kind].replace("″", "''"), place))
        return [*found, Token("end", "", len(self.text))]


class Parser:
    """`symbols` are all that a name can mean. The equation must be linear in the `highest` derivatives.

    `terms` has the `operations` of each named term among them.
    """

    def __init__(self, line: Line, symbols: Mapping[str, ca.SX], highest: ca.SX, terms: Mapping[str, int]) -> None:
        self._line, self._symbols, self._highest, self._terms = line, symbols, highest, terms
        self._tokens, self._depth, self._operations, self.operations = line.tokens()[::-1], 0, 0, 0
        self.conditions: list[Condition] = []

    def equation(self) -> ca.SX:
        """The left side less the right."""
        left = self._sum()
        self._expect("=", "an operator, or =")
        return left - self._right_side()

    def definition(self) -> ca.SX:
        """The right side of `name = sum`."""
        del self._tokens[-2:]
        return self._right_side()

    def _right_side(self) -> ca.SX:
        value = self._sum()
        self._expect("", "an operator, or the end of the equation")
        return value

    def _taken(self, *texts: str) -> Token | None:
        if self._tokens[-1].text not in texts:
            return None
        self._count(self._tokens[-1])
        return self._tokens.pop()

    def _count(self, token: Token) -> None:
        self._operations, self.operations = self._operations + 1, self.operations + 1
        if self._operations > MAX_OPERATIONS:
            raise self._line.error(token, f"it has more operations than the limit of {MAX_OPERATIONS}")

    def _unexpected(self, token: Token, wanted: str) -> SettingError:
        found = f"'{token.text}'" if token.text else "the end"
        is_factor = wanted.startswith("an operator") and (token.kind in ("name", "number") or token.text == "(")
        hint = "; write a product with *" if is_factor else _HINTS.get(token.text, "")
        return self._line.error(token, f"expected {wanted}, got {found}{hint}")

    def _expect(self, text: str, wanted: str) -> None:
        if (token := self._tokens.pop()).text != text:
            raise self._unexpected(token, wanted)

    def _require_linear(self, token: Token, *values: ca.SX) -> None:
        """Refuse `values` that all hold a highest derivative."""
        if all(ca.depends_on(value, self._highest) for value in values):
            name = next(symbol for symbol in ca.symvar(values[-1]) if ca.depends_on(symbol, self._highest))
            raise self._line.error(
                token, f"{name} enters nonlinearly: it is a highest derivative, and must be a factor"
            )

    def _sum(self) -> ca.SX:
        value = self._product()
        while token := self._taken("+", "-"):
            value = value + self._product() if token.text == "+" else value - self._product()
        return value

    def _product(self) -> ca.SX:
        value = self._signed()
        while token := self._taken("*", "/"):
            other = self._signed()
            if token.text == "*":
                self._require_linear(token, value, other)
                value = value * other
            else:
                self._require_linear(token, other)
                self.conditions.append(Condition(token, other, "not zero", "the divisor"))
                value = value / other
            self._require_finite(token, value)
        return value

    def _require_finite(self, token: Token, value: ca.SX) -> None:
        self.conditions.append(Condition(token, value, "finite", "the result"))

    def _signed(self) -> ca.SX:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self._line.error(self._tokens[-1], f"it is nested deeper than the limit of {MAX_NESTING}")
        sign = self._taken("+", "-")
        value = self._signed() if sign else self._power()
        self._depth -= 1
        return -value if sign and sign.text == "-" else value

    def _power(self) -> ca.SX:
        base = self._atom()
        if (token := self._taken("^")) is None:
            return base
        exponent = self._signed()
        number = float(exponent) if exponent.is_constant() else math.nan
        if number == 1:
            return base
        self._require_linear(token, base)
        self._require_linear(token, exponent)
        if number.is_integer():
            self.conditions += [Condition(token, base, "not zero", "the base of a negative power")] * (number < 0)
        else:
            need: Literal["not negative", "positive"] = "not negative" if number > 0 else "positive"
            self.conditions.append(Condition(token, base, need, "the base of a power that is not whole"))
            base = ca.fmax(base, _FLOOR)
        # CasADi would write a whole power as products, and multiplying those out would never end.
        value = ca.constpow(base, exponent) if abs(number) > 2 else base**exponent
        self._require_finite(token, value)
        return value

    def _atom(self) -> ca.SX:
        token = self._tokens.pop()
        if token.kind == "number":
            if not float(token.text) < _LARGEST:
                raise self._line.error(token, f"a number must be below {_LARGEST:g}")
            return ca.SX(float(token.text))
        if token.text == "(":
            value = self._sum()
            self._expect(")", "an operator, or )")
            return value
        if token.kind != "name":
            raise self._unexpected(token, "a number, a name or (")
        if token.text in self._symbols:
            self.operations += self._terms.get(token.text, 0)
            if self.operations > MAX_WRITTEN_OUT:
                raise self._line.error(
                    token, f"written out, it has more operations than the limit of {MAX_WRITTEN_OUT}"
                )
            return self._symbols[token.text]
        if self._tokens[-1].text == "(":
            return self._call(token)
        if token.text in FUNCTIONS:
            raise self._unexpected(self._tokens[-1], f"( after {token.text}")
        raise self._line.error(token, f"'{token.text}' is unknown; {self._meant(token.text)}")

    def _meant(self, name: str) -> str:
        for first, second in ((name[:place], name[place:]) for place in range(1, len(name))):
            if first in self._symbols and second in self._symbols:
                return f"write a product with *, as in {first} * {second}"
        return suggestion(name, self._symbols)

    def _call(self, token: Token) -> ca.SX:
        if token.text not in FUNCTIONS:
            raise self._line.error(token, f"'{token.text}' is not a function; {suggestion(token.text, FUNCTIONS)}")
        self._count(token)
        if token.text in _OF_TWO:
            return self._of_two(token)
        argument = self._atom()
        self._require_linear(token, argument)
        if token.text == "sqrt":
            self.conditions.append(Condition(token, argument, "not negative", "what is under the root"))
        elif token.text == "log":
            self.conditions.append(Condition(token, argument, "positive", "the argument of the logarithm"))
        elif token.text == "tan":
            self.conditions.append(Condition(token, ca.cos(argument), "not zero", "the cosine of its angle"))
        value = FUNCTIONS[token.text](argument)
        self._require_finite(token, value)
        return value

    def _of_two(self, token: Token) -> ca.SX:
        self._tokens.pop()
        first = self._sum()
        self._expect(",", f"an operator, or a comma and the second value of {token.text}")
        second = self._sum()
        self._expect(")", "an operator, or )")
        self._require_linear(token, ca.vertcat(first, second))
        return FUNCTIONS[token.text](first, second)
