"""From a rig file to a `Rig`, or to one message that names the key, the line and the cause."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError, SettingError
from dampc_ros.estimate.carried_readings import with_carried_readings
from dampc_ros.model.description import Description
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.reference import Reference, nearest_sample
from dampc_ros.rigfile import schema
from dampc_ros.rigfile.calibration_section import read_calibration
from dampc_ros.rigfile.checks import checked_safe_command, controller_settings, identifier_settings, simulation_settings
from dampc_ros.rigfile.disturbances import with_disturbances
from dampc_ros.rigfile.driver_section import read_timing, require_timing_fits
from dampc_ros.rigfile.fingerprint import fingerprint
from dampc_ros.rigfile.limit_sections import read_disturbance, read_force_bound, read_limits, read_sliding_bound
from dampc_ros.rigfile.migration import with_bound_as_forces
from dampc_ros.rigfile.model_section import read_model
from dampc_ros.rigfile.sensor_section import require_observable
from dampc_ros.rigfile.tuning import default_settings
from dampc_ros.rigfile.units import warn_of_unknown_names
from dampc_ros.settings.fields import DECIMAL_COMMA, as_vector, limit_size, validate
from dampc_ros.settings.sections import ControllerSettings, IdentifierSettings, SimulationSettings, overridden
from dampc_ros.settings.sizes import MAX_PARAMETERS, MAX_STIFFNESS
from dampc_ros.storage.outputs import FileKind
from dampc_ros.storage.resources import rig_path
from dampc_ros.storage.resources import shipped_rigs as shipped_rigs
from dampc_ros.storage.text import read_text
from dampc_ros.storage.yaml_reader import MAX_BYTES, read_yaml

FORMAT = 1
MAX_STEPS = 10_000_000
DEFAULT_STEPS = 100
_SETTINGS: dict[str, Callable[[Description, dict[str, Any]], Any]] = {
    "controller": controller_settings,
    "identifier": identifier_settings,
    "simulation": simulation_settings,
}


def _is_rig_file(path: Path) -> bool:
    data = read_yaml(path).data
    return isinstance(data, dict) and data.keys() >= {"format", "model"}


RIG_FILE = FileKind("a rig file", _is_rig_file)


def read_rig(rig: str | os.PathLike[str]) -> Description:
    """The shipped rig of this name, or else the rig file at this path."""
    if not isinstance(rig, str | os.PathLike):
        raise InputError(f"a rig is a shipped name or a path, got {rig!r:.60}")
    document = read_yaml(rig_path(rig))
    try:
        return rig_from_data(document.data)
    except SettingError as error:
        raise document.locate(error) from None


def rig_text(rig: str | os.PathLike[str]) -> str:
    """The file that `load_rig` reads, with its comments."""
    return read_text(rig_path(rig), MAX_BYTES)


def rig_from_data(data: Any) -> Description:
    """The rig that the data of a rig file describe."""
    if not isinstance(data, dict):
        raise SettingError((), "is empty" if data is None else "is not a rig file: expected keys and values")
    if isinstance(data.get("format"), int | float) and data["format"] != FORMAT:
        raise SettingError(("format",), f"format {data['format']} is unknown; this version reads {FORMAT}")
    file = with_disturbances(validate(schema.RigFile, data))
    limit_size(("parameters",), len(file.parameters), MAX_PARAMETERS, "parameters")
    prior = _prior(file.parameters)
    model = read_model(file, prior)
    limits = read_limits(file.limits, model)
    rig = Description(
        name=file.name,
        sample_time=file.sample_time,
        parameter_names=tuple(file.parameters),
        prior=prior,
        varies=np.array([parameter.varies for parameter in file.parameters.values()], dtype=bool),
        **limits,
        disturbance=read_disturbance(file.disturbance, len(model["signals"].states)),
        force_bound=read_force_bound(file.disturbance, model),
        sliding_bound=read_sliding_bound(file.disturbance, model),
        timing=read_timing(file.driver, file.sample_time),
        rough=file.disturbance is None,
        controller=ControllerSettings(),
        identifier=IdentifierSettings(),
        simulation=SimulationSettings(),
        reference=_reference(file.reference, file.sample_time, model["output"] @ model["origin"]),
        safe_command=None,
        **read_calibration(file.calibration, model["signals"].outputs),
        document=data,
        **model,
    )
    if file.safe_command is not None:
        rig = replace(rig, safe_command=checked_safe_command(rig, file.safe_command))
    require_timing_fits(rig)
    warn_of_unknown_names(file.units, rig)
    if file.reference is None and not rig.signals.joints and rig.center.any():  # zero may be out of reach
        rig = replace(rig, reference=_reference(None, file.sample_time, rig.output @ rig.center[: rig.states]))
    sections = {}
    for section, checked in _SETTINGS.items():
        try:
            sections[section] = checked(rig, getattr(file, section) or {})
        except SettingError as error:
            raise SettingError((section, *error.key), error.cause) from None
    rig = replace(rig, **sections, fingerprint=fingerprint(rig))
    _require_discretizable(rig)
    require_observable(rig)
    rig = with_carried_readings(with_bound_as_forces(rig))
    if defaults := default_settings(rig, file.controller or {}):
        return replace(rig, controller=overridden(rig.controller, defaults))
    return rig


def _require_discretizable(rig: Description) -> None:
    """Refuse a model that is so fast, beside its sample time, that no arithmetic on it can be trusted."""
    with np.errstate(all="ignore"):
        try:
            fastest = np.abs(np.linalg.eigvals(rig.matrices(rig.middle)[:, : rig.states])).max()
            if rig.continuous and fastest * rig.sample_time > MAX_STIFFNESS:
                raise SettingError(
                    ("sample_time",),
                    f"is far too long for this model, whose fastest mode takes {1 / fastest:.2g} s: over the limit of "
                    f"{MAX_STIFFNESS:,} times that. Check the units of the model's numbers, or leave that mode out",
                )
            finite = bool(np.isfinite(rig.discrete(rig.middle).sum()))
            if finite and not rig.rough:
                plant = rig.discretization.plant
                finite = bool(np.isfinite(plant.dynamics.sum() + plant.disturbance.offsets.sum()))
        except np.linalg.LinAlgError:
            finite = False
    if not finite:
        raise SettingError(("sample_time",), "is far too long for this model: discretising it overflows")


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


def _reference(section: schema.ReferenceSection | None, sample_time: float, at_origin: Array) -> Reference:
    if section is None:
        return Reference(np.zeros(1), at_origin[None], "hold", DEFAULT_STEPS)
    steps = nearest_sample(section.duration, sample_time)
    limit_size(("reference", "duration"), steps, MAX_STEPS, "samples")
    if steps < 1:
        raise SettingError(("reference", "duration"), "is shorter than one sample")
    values = []
    for index, point in enumerate(section.points):
        key = ("reference", "points", index)
        if index and point.time <= section.points[index - 1].time:
            raise SettingError((*key, "time"), f"{point.time:g} does not come after the point before it")
        values.append(as_vector(point.value, len(at_origin), (*key, "value")))
    samples = np.array([nearest_sample(point.time, sample_time) for point in section.points], dtype=float)
    return Reference(samples, np.array(values), section.interpolation, steps)
