"""The `model` section of a rig file, as fields of a `Rig`."""

from typing import Any

import numpy as np

from dampc_ros.errors import SettingError, suggestion
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.physics import Physics
from dampc_ros.model.signals import Signals
from dampc_ros.rigfile import schema
from dampc_ros.rigfile.chain import WALL, by_joint, chain_output, chain_physics, loads
from dampc_ros.rigfile.sensor_section import read_sensor, with_measured
from dampc_ros.settings.fields import as_matrix, as_vector, limit_size, validate
from dampc_ros.settings.sizes import MAX_INPUTS, MAX_STATES

_LONGEST_LAG = 100  # samples


def read_model(file: schema.RigFile, prior: Estimate) -> dict[str, Any]:
    """The names, equations and sensor of the rig."""
    model = _of_its_type(file, prior)
    if (model["physics"].lag > _LONGEST_LAG * file.sample_time).any():
        raise SettingError(("model", "lag"), f"is over {_LONGEST_LAG} samples long; it is in seconds")
    return model


def _of_its_type(file: schema.RigFile, prior: Estimate) -> dict[str, Any]:
    kinds = ("chain", "state_space", "equations")
    kind = file.model.get("type")
    if kind == "equations":
        from dampc_ros.rigfile.equations import equation_model  # CasADi is slow to import

        return equation_model(validate(schema.EquationsModel, file.model, ("model",)), file, prior)
    if kind == "chain":
        return _chain(validate(schema.ChainModel, file.model, ("model",)), file, prior)
    if kind == "state_space":
        return _state_space(validate(schema.StateSpaceModel, file.model, ("model",)), file)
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
    _require_used(physics, names)
    uses = {("model", "friction"): friction.any(), ("model", "lag"): physics.lag.any()}
    for key, used in uses.items():
        if used and not physics.continuous:
            raise SettingError(key, "needs discretization: zoh")
    if file.sensor and not physics.continuous and len(model.measured or joints) == len(joints):
        raise SettingError(("sensor",), "needs discretization: zoh")
    signals = Signals.of_joints(
        joints, list(model.actuators), _names(model.outputs, len(model.outputs), "outputs", "y")
    )
    signals = with_measured(signals, model.measured, signals.primary_names)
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
        "sensor": read_sensor(file.sensor, signals, file.sample_time),
        "output": chain_output(model),
        "springs": tuple(tuple(end for end in link.between if end != WALL) for link in model.links if link.stiffness),
    }


def _state_space(model: schema.StateSpaceModel, file: schema.RigFile) -> dict[str, Any]:
    parameters = list(file.parameters)
    n = len(np.atleast_2d(model.A))
    m = np.shape(model.B)[1] if np.ndim(model.B) == 2 else max(np.size(model.B) // n, 1)
    limit_size(("model", "A"), n, MAX_STATES, "states")
    limit_size(("model", "B"), m, MAX_INPUTS, "inputs")
    terms = np.zeros((1 + len(parameters), n, n + m))
    terms[0] = np.hstack([as_matrix(model.A, n, n, ("model", "A")), as_matrix(model.B, n, m, ("model", "B"))])
    constants = np.zeros((len(terms), n))
    constants[0] = as_vector(model.c, n, ("model", "c"))
    for name, term in model.terms.items():
        key = ("model", "terms", name)
        if name not in parameters:
            raise SettingError(key, f"not a parameter; {suggestion(name, parameters)}")
        if term.A is not None:
            terms[1 + parameters.index(name), :, :n] = as_matrix(term.A, n, n, (*key, "A"))
        if term.B is not None:
            terms[1 + parameters.index(name), :, n:] = as_matrix(term.B, n, m, (*key, "B"))
        if term.c is not None:
            constants[1 + parameters.index(name)] = as_vector(term.c, n, (*key, "c"))
    output = as_matrix(model.C, None, n, ("model", "C"))
    limit_size(("model", "C"), len(output), MAX_STATES, "outputs")
    signals = Signals.of_states(
        _names(model.states, n, "states", "x"),
        _names(model.inputs, m, "inputs", "u"),
        _names(model.outputs, len(output), "outputs", "y"),
    )
    signals = with_measured(signals, model.measured, signals.primary_names)
    no_masses = np.zeros((len(parameters), n), dtype=bool)
    physics = Physics(terms, constants, no_masses, model.continuous, lag=np.zeros(m), known_inertias=np.ones(n))
    _require_used(physics, parameters)
    return {
        "signals": signals,
        "masses": {},
        "physics": physics,
        "origin": np.zeros(n),
        "friction": np.zeros(0),
        "known_load": np.zeros(0),
        "sensor": read_sensor(file.sensor, signals, file.sample_time),
        "output": output,
    }


def _require_used(physics: Physics, parameters: list[str]) -> None:
    for name, term, is_mass in zip(parameters, physics.forces[1:], physics.is_mass, strict=True):
        if not term.any() and not is_mass:
            raise SettingError(("parameters", name), "the model does not use this parameter")


def _names(given: list[str] | None, size: int, key: str, letter: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}{index + 1}" for index in range(size))
    if len(given) != size or len(set(given)) != size:
        raise SettingError(("model", key), f"expected {size} different names, got {', '.join(given)}")
    return tuple(given)
