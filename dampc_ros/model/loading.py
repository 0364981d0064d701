"""From a rig file to a `Rig`, or to one message that names the key, the line and the cause."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError, Key, SettingError, suggestion
from dampc_ros.model import schema
from dampc_ros.model.chain import chain_rates
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.fields import DECIMAL_COMMA, as_matrix, as_vector, validate
from dampc_ros.model.reference import Reference, nearest_sample
from dampc_ros.model.rig import MAX_INPUTS, MAX_PARAMETERS, MAX_STATES, Rig
from dampc_ros.model.sets import Polytope
from dampc_ros.model.settings import ControllerSettings, IdentifierSettings, SimulationSettings
from dampc_ros.storage.resources import shared_folder
from dampc_ros.storage.yaml_reader import read_yaml

FORMAT = 1
MAX_ROWS = 256
MAX_STEPS = 10_000_000
DEFAULT_STEPS = 100


def shipped_rigs() -> dict[str, Path]:
    """The rigs that ship with the package, by name."""
    return {path.stem: path for path in sorted((shared_folder("config") / "rigs").glob("*.yaml"))}


def load_rig(rig: str | os.PathLike[str]) -> Rig:
    """The shipped rig of this name, or the rig file at this path."""
    if not isinstance(rig, str | os.PathLike):
        raise InputError(f"a rig is a shipped name or a path, got {rig!r:.60}")
    shipped = shipped_rigs()
    path = shipped[rig] if isinstance(rig, str) and rig in shipped else Path(os.path.expanduser(rig))
    if not os.path.exists(path):
        raise InputError(f"'{rig}' is neither a file nor a shipped rig; {suggestion(str(rig), shipped)}")
    document = read_yaml(path)
    try:
        return rig_from_data(document.data)
    except SettingError as error:
        raise document.locate(error) from None


def rig_from_data(data: Any) -> Rig:
    """The rig that the data of a rig file describe."""
    if not isinstance(data, dict):
        raise SettingError((), "is empty" if data is None else "is not a rig file: expected keys and values")
    if isinstance(data.get("format"), int | float) and data["format"] != FORMAT:
        raise SettingError(("format",), f"format {data['format']} is unknown; this version reads {FORMAT}")
    file = validate(schema.RigFile, data)
    _limit_size(("parameters",), len(file.parameters), MAX_PARAMETERS, "parameters")
    model = _model(file)
    n, m = len(model["state_names"]), len(model["input_names"])
    for name, term in zip(file.parameters, model["terms"][1:], strict=True):
        if not term.any():
            raise SettingError(("parameters", name), "the model does not use this parameter")
    state, command = _bounds(file.limits.state, n, "state"), _bounds(file.limits.input, m, "input")
    rig = Rig(
        name=file.name,
        sample_time=file.sample_time,
        parameter_names=tuple(file.parameters),
        prior=_prior(file.parameters),
        disturbance=_disturbance(file.disturbance, n),
        lower=np.concatenate([state[0], command[0]]),
        upper=np.concatenate([state[1], command[1]]),
        mixed=_mixed(file.limits.mixed, n, m),
        controller=ControllerSettings(),
        identifier=IdentifierSettings(),
        simulation=SimulationSettings(),
        reference=_reference(file.reference, file.sample_time, len(model["output_names"])),
        document=data,
        **model,
    )
    sections = {}
    for section in ("controller", "identifier", "simulation"):
        try:
            sections[section] = getattr(rig, f"{section}_settings")(getattr(file, section) or {})
        except SettingError as error:
            raise SettingError((section, *error.key), error.cause) from None
    rig = replace(rig, **sections)
    with np.errstate(all="ignore"):
        try:
            finite = bool(np.isfinite(rig.system.dynamics.sum() + rig.system.disturbance.offsets.sum()))
        except np.linalg.LinAlgError:
            finite = False
    if not finite:
        raise SettingError(("sample_time",), "is far too long for this model: discretising it overflows")
    return rig


def _limit_size(key: Key, size: int, limit: int, things: str) -> None:
    if size > limit:
        raise SettingError(key, f"{size:,} {things} are more than the limit of {limit:,}")


def _model(file: schema.RigFile) -> dict[str, Any]:
    kinds = ("chain", "state_space")
    kind = file.model.get("type")
    if kind == "chain":
        return _chain(validate(schema.ChainModel, file.model, ("model",)), file)
    if kind == "state_space":
        return _state_space(validate(schema.StateSpaceModel, file.model, ("model",)), list(file.parameters))
    cause = "is required" if kind is None else f"{kind!r:.60} is not a choice"
    raise SettingError(("model", "type"), f"{cause}; {suggestion(str(kind), kinds)}")


def _chain(model: schema.ChainModel, file: schema.RigFile) -> dict[str, Any]:
    _limit_size(("model", "masses"), len(model.masses), MAX_STATES // 2, "masses")
    terms, output = chain_rates(model, list(file.parameters))
    if model.discretization == "euler":
        terms *= file.sample_time
        terms[0] += np.eye(*terms.shape[1:])
    return {
        "state_names": tuple(f"{joint}/{part}" for joint in model.masses for part in ("position", "velocity")),
        "input_names": tuple(model.actuators),
        "output_names": _names(model.outputs, len(model.outputs), "outputs", "y"),
        "masses": dict(model.masses),
        "continuous": model.discretization == "zoh",
        "terms": terms,
        "output": output,
    }


def _state_space(model: schema.StateSpaceModel, parameters: list[str]) -> dict[str, Any]:
    n = len(np.atleast_2d(model.A))
    m = np.shape(model.B)[1] if np.ndim(model.B) == 2 else max(np.size(model.B) // n, 1)
    _limit_size(("model", "A"), n, MAX_STATES, "states")
    _limit_size(("model", "B"), m, MAX_INPUTS, "inputs")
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
    _limit_size(("model", "C"), len(output), MAX_STATES, "outputs")
    return {
        "state_names": _names(model.states, n, "states", "x"),
        "input_names": _names(model.inputs, m, "inputs", "u"),
        "output_names": _names(model.outputs, len(output), "outputs", "y"),
        "masses": {},
        "continuous": False,
        "terms": terms,
        "output": output,
    }


def _names(given: list[str] | None, size: int, key: str, letter: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}{index + 1}" for index in range(size))
    if len(given) != size or len(set(given)) != size:
        raise SettingError(("model", key), f"expected {size} different names, got {', '.join(given)}")
    return tuple(given)


def _prior(parameters: dict[str, schema.Parameter]) -> Estimate:
    rows = []
    for name, parameter in parameters.items():
        key = ("parameters", name, "range")
        if np.shape(parameter.range) != (2,):
            hint = f" ({DECIMAL_COMMA})" if np.size(parameter.range) > 2 else ""
            raise SettingError(key, f"expected [lower, upper], got {np.size(parameter.range)} numbers{hint}")
        lower, upper = parameter.range
        if lower > upper:
            raise SettingError(key, f"is reversed: the lower end {lower:g} is above the upper end {upper:g}")
        guess = (lower + upper) / 2 if parameter.guess is None else parameter.guess
        if not lower <= guess <= upper:
            raise SettingError(("parameters", name, "guess"), f"{guess:g} is outside the range")
        rows.append((lower, upper, guess))
    return Estimate.box(*np.array(rows).reshape(-1, 3).T)


def _rows(normals: Array, offsets: Any, key: Key) -> Polytope:
    _limit_size(key, len(normals), MAX_ROWS, "rows")
    if not normals.any(axis=1).all():
        raise SettingError(key, f"row {int(normals.any(axis=1).argmin()) + 1} is all zeros")
    return Polytope(normals, as_vector(offsets, len(normals), (*key, "offsets")))


def _disturbance(section: schema.Disturbance, n: int) -> Polytope:
    key = ("disturbance",)
    if not (section.bound is not None) == (section.normals is None) == (section.offsets is None):
        raise SettingError(key, "give either bound, or both normals and offsets")
    if section.bound is not None:
        bound = as_vector(section.bound, n, (*key, "bound"), minimum=0.0)
        return Polytope.box(-bound, bound)
    polytope = _rows(as_matrix(section.normals, None, n, (*key, "normals")), section.offsets, key)
    if (polytope.offsets < 0).any():
        raise SettingError((*key, "offsets"), "must not be negative: the set has to hold zero")
    if not np.isfinite(polytope.bounds).all():
        raise SettingError((*key, "normals"), "these rows leave the disturbance unbounded")
    return polytope


_AROUND_ZERO = "the limits must hold zero strictly inside; write the model in deviations from an operating point"


def _bounds(value: Any, size: int, name: str) -> tuple[Array, Array]:
    key = ("limits", name)
    if isinstance(value, dict):
        given = validate(schema.Bounds, value, key)
        lower, upper = as_vector(given.lower, size, (*key, "lower")), as_vector(given.upper, size, (*key, "upper"))
        if (lower > upper).any():
            raise SettingError(key, "is reversed: a lower limit is above its upper limit")
        if (lower >= 0).any() or (upper <= 0).any():
            raise SettingError(key, _AROUND_ZERO)
        return lower, upper
    try:
        bound = as_vector(validate(schema.Symmetric, {"bound": value}).bound, size, key)
    except SettingError as error:
        raise SettingError(key, error.cause) from None
    if (bound <= 0).any():
        raise SettingError(key, f"a symmetric bound must be positive, got {bound.min():g}; or write {{lower, upper}}")
    return -bound, bound


def _mixed(section: schema.Mixed | None, n: int, m: int) -> Polytope:
    if section is None:
        return Polytope(np.zeros((0, n + m)), np.zeros(0))
    key = ("limits", "mixed")
    state = as_matrix(section.state, None, n, (*key, "state"))
    polytope = _rows(np.hstack([state, as_matrix(section.input, len(state), m, (*key, "input"))]), section.offsets, key)
    if (polytope.offsets <= 0).any():
        raise SettingError((*key, "offsets"), _AROUND_ZERO)
    return polytope


def _reference(section: schema.ReferenceSection | None, sample_time: float, outputs: int) -> Reference:
    if section is None:
        return Reference(np.zeros(1), np.zeros((1, outputs)), "hold", DEFAULT_STEPS)
    steps = nearest_sample(section.duration, sample_time)
    _limit_size(("reference", "duration"), steps, MAX_STEPS, "samples")
    if steps < 1:
        raise SettingError(("reference", "duration"), "is shorter than one sample")
    values = []
    for index, point in enumerate(section.points):
        key = ("reference", "points", index)
        if index and point.time <= section.points[index - 1].time:
            raise SettingError((*key, "time"), f"{point.time:g} does not come after the point before it")
        values.append(as_vector(point.value, outputs, (*key, "value")))
    samples = np.array([nearest_sample(point.time, sample_time) for point in section.points], dtype=float)
    return Reference(samples, np.array(values), section.interpolation, steps)
