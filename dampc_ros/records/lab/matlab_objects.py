"""MATLAB's objects, through mat-io, as the plain structs that Simulink saves otherwise."""

from typing import Any

import numpy as np

_DEEPEST = 16  # levels; a handle may refer to itself
_SECONDS_IN = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9, "minutes": 60.0, "hours": 3600.0}


def _text(value: Any) -> str:
    """A unit may be an object with a name."""
    value = getattr(value, "properties", {}).get("Name", value)
    return str(value.item()) if isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 1 else ""


def _timeseries(fields: dict[str, Any]) -> dict[str, Any]:
    clock, values = fields["TimeInfo"].properties, fields["Data_"]
    times = next(
        (np.ravel(each) for each in (fields.get("Time_", ()), clock.get("Time_", ())) if np.size(each) > 1), None
    )
    if times is None:  # an even time is kept as its start and its step
        times = clock["Start_"].sum() + clock["Increment_"].sum() * np.arange(min(clock["Length"].sum(), values.size))
    unit = _text(getattr(fields.get("DataInfo"), "properties", {}).get("Units"))
    return {"time": times * _SECONDS_IN.get(_text(clock.get("Units")), 1.0), "values": values, "unit": unit}


def _table(frame: Any) -> dict[str, Any]:
    """A timetable's index is its time."""
    units = frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or []
    units = units if len(units) == len(frame.columns) else [""] * len(frame.columns)
    columns = {
        str(name): {"values": frame[name].to_numpy(), "unit": unit}
        for name, unit in zip(frame.columns, units, strict=True)
    }
    return ({"time": frame.index.to_numpy()} if frame.index.dtype.kind in "Mm" else {}) | columns


def _object(kind: str, fields: dict[str, Any], depth: int) -> Any:
    if kind == "timeseries":
        return _timeseries(fields)
    if kind == "Simulink.SimulationOutput":
        return plain(fields.get("Data"), depth)
    if (name := _text(fields.get("Name"))) and "Values" in fields:  # a logged signal
        return {name: plain(fields["Values"], depth)}
    return {key: plain(value, depth) for key, value in fields.items()}


def plain(value: Any, depth: int = 0) -> Any:
    """What mat-io read, as dicts, lists, texts and arrays. Anything else is None."""
    if depth > _DEEPEST:
        return None
    if isinstance(fields := getattr(value, "properties", None), dict):
        return _object(value.classname, fields, depth + 1)
    if hasattr(value, "columns"):
        return _table(value)
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.names:
        items = [{name: plain(item[name], depth + 1) for name in value.dtype.names} for item in value.ravel()]
    elif value.dtype == object:
        items = [plain(item, depth + 1) for item in value.ravel()]
    else:
        return _text(value) or value
    return items[0] if len(items) == 1 else items
