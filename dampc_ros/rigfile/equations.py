"""A model that is written as differential equations."""

import re
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import Key, SettingError, suggestion
from dampc_ros.model.description import Sensor
from dampc_ros.model.equations.exact import Equations, Symbols
from dampc_ros.model.equations.intervals import Interval
from dampc_ros.model.equations.physics import EquationPhysics
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.sets import Polytope
from dampc_ros.model.signals import Signals
from dampc_ros.rigfile import free_states, named_terms, schema
from dampc_ros.rigfile.chain import by_joint
from dampc_ros.rigfile.expressions import FUNCTIONS, Line
from dampc_ros.rigfile.limit_sections import NamedLimits, limits_of_one, read_bounds
from dampc_ros.rigfile.scope import Scope
from dampc_ros.rigfile.sensor_section import observed_sensor, with_measured
from dampc_ros.rigfile.variables import EQUATIONS, matched, refuse_other_notations, require_one_equation_each
from dampc_ros.settings.fields import limit_size
from dampc_ros.settings.sizes import MAX_INPUTS, MAX_STATES

_STATE_LIMITS: Key = ("limits", "state")
_MOST_LINES = 2 * MAX_STATES
_SHORTEST_SETTLING = 0.01  # seconds. An entry that follows from the others forgets any error in these, or in a sample
_ANYWHERE = np.array([-np.inf, np.inf])


def equation_model(model: schema.EquationsModel, file: schema.RigFile, prior: Estimate) -> dict[str, Any]:
    """The names, equations, sensor and `limits` of the rig, as fields of a `Rig`."""
    if file.disturbance and (file.disturbance.bound is not None or file.disturbance.normals is not None):
        raise SettingError(("disturbance",), "a rig of equations takes force, which bounds what each equation lacks")
    reader = _Reader(model, file, prior)
    (equations, periodic), signals, n = reader.equations(), reader.signals, len(reader.signals.states)
    limits, lag = reader.limits(equations), by_joint(model.lag, model.inputs, ("model", "lag"), 0.0, "name of an input")
    lower, upper = limits.bounds
    try:
        physics = EquationPhysics.of(equations, lower, upper, prior, lag, periodic)
    except np.linalg.LinAlgError:
        raise SettingError(EQUATIONS, "they cannot be solved for the highest derivatives within the limits") from None
    masses = 1 / physics.force_response(prior.center).diagonal()[signals.velocities]
    origin = np.where((lower < 0) & (upper > 0), 0.0, (lower + upper) / 2)[:n]
    return {
        "signals": signals,
        "masses": dict(zip(signals.joints, masses.tolist(), strict=True)),
        "physics": physics,
        "origin": equations.with_terms(origin, prior.center),
        "friction": equations.friction_at(prior.center),
        "known_load": np.zeros(len(signals.joints)),
        "sensor": _with_ranges(observed_sensor(file.sensor, signals, file.sample_time), signals, upper - lower),
        "output": np.eye(n)[[signals.written_names.index(name) for name in signals.outputs]],
        "angles": tuple(place for place in signals.primary.tolist() if _is_angle(signals.written_names[place], model)),
        "limits": limits,
    }


def _is_angle(name: str, model: schema.EquationsModel) -> bool:
    return any(re.search(rf"\b(sin|cos)\s*\([^()]*\b{re.escape(name)}\b(?!')", line) for line in model.equations)


def _with_ranges(sensor: Sensor, signals: Signals, widths: Array) -> Sensor:
    """The entry for a disturbance's reading rests in the middle of its range, and is read anywhere within that."""
    is_disturbance = np.isin(signals.measured, signals.disturbances)
    return replace(sensor, error=sensor.error + is_disturbance * widths[signals.measured] / 2)


def _kinds(model: schema.EquationsModel, file: schema.RigFile) -> dict[str, str]:
    """What each name is that is no state and no named term."""
    kinds = dict.fromkeys(FUNCTIONS, "a function")
    places: dict[str, tuple[Key, list[str]]] = {
        "an input": (("model", "inputs"), model.inputs),
        "a disturbance": (("model", "disturbances"), model.disturbances),
        "a parameter": (("parameters",), [name for name in file.parameters if name not in model.disturbances]),
    }
    for kind, (key, names) in places.items():
        for name in names:
            if name in kinds:
                raise SettingError((*key, name), f"'{name}' is {kinds[name]} already")
            if name in file.limits.state and name not in model.disturbances:
                raise SettingError((*key, name), f"'{name}' is a state already")
            kinds[name] = kind
    return kinds


class _Reader:
    """The state has the file's own states; the named terms that need an entry; and the disturbances that are read."""

    def __init__(self, model: schema.EquationsModel, file: schema.RigFile, prior: Estimate) -> None:
        limit_size(EQUATIONS, len(model.equations), _MOST_LINES, "equations and terms")
        limit_size(("model", "inputs"), len(model.inputs), MAX_INPUTS, "inputs")
        if not isinstance(file.limits.state, dict):
            raise SettingError(
                _STATE_LIMITS, "must give each state by name, as in {x: 0.4, x': 1}, which sets their order"
            )
        self._model, self._file, kinds = model, file, _kinds(model, file)
        self._ends = {
            str(name): limits_of_one(ends, (*_STATE_LIMITS, name)) for name, ends in file.limits.state.items()
        }
        lines = [Line(text, (*EQUATIONS, index)) for index, text in enumerate(model.equations)]
        self._terms = terms = named_terms.definitions_among(lines, {*kinds, "pi"})
        states = [name for name in self._ends if name not in terms and name not in model.disturbances]
        limit_size(_STATE_LIMITS, len(states), MAX_STATES, "states")
        for name in kinds.keys() & states:
            raise SettingError((*_STATE_LIMITS, name), f"'{name}' is {kinds[name]} already")
        defined = {name for name, line in terms.items() if sum(name in each.text for each in lines) > 1}
        refuse_other_notations(lines, self._ends, {*kinds, *self._ends, *defined, *model.outputs})
        require_one_equation_each(lines, list(terms), states, kinds)
        self._lines = [line for line in lines if line not in terms.values()]
        self._free = [name for name in states if not np.isfinite(self._ends[name]).all()]
        own = Signals.of_written_names(states, model.inputs, model.outputs)
        self._scope = Scope(own, list(file.parameters), self._own_limits(own), prior)
        for name, line in terms.items():
            self._scope.define(name, line)
        self.signals = self._signals(states)

    def _own_limits(self, own: Signals) -> Interval:
        for name in self._free:
            if np.isfinite(self._ends[name]).any() or name.endswith("'"):
                cause = "a velocity needs limits" if name.endswith("'") else "a state has both of its limits, or none"
                raise SettingError((*_STATE_LIMITS, name), cause)
        states = np.array([self._ends[name] for name in own.written_names]).T
        return Interval(*read_bounds(self._file.limits, own, states))

    def _signals(self, states: list[str]) -> Signals:
        model, scope, outputs = self._model, self._scope, self._model.outputs
        for index, name in enumerate(outputs):
            key, choices = ("model", "outputs", index), [*states, *self._terms]
            if name in outputs[:index]:
                raise SettingError(key, f"'{name}' is named twice")
            if name not in choices:
                raise SettingError(key, f"'{name}' is not a state or a named term; {suggestion(name, choices)}")
            if name in self._free:
                raise SettingError(key, f"'{name}' has no limit, so only its speed can be an output")
        limited = [name for name in self._terms if np.isfinite(self._ends.get(name, _ANYWHERE)).any()]
        seen = [name for name in self._terms if name in (*outputs, *(model.measured or ()))]
        self._rows = [name for name in limited if name not in seen and named_terms.is_linear(scope, name)]
        terms = [name for name in dict.fromkeys([*outputs, *seen, *limited]) if name in self._terms]
        terms = [name for name in terms if name not in self._rows]
        varying = [name for name, parameter in self._file.parameters.items() if parameter.varies]
        for name in (*terms, *self._rows):
            if free := scope.names_in(scope.named[name], self._free):
                raise SettingError(self._terms[name].key, f"{name} holds {free[0]}, which has no limit")
        for name in terms:
            named_terms.require_of_the_state(scope, name, varying, self._terms[name].key)
        read = [name for name in model.disturbances if name in (model.measured or ())]
        limit_size(_STATE_LIMITS, len(states + terms + read), MAX_STATES, "states, with terms and disturbances,")
        whole = scope.signals.extended(terms, read, self._free)
        return with_measured(whole, model.measured, whole.written_names)

    def _names(self, places: np.ndarray) -> list[str]:
        return [self.signals.written_names[place] for place in places]

    def equations(self) -> tuple[Equations, Array]:
        """And a (forced,) bound on the periodic terms that they leave out."""
        scope, signals, own = self._scope, self.signals, self._scope.symbols
        residual = ca.vertcat(*map(scope.residual, self._lines))
        used = ca.vertcat(residual, *(scope.named[name] for name in self._terms))
        for name in (*self._file.parameters, *signals.inputs):
            if not scope.names_in(residual if name in signals.inputs else used, [name]):
                part = "inputs" if name in signals.inputs else "disturbances" * (name in self._model.disturbances)
                raise SettingError(
                    ("model", part, name) if part else ("parameters", name), "the equations do not use it"
                )
        whole = matched(scope, residual, self._lines)
        kept, periodic = free_states.without_periodic_terms(scope, whole, self._free)
        terms = ca.vertcat(ca.SX(0, 1), *(scope.named[name] for name in self._names(signals.terms)))
        wanted = ca.vertcat(terms, *(self._ends[name].mean() for name in self._names(signals.disturbances)))
        entries, rates = (ca.SX.sym(name, wanted.numel()) for name in ("entries", "rates"))
        following = rates - named_terms.rate_of(scope, wanted)
        following += (entries - wanted) / max(self._file.sample_time, _SHORTEST_SETTLING)
        symbols = Symbols(ca.vertcat(own.highest, rates), ca.vertcat(own.state, entries), own.force, own.parameters)

        def made(rows: ca.SX) -> Equations:
            guess, text = scope.prior.center, self._model.equations
            return Equations.of(text, signals, symbols, ca.vertcat(rows, following), guess, terms)

        found = replace(made(kept), with_periodic_terms=made(whole)) if periodic.any() else made(kept)
        return found, np.pad(periodic, (0, wanted.numel()))

    def limits(self, equations: Equations) -> NamedLimits:
        scope, signals, n = self._scope, self.signals, len(self._scope.signals.states)
        ends = [self._ends.get(name, _ANYWHERE) for name in self._names(signals.terms)]
        stated = np.insert(
            scope.limits, [n], np.reshape([*ends, *[_ANYWHERE] * len(signals.disturbances)], (-1, 2)).T, 1
        )
        bounds = stated.copy()
        for place, name in enumerate(signals.written_names):
            if place in signals.terms:
                bounds[:, place] = named_terms.natural_range(scope, name, stated[:, place], self._terms[name].key)
            elif place in signals.disturbances:
                bounds[:, place] = self._ends[name]
        for place in signals.free.tolist():
            unit = free_states.unit_of(equations, place, Interval(*bounds), scope.prior, self._file.sample_time)
            bounds[:, place] = -unit, unit
        found = [named_terms.limit_rows(scope, name, self._ends[name], (*_STATE_LIMITS, name)) for name in self._rows]
        normals = np.vstack([np.zeros((0, n + len(signals.inputs))), *(rows.normals for rows, _ in found)])
        rows = Polytope(
            np.insert(normals, [n] * (len(signals.states) - n), 0.0, axis=1),
            np.array([offset for rows, _ in found for offset in rows.offsets]),
        )
        return NamedLimits(bounds, np.isfinite(stated), rows, tuple(name for _, names in found for name in names))
