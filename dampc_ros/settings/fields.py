"""Field types of rig files and settings, with messages that say what is wrong."""

import math
import re
import typing
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np
import pydantic

from dampc_ros.arrays import Array
from dampc_ros.errors import Key, SettingError, suggestion

DECIMAL_COMMA = "write decimals with a point, as a comma separates values"
_LARGEST = 1e30


def number(value: Any) -> float:
    """A finite float from a float or an integer."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        comma = isinstance(value, str) and re.search(r"\d,\d|;", value)
        found = "nothing" if value is None else f"{value!r:.60}"
        raise ValueError(f"expected a number, got {found}" + (f" ({DECIMAL_COMMA})" if comma else ""))
    if not -_LARGEST < value < _LARGEST:
        raise ValueError(f"must be a finite number below {_LARGEST:g}, got {'NaN' if value != value else value}")
    return float(value)


def _whole(value: Any) -> int:
    if not number(value).is_integer():
        raise ValueError(f"expected a whole number, got {value}")
    return int(value)


def _numbers(value: Any, depth: int = 2) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return number(value)
    if depth == 0:
        raise ValueError("nested deeper than a matrix")
    if not value:
        raise ValueError("is an empty list")
    items = tuple(_numbers(item, depth - 1) for item in value)
    lengths = [len(item) if isinstance(item, tuple) else 0 for item in items]
    if len(set(lengths)) > 1:
        raise ValueError(f"ragged matrix: its rows have {', '.join(map(str, lengths))} entries")
    return items


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ValueError(f"expected a name, got {value!r:.60}")
    return str(value)


def _number_or_name(value: Any) -> float | str:
    return value if isinstance(value, str) and not re.fullmatch(r"[-+\d,.]+", value) else number(value)


def _numbers_or_named(value: Any) -> Any:
    return {key: number(item) for key, item in value.items()} if isinstance(value, dict) else _numbers(value)


def _by_joint(value: Any, each: Callable[[Any], Any]) -> Any:
    """One value for all joints, a list of numbers, or a value for each name."""
    if not isinstance(value, dict):
        return _numbers(value, depth=1) if isinstance(value, list | tuple | np.ndarray) else each(value)
    values = {}
    for joint, item in value.items():
        try:
            values[str(joint)] = each(item)
        except ValueError as error:
            raise SettingError((str(joint),), str(error)) from None
    return values


Number = Annotated[float, pydantic.BeforeValidator(number)]
Whole = Annotated[int, pydantic.BeforeValidator(_whole)]
Name = Annotated[str, pydantic.BeforeValidator(_name)]
Numbers = Annotated[Any, pydantic.BeforeValidator(_numbers)]  # a float, or nested tuples of them
OptionalNumbers = Annotated[Any, pydantic.BeforeValidator(lambda v: v if v is None else _numbers(v))]
NamedNumbers = Annotated[Any, pydantic.BeforeValidator(lambda v: v if v is None else _numbers_or_named(v))]
NumberOrName = Annotated[Any, pydantic.BeforeValidator(_number_or_name)]
JointNumbers = Annotated[Any, pydantic.BeforeValidator(lambda v: _by_joint(v, number))]
JointNumbersOrNames = Annotated[Any, pydantic.BeforeValidator(lambda v: _by_joint(v, _number_or_name))]


class Section(pydantic.BaseModel):
    """A mapping with fixed keys."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid")


SectionT = TypeVar("SectionT", bound=Section)


def _inner_section(annotation: Any) -> type[Section] | None:
    if typing.get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_inner_section, typing.get_args(annotation))), None)


def _keys_at(section: type[Section], key: Key) -> list[str]:
    for part in key:
        if part in section.model_fields:
            section = _inner_section(section.model_fields[str(part)].annotation) or section
    return list(section.model_fields)


def validate(section: type[SectionT], data: Any, key: Key = ()) -> SectionT:
    """`data` as a `section`, or a `SettingError` for the mistake that most likely caused the others."""
    try:
        return section.model_validate(data)
    except pydantic.ValidationError as failure:
        error = min(failure.errors(), key=lambda found: found["type"] != "extra_forbidden")
    where, kind = error["loc"], error["type"]
    if kind == "extra_forbidden":
        word = str(where[-1])
        hint = DECIMAL_COMMA if word[:1].isdigit() else suggestion(word, _keys_at(section, where[:-1]))
        cause = f"unknown key; {hint}"
    elif kind == "missing":
        cause = "is required"
    elif kind == "value_error" and isinstance(inner := error["ctx"]["error"], SettingError):
        where, cause = (*where, *inner.key), inner.cause
    elif kind == "value_error":
        cause = str(error["ctx"]["error"])
    elif kind == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        cause = f"{error['input']!r:.60} is not a choice; {suggestion(str(error['input']), choices)}"
    elif kind in ("model_type", "dict_type"):
        cause = f"expected keys and values, got {error['input']!r:.60}"
    else:
        cause = f"{error['msg'].removeprefix('Input ')}, got {error['input']!r:.60}"
    raise SettingError((*key, *where), cause)


def as_vector(value: Any, size: int, key: Key, minimum: float = -math.inf) -> Array:
    """`size` numbers; a scalar stands for all of them."""
    array = np.asarray(value, dtype=float)
    if array.ndim and array.shape != (size,):
        hint = f" ({DECIMAL_COMMA})" if array.shape == (2 * size,) else ""
        found = f"{len(array)}{hint}" if array.ndim == 1 else "a matrix"
        raise SettingError(key, f"expected one number or a list of {size}, got {found}")
    if (array < minimum).any():
        raise SettingError(key, f"must be at least {minimum:g}, got {array.min():g}")
    return np.array(np.broadcast_to(array, size))


def as_matrix(value: Any, rows: int | None, columns: int, key: Key) -> Array:
    """A matrix, given as rows or, as ROS parameters need, row after row in one list."""
    array = np.asarray(value, dtype=float)
    if array.ndim < 2 and array.size % columns == 0:
        array = array.reshape(-1, columns)
    if array.ndim != 2 or array.shape != (rows or len(array), columns):
        found = " by ".join(map(str, np.shape(value))) if np.ndim(value) == 2 else f"{np.size(value)} numbers"
        wanted = f"a {rows} by {columns} matrix" if rows else f"rows of {columns} numbers"
        raise SettingError(key, f"expected {wanted}, got {found}")
    return array


def as_weight(value: Any, size: int, key: Key) -> Array:
    """A weight matrix from a scalar, a diagonal or a matrix."""
    if np.ndim(value) == 0 or np.shape(value) == (size,):
        return np.diag(as_vector(value, size, key, minimum=0.0))
    if np.size(value) != size * size:
        raise SettingError(key, f"expected one number, a diagonal of {size} or a {size} by {size} matrix")
    matrix = as_matrix(value, size, size, key)
    if np.linalg.eigvalsh(matrix + matrix.T).min() < -1e-12 * np.abs(matrix).max():
        raise SettingError(key, "must be positive semidefinite")
    return matrix


def limit_size(key: Key, size: int, limit: int, things: str) -> None:
    """Refuse more than `limit` of `things`."""
    if size > limit:
        raise SettingError(key, f"{size:,} {things} are more than the limit of {limit:,}")
