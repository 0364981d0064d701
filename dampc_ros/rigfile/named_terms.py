"""The lines `name = expression` among a model's equations, as outputs, as sensors and with limits.

A term y = h(x) that is any of these becomes one more entry of the state, with the equation y' = dh/dt + λ (h − y). The
true h(x) solves that with no unknown force, so whatever is proved of a state is proved of the term. A limit on a term
that is linear needs only rows on (x, u).
"""

import graphlib
import itertools
from collections.abc import Collection

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import Key, SettingError
from dampc_ros.model.equations.intervals import can_jump
from dampc_ros.model.sets import Polytope
from dampc_ros.rigfile.expressions import Line
from dampc_ros.rigfile.scope import Scope

_MOST_UNSURE = 6  # parameters in a linear limit: each doubles its rows


def definitions_among(lines: list[Line], taken: Collection[str]) -> dict[str, Line]:
    """Each after those that it uses. A name that is `taken`, or that has a derivative anywhere, is no term."""
    words = [[token.text for token in line.tokens()] for line in lines]
    variables = {word.rstrip("'") for each in words for word in each if word.endswith("'")}
    found, uses = dict[str, Line](), dict[str, list[str]]()
    for line, (name, *rest) in zip(lines, words, strict=True):
        if rest[:1] != ["="] or not name.isidentifier() or name in taken or name in variables:
            continue
        if name in found:
            raise SettingError(line.key, f"the term {name} is defined twice")
        found[name], uses[name] = line, rest
    try:
        return {name: found[name] for name in graphlib.TopologicalSorter(uses).static_order() if name in found}
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise SettingError(found[cycle[0]].key, f"a term cannot be defined by itself: {' uses '.join(cycle)}") from None


def _point(scope: Scope) -> ca.SX:
    return ca.vertcat(scope.symbols.state, scope.symbols.force)


def is_linear(scope: Scope, name: str) -> bool:
    """In the states and the inputs."""
    value = scope.named[name]
    is_curved = ca.depends_on(ca.jacobian(value, _point(scope)), _point(scope)) or can_jump(value)
    return not (is_curved or scope.names_in(value, scope.highest))


def _is_worst_at_an_end(parts: ca.Function, ends: Array, place: int) -> bool:
    """Whether all `parts` are affine in that parameter, or all in its inverse, where it has (2, p) `ends`."""
    points = np.tile(np.random.default_rng(0).uniform(*ends), (3, 1))
    points[:, place] = values = ends[0, place] + np.ptp(ends[:, place]) * np.array([0, 0.37, 1])
    first, middle, last = parts(points.T).full().T
    scales = (values, 1 / values) if values[0] * values[2] > 0 else (values,)
    shares = ((each[1] - each[0]) / (each[2] - each[0]) for each in scales)
    return any(np.allclose(first + share * (last - first), middle, rtol=1e-9, atol=0) for share in shares)


def limit_rows(scope: Scope, name: str, ends: Array, key: Key) -> tuple[Polytope, list[str]]:
    """Rows on (x, u), and their names, that keep a linear term within its (2,) `ends` for any parameters."""
    value, point, theta = scope.named[name], _point(scope), scope.symbols.parameters
    constant = ca.substitute(value, point, ca.SX.zeros(point.shape))
    parts = ca.Function("parts", [theta], [ca.densify(ca.vertcat(ca.gradient(value, point), constant))])
    ranges = np.array([scope.prior.lower, scope.prior.upper])
    unsure = [place for place in np.flatnonzero(np.ptp(ranges, axis=0)).tolist() if ca.depends_on(value, theta[place])]
    if len(unsure) > _MOST_UNSURE:
        raise SettingError(key, f"it holds more than {_MOST_UNSURE} parameters")
    for place in unsure:
        if not _is_worst_at_an_end(parts, ranges, place):
            raise SettingError(key, f"it must be linear in {theta[place]}, or in its inverse")
    corners = itertools.product(*(each if place in unsure else each[:1] for place, each in enumerate(ranges.T)))
    table = np.array([parts(corner).full().ravel() for corner in corners])
    if not table[:, :-1].any(axis=1).all():
        raise SettingError(key, "it depends on no state and no input")
    sides = [
        (side, sign, end) for side, sign, end in (("upper", 1, ends[1]), ("lower", -1, ends[0])) if np.isfinite(end)
    ]
    rows = Polytope(
        np.vstack([sign * table[:, :-1] for _, sign, _ in sides]),
        np.concatenate([sign * (end - table[:, -1]) for _, sign, end in sides]),
    )
    return rows, [f"the {side} limit of {name}" for side, _, _ in sides for _ in table]


def require_of_the_state(scope: Scope, name: str, varying: list[str], key: Key) -> None:
    """Refuse a term that can jump while the state does not."""
    value = scope.named[name]
    if held := scope.names_in(value, [*scope.highest, *scope.signals.inputs, *varying]) or ["sign"] * can_jump(value):
        raise SettingError(
            key,
            f"{name} holds {held[0]}, and so can jump. An output or a sensor must follow from the states and constant "
            "parameters, and so must a term with a limit, unless it is linear in the states and the inputs",
        )


def natural_range(scope: Scope, name: str, ends: Array, key: Key) -> Array:
    """(2,): the limits `ends`, but where there is none, how far the limits of the states let the term go."""
    found = np.where(np.isfinite(ends), ends, scope.bounds(scope.named[name]))
    if not scope.names_in(scope.named[name], list(scope.signals.written_names)):
        raise SettingError(key, f"{name} depends on no state")
    if not found[0] < found[1]:
        raise SettingError(key, f"the limits of the states keep {name} from coming within its own")
    return found


def rate_of(scope: Scope, value: ca.SX) -> ca.SX:
    """The derivative in time of a `value` of the states."""
    rates = ca.vertcat(*(scope.named[f"{name}'"] for name in scope.signals.written_names))
    return ca.jtimes(value, scope.symbols.state, rates)
