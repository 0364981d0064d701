"""The `model` and `sensor` sections of a rig file, as fields of a `Rig`."""

from typing import Any

import numpy as np

from dampc_ros.errors import SettingError, suggestion
from dampc_ros.model.description import Sensor
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.physics import Physics
from dampc_ros.model.signals import Signals
from dampc_ros.rigfile import schema
from dampc_ros.rigfile.chain import by_joint, chain_output, chain_physics, loads
from dampc_ros.rigfile.fields import as_matrix, limit_size, validate
from dampc_ros.rigfile.sizes import MAX_INPUTS, MAX_STATES

_LONGEST_LAG = 100  # samples
_MOST_READINGS = 10_000


def read_model(file: schema.RigFile, prior: Estimate) -> dict[str, Any]:
    """The names, equations and sensor of the rig."""
    kinds = ("chain", "state_space")
    kind = file.model.get("type")
    if kind == "chain":
        return _chain(validate(schema.ChainModel, file.model, ("model",)), file, prior)
    if kind == "state_space":
        if file.sensor:
            raise SettingError(("sensor",), "needs a chain: a state-space rig measures its whole state")
        return _state_space(validate(schema.StateSpaceModel, file.model, ("model",)), list(file.parameters))
    cause = "is required" if kind is None else f"{kind!r:.60} is not a choice"
    raise SettingError(("model", "type"), f"{cause}; {suggestion(str(kind), kinds)}")


def _chain(model: schema.ChainModel, file: schema.RigFile, prior: Estimate) -> dict[str, Any]:
    limit_size(("model", "masses"), len(model.masses), MAX_STATES // 2, "masses")
    joints, names = list(model.masses), list(file.parameters)
    physics = chain_physics(model, names, file.sample_time)
    friction = by_joint(model.friction, joints, ("model", "friction"), minimum=0.0)
    for name, is_mass, lower in zip(names, physics.is_mass, prior.lower, strict=True):
        if is_mass and lower <= 0:
            raise SettingError(("parameters", name, "range"), f"a mass must be positive, got {lower:g}")
    if (physics.lag > _LONGEST_LAG * file.sample_time).any():
        raise SettingError(("model", "lag"), f"is over {_LONGEST_LAG} samples long; it is in seconds")
    uses = {("model", "friction"): friction.any(), ("model", "lag"): physics.lag.any(), ("sensor",): file.sensor}
    for key, used in uses.items():
        if used and not physics.continuous:
            raise SettingError(key, "needs discretization: zoh")
    signals = Signals.of_joints(
        joints, list(model.actuators), _names(model.outputs, len(model.outputs), "outputs", "y")
    )
    origin = np.zeros(len(signals.states))
    origin[signals.positions] = by_joint(model.origin, joints, ("model", "origin"))
    guesses = dict(zip(names, prior.center.tolist(), strict=True))
    return {
        "signals": signals,
        "masses": {joint: guesses[mass] if isinstance(mass, str) else mass for joint, mass in model.masses.items()},
        "physics": physics,
        "origin": origin,
        "friction": friction,
        "known_load": np.array([0.0 if isinstance(load, str) else load for load in loads(model)]),
        "sensor": _sensor(file.sensor, joints, file.sample_time) if file.sensor else None,
        "output": chain_output(model),
    }


def _sensor(section: schema.SensorSection, joints: list[str], sample_time: float) -> Sensor:
    if section.rate is not None and section.rate * sample_time < 0.9:
        raise SettingError(("sensor", "rate"), f"must be at least the sample rate, {1 / sample_time:g} Hz")
    if section.rate is not None and section.rate * sample_time > _MOST_READINGS:
        raise SettingError(("sensor", "rate"), f"gives more than the limit of {_MOST_READINGS:,} readings a sample")
    return Sensor(by_joint(section.resolution, joints, ("sensor", "resolution"), minimum=0.0), section.rate)


def _state_space(model: schema.StateSpaceModel, parameters: list[str]) -> dict[str, Any]:
    n = len(np.atleast_2d(model.A))
    m = np.shape(model.B)[1] if np.ndim(model.B) == 2 else max(np.size(model.B) // n, 1)
    limit_size(("model", "A"), n, MAX_STATES, "states")
    limit_size(("model", "B"), m, MAX_INPUTS, "inputs")
    terms = np.zeros((1 + len(parameters), n, n + m))
    terms[0] = np.hstack([as_matrix(model.A, n, n, ("model", "A")), as_matrix(model.B, n, m, ("model", "B"))])
    for name, term in model.terms.items():
        key = ("model", "terms", name)
        if name not in parameters:
            raise SettingError(key, f"not a parameter; {suggestion(name, parameters)}")
        if term.A is not None:
            terms[1 + parameters.index(name), :, :n] = as_matrix(term.A, n, n, (*key, "A"))
        if term.B is not None:
            terms[1 + parameters.index(name), :, n:] = as_matrix(term.B, n, m, (*key, "B"))
    output = as_matrix(model.C, None, n, ("model", "C"))
    limit_size(("model", "C"), len(output), MAX_STATES, "outputs")
    return {
        "signals": Signals.of_states(
            _names(model.states, n, "states", "x"),
            _names(model.inputs, m, "inputs", "u"),
            _names(model.outputs, len(output), "outputs", "y"),
        ),
        "masses": {},
        "physics": Physics(
            terms, np.zeros((len(terms), n)), np.zeros((len(parameters), n), dtype=bool), model.continuous, np.zeros(m)
        ),
        "origin": np.zeros(n),
        "friction": np.zeros(0),
        "known_load": np.zeros(0),
        "sensor": None,
        "output": output,
    }


def _names(given: list[str] | None, size: int, key: str, letter: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}{index + 1}" for index in range(size))
    if len(given) != size or len(set(given)) != size:
        raise SettingError(("model", key), f"expected {size} different names, got {', '.join(given)}")
    return tuple(given)
