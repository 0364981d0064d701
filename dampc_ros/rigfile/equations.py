"""A model that is written as differential equations."""

import re
from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError, Key, SettingError, suggestion
from dampc_ros.model.equations.exact import Equations, Symbols
from dampc_ros.model.equations.intervals import Cells, Interval, bounds
from dampc_ros.model.equations.physics import EquationPhysics
from dampc_ros.model.equations.terms import multiplied_out
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.signals import Signals
from dampc_ros.rigfile import schema
from dampc_ros.rigfile.chain import by_joint
from dampc_ros.rigfile.expressions import FUNCTIONS, Condition, Line, Parser, Token
from dampc_ros.rigfile.limit_sections import read_bounds
from dampc_ros.rigfile.sensor_section import observed_sensor, with_measured
from dampc_ros.settings.fields import limit_size
from dampc_ros.settings.sizes import MAX_INPUTS, MAX_STATES

_EQUATIONS: Key = ("model", "equations")
_STATE_LIMITS: Key = ("limits", "state")
_LARGEST = 1e30
_SINGULAR = 1e10  # a condition number, with each equation and each derivative in units of its own


def equation_model(model: schema.EquationsModel, file: schema.RigFile, prior: Estimate) -> dict[str, Any]:
    """The names, equations and sensor of the rig, as fields of a `Rig`."""
    limit_size(_EQUATIONS, len(model.equations), MAX_STATES, "equations")
    limit_size(("model", "inputs"), len(model.inputs), MAX_INPUTS, "inputs")
    lines = [Line(text, (*_EQUATIONS, index)) for index, text in enumerate(model.equations)]
    signals = _signals(model, file, lines)
    lower, upper = read_bounds(file.limits, signals)
    if file.disturbance and (file.disturbance.bound is not None or file.disturbance.normals is not None):
        raise SettingError(("disturbance",), "a rig of equations takes force, which bounds what each equation lacks")
    equations = _equations(lines, signals, list(file.parameters), Interval(lower, upper), prior)
    lag = by_joint(model.lag, model.inputs, ("model", "lag"), 0.0, "name of an input")
    try:
        physics = EquationPhysics.of(equations, lower, upper, prior, lag)
    except np.linalg.LinAlgError:
        raise SettingError(_EQUATIONS, "they cannot be solved for the highest derivatives within the limits") from None
    masses, n = 1 / physics.force_response(prior.center).diagonal()[signals.velocities], len(signals.states)
    return {
        "signals": signals,
        "masses": dict(zip(signals.joints, masses.tolist(), strict=True)),
        "physics": physics,
        "origin": np.where((lower < 0) & (upper > 0), 0.0, (lower + upper) / 2)[:n],
        "friction": equations.friction_at(prior.center),
        "known_load": np.zeros(len(signals.joints)),
        "sensor": observed_sensor(file.sensor, signals, file.sample_time),
        "output": np.eye(n)[[signals.written_names.index(name) for name in signals.outputs]],
        "angles": tuple(place for place in signals.primary.tolist() if _is_angle(signals.written_names[place], model)),
    }


def _is_angle(name: str, model: schema.EquationsModel) -> bool:
    return any(re.search(rf"\b(sin|cos)\s*\([^()]*\b{re.escape(name)}\b(?!')", line) for line in model.equations)


def _names_in(lines: list[Line]) -> Iterator[tuple[Line, Token]]:
    return ((line, token) for line in lines for token in line.tokens() if token.kind == "name")


def _orders(lines: list[Line], limited: list[str], others: dict[str, str]) -> dict[str, int]:
    """Each variable, with the order of its highest derivative. `others` say what the remaining names are."""
    orders: dict[str, int] = {}
    for line, token in _names_in(lines):
        name = token.text.rstrip("'")
        if not (order := len(token.text) - len(name)):
            continue
        if name in others:
            raise line.error(token, f"{name} is {others[name]}, and cannot have a derivative")
        if order > 2:
            raise line.error(token, "no derivative may be above the second: give the acceleration a name of its own")
        for state in [name, f"{name}'"][:order]:
            if state not in limited:
                hint = suggestion(name, [each for each in limited if "'" not in each]) if state == name else ""
                typo = f". If it is misspelt, {hint}" if hint.endswith("?") else ""
                raise line.error(token, f"the state {state} has no limit: give it one under limits.state{typo}")
        orders[name] = max(orders.get(name, 0), order)
    return orders


def _require_distinct(model: schema.EquationsModel, parameters: list[str], limited: list[str]) -> None:
    places: list[tuple[Key, list[str]]] = [
        (_STATE_LIMITS, limited),
        (("model", "inputs"), model.inputs),
        (("parameters",), parameters),
    ]
    taken = dict.fromkeys(FUNCTIONS, "a function")
    for (key, names), kind in zip(places, ("a state", "an input", "a parameter"), strict=True):
        for name in names:
            if name in taken:
                raise SettingError((*key, name), f"'{name}' is {taken[name]} already")
            taken[name] = kind


def _signals(model: schema.EquationsModel, file: schema.RigFile, lines: list[Line]) -> Signals:
    if not isinstance(file.limits.state, dict):
        raise SettingError(_STATE_LIMITS, "must give each state by name, as in {x: 0.4, x': 1}, which sets their order")
    limited, parameters = [str(name) for name in file.limits.state], list(file.parameters)
    limit_size(_STATE_LIMITS, len(limited), MAX_STATES, "states")
    _require_distinct(model, parameters, limited)
    orders = _orders(lines, limited, dict.fromkeys(model.inputs, "an input") | dict.fromkeys(parameters, "a parameter"))
    for state in limited:
        if orders.get(state.rstrip("'"), 0) <= state.count("'"):
            few = "too few equations: " if len(lines) < sum("'" not in name for name in limited) else ""
            raise SettingError(_EQUATIONS, f"{few}limits.state names {state}, but no equation holds {state}'")
    if len(lines) != len(orders):
        highest = ", ".join(name + "'" * order for name, order in orders.items()) or "no derivative"
        cause = f"too {'few' if len(lines) < len(orders) else 'many'} equations: {len(lines)} for {highest}"
        raise SettingError(_EQUATIONS, f"{cause}. Each highest derivative needs one")
    for index, name in enumerate(model.outputs):
        if name not in limited or name in model.outputs[:index]:
            cause = "is named twice" if name in limited else f"is not a state; {suggestion(name, limited)}"
            raise SettingError(("model", "outputs", index), f"'{name}' {cause}")
    signals = Signals.of_written_names(limited, model.inputs, model.outputs)
    return with_measured(signals, model.measured, signals.written_names)


def _equations(
    lines: list[Line], signals: Signals, parameters: list[str], limits: Interval, prior: Estimate
) -> Equations:
    highest = [f"{signals.written_names[place]}'" for place in signals.forced]
    groups = (highest, signals.written_names, signals.inputs, parameters)
    named = {name: ca.SX.sym(name) for group in groups for name in group}
    symbols = Symbols(*(ca.vertcat(ca.SX(0, 1), *(named[name] for name in group)) for group in groups))
    # A highest derivative is only ever a factor, so any bound on it shows what can fail.
    ends = [
        np.concatenate([np.full(len(highest), side), limit, end])
        for side, limit, end in zip((-1, 1), limits, (prior.lower, prior.upper), strict=True)
    ]
    residuals = []
    for line in lines:
        parser = Parser(line, {"pi": ca.SX(np.pi)} | named, symbols.highest)
        residuals.append(parser.equation())
        try:
            multiplied_out(residuals[-1], symbols.signals)
        except InputError as error:
            raise SettingError(line.key, str(error)) from None
        for condition in parser.conditions:
            _require(condition, line, bounds(condition.value, ca.vertcat(*symbols), *ends))
    residual = ca.vertcat(*residuals)
    for key, names in ((("parameters",), parameters), (("model", "inputs"), signals.inputs)):
        for name in names:
            if not ca.depends_on(residual, named[name]):
                raise SettingError((*key, name), "the equations do not use it")
    inertias = _mean_inertias(residual, symbols, limits, prior.center)
    order = _matched(inertias, highest)
    signed = residual[order] * np.sign(inertias[order].diagonal())
    return Equations.of([line.text for line in lines], signals, symbols, signed, prior.center)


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


def _mean_inertias(residual: ca.SX, symbols: Symbols, limits: Interval, guess: Array) -> Array:
    """(equations, highest derivatives): their factors, in the mean over the limits."""
    factors = ca.vec(
        ca.densify(ca.substitute(ca.jacobian(residual, symbols.highest), symbols.parameters, ca.SX(guess))).T
    )
    grid = Cells(factors, ca.vertcat(symbols.state, symbols.force), *limits)
    return np.asarray(grid.samples(factors).mean(axis=0).reshape(residual.numel(), -1))


def _matched(inertias: Array, highest: list[str]) -> list[int]:
    """The equation of each highest derivative. Together, they have the largest product of their own factors."""
    from scipy.optimize import linear_sum_assignment

    with np.errstate(all="ignore"):
        rows = inertias / np.abs(inertias).max(axis=1, keepdims=True)
        balanced = rows / np.abs(rows).max(axis=0)
    for index in np.flatnonzero(~inertias.any(axis=1)):
        raise SettingError((*_EQUATIONS, int(index)), f"it holds none of the highest derivatives, {', '.join(highest)}")
    if not (np.isfinite(balanced).all() and np.linalg.cond(balanced) < _SINGULAR):
        raise SettingError(_EQUATIONS, f"they cannot be solved for {', '.join(highest)}: one follows from the others")
    order = list(map(int, linear_sum_assignment(-np.log(np.abs(balanced.T) + 1e-300))[1]))
    responses = np.abs(np.linalg.inv(balanced[order]))
    for place in np.flatnonzero(_SINGULAR * responses.diagonal() < responses.max(axis=0)):
        cause = f"a force in it would leave {highest[place]} as it is, so solve the equations for {highest[place]}"
        raise SettingError((*_EQUATIONS, order[place]), cause)
    return order
