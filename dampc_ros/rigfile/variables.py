"""Which names in a model's equations are its states, and which equation belongs to each."""

import re
from collections.abc import Collection

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import Key, SettingError, suggestion
from dampc_ros.model.equations.intervals import Cells
from dampc_ros.rigfile.expressions import Line, Token
from dampc_ros.rigfile.scope import FAR, Scope

EQUATIONS: Key = ("model", "equations")
_SINGULAR = 1e10  # a condition number, with each equation and each derivative in units of its own
# Ways to write a derivative, each with its variable as a group; and the primes that they stand for.
_OTHER_NOTATIONS = (
    (r"\bd(?:²|\^2|2)\s*(\w+)\s*/\s*dt(?:²|\^2|2)", "''"),
    (r"\bd\s*\(?(\w+)\)?\s*/\s*dt\b|\bd\s*/\s*dt\s*\(?(\w+)", "'"),
    (r"\b(\w+?)_?ddot\b|\bdd(\w+)", "''"),
    (r"\b(\w+?)_?dot\b|\bd(\w+)", "'"),
)


def refuse_other_notations(lines: list[Line], states: Collection[str], known: Collection[str]) -> None:
    """Say how to write a derivative of one of the `states`. The `known` names mean something else."""
    for line in lines:
        for pattern, primes in _OTHER_NOTATIONS:
            for match in re.finditer(pattern, line.text):
                if (name := match[match.lastindex or 0]) in states and not {match[0], "dt"} & set(known):
                    raise line.error(Token("name", match[0], match.start()), f"write this derivative as {name}{primes}")


def _orders(lines: list[Line], limited: list[str], others: dict[str, str]) -> dict[str, int]:
    """Each variable, with the order of its highest derivative. `others` say what the remaining names are."""
    orders: dict[str, int] = {}
    for line, token in ((each, word) for each in lines for word in each.tokens() if word.kind == "name"):
        name = token.text.rstrip("'")
        if not (order := len(token.text) - len(name)):
            continue
        if name in others:
            way = f". Make {name} a state, and its rate the input" * (others[name] == "an input")
            raise line.error(token, f"{name} is {others[name]}, and cannot have a derivative{way}")
        if order > 2:
            raise line.error(token, "no derivative may be above the second: give the acceleration a name of its own")
        for state in [name, f"{name}'"][:order]:
            if state not in limited:
                hint = suggestion(name, [each for each in limited if "'" not in each]) if state == name else ""
                typo = f". If it is misspelt, {hint}" if hint.endswith("?") else ""
                raise line.error(token, f"the state {state} has no limit: give it one under limits.state{typo}")
        orders[name] = max(orders.get(name, 0), order)
    return orders


def require_one_equation_each(lines: list[Line], terms: list[str], states: list[str], others: dict[str, str]) -> None:
    """For the `states` that have limits. Of the `lines`, one for each of the named `terms` is no equation."""
    orders, count = _orders(lines, states, others), len(lines) - len(terms)
    named = f". A line for {', '.join(terms)} only names a term" * bool(terms)
    for state in states:
        if orders.get(state.rstrip("'"), 0) <= state.count("'"):
            few = "too few equations: " if count < sum("'" not in name for name in states) else ""
            raise SettingError(EQUATIONS, f"{few}limits.state names {state}, but no equation holds {state}'{named}")
    if count != len(orders) or not count:
        highest = ", ".join(name + "'" * order for name, order in orders.items()) or "no derivative"
        cause = f"too {'many' if count > len(orders) else 'few'} equations: {count} for {highest}"
        raise SettingError(EQUATIONS, f"{cause}. Each highest derivative needs one{named}")


def _mean_inertias(scope: Scope, residual: ca.SX) -> Array:
    """(equations, highest derivatives): their factors, in the mean over the limits."""
    symbols = scope.symbols
    factors = ca.substitute(ca.jacobian(residual, symbols.highest), symbols.parameters, ca.SX(scope.prior.center))
    factors = ca.vec(ca.densify(factors).T)
    grid = Cells(factors, ca.vertcat(symbols.state, symbols.force), *np.clip(scope.limits, -FAR, FAR))
    return np.asarray(grid.samples(factors).mean(axis=0).reshape(residual.numel(), -1))


def matched(scope: Scope, residual: ca.SX, lines: list[Line]) -> ca.SX:
    """The `residual` of the `lines`, with a row for each highest derivative that is signed to speed that up.

    Together, the rows have the largest product of their own factors.
    """
    from scipy.optimize import linear_sum_assignment

    inertias, highest = _mean_inertias(scope, residual), scope.highest
    with np.errstate(all="ignore"):
        rows = inertias / np.abs(inertias).max(axis=1, keepdims=True)
        balanced = rows / np.abs(rows).max(axis=0)
    for index in np.flatnonzero(~inertias.any(axis=1)):
        raise SettingError(lines[index].key, f"it holds none of the highest derivatives, {', '.join(highest)}")
    if not (np.isfinite(balanced).all() and np.linalg.cond(balanced) < _SINGULAR):
        raise SettingError(EQUATIONS, f"they cannot be solved for {', '.join(highest)}: one follows from the others")
    order = list(map(int, linear_sum_assignment(-np.log(np.abs(balanced.T) + 1e-300))[1]))
    responses = np.abs(np.linalg.inv(balanced[order]))
    for place in np.flatnonzero(_SINGULAR * responses.diagonal() < responses.max(axis=0)):
        cause = f"a force in it would leave {highest[place]} as it is, so solve the equations for {highest[place]}"
        raise SettingError(lines[order[place]].key, cause)
    return residual[order] * np.sign(inertias[order].diagonal())
