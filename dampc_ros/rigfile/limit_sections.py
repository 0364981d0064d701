"""The `limits` and `disturbance` sections of a rig file, as fields of a `Rig`."""

from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import Key, SettingError
from dampc_ros.model.sets import Polytope
from dampc_ros.rigfile import schema
from dampc_ros.rigfile.chain import by_joint
from dampc_ros.rigfile.fields import as_matrix, as_vector, limit_size, validate

MAX_ROWS = 256


def _rows(normals: Array, offsets: Any, key: Key) -> Polytope:
    limit_size(key, len(normals), MAX_ROWS, "rows")
    if not normals.any(axis=1).all():
        raise SettingError(key, f"row {int(normals.any(axis=1).argmin()) + 1} is all zeros")
    return Polytope(normals, as_vector(offsets, len(normals), (*key, "offsets")))


def read_disturbance(section: schema.Disturbance | None, n: int) -> Polytope:
    """The set of each sample's disturbance; just zero for a rough file."""
    key = ("disturbance",)
    if section is None:
        return Polytope.box(np.zeros(n), np.zeros(n))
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


def read_force_bound(section: schema.Disturbance | None, model: dict[str, Any]) -> Array | None:
    """`disturbance.force`, for each mass of the rig whose other fields are `model`."""
    key = ("disturbance", "force")
    if section is None or section.force is None:
        return None
    if model["sensor"] is None:
        raise SettingError(key, "needs a chain with a sensor section, which says how far off the positions may be")
    return by_joint(section.force, list(model["masses"]), key, minimum=0.0)


def read_sliding_bound(section: schema.Disturbance | None, model: dict[str, Any]) -> Array | None:
    """The same for `disturbance.sliding`."""
    key = ("disturbance", "sliding")
    if section is None or section.sliding is None:
        return None
    if section.force is None:
        raise SettingError(key, "needs disturbance.force, which bounds the same forces while a mass may be stuck")
    return by_joint(section.sliding, list(model["masses"]), key, minimum=0.0)


_AROUND_ZERO = "the limits must hold zero strictly inside; write the model in deviations from an operating point"


def read_limits(section: schema.Limits, model: dict[str, Any]) -> dict[str, Any]:
    """Every limit of the rig whose other fields are `model`."""
    n, m, continuous = len(model["signals"].states), len(model["signals"].inputs), model["physics"].continuous
    is_position = np.isin(np.arange(n), model["signals"].positions)
    state = _bounds(section.state, "state", around_zero=~is_position)
    command = _bounds(section.input, "input", around_zero=np.ones(m, dtype=bool))
    change = None if section.input_change is None else as_vector(section.input_change, m, ("limits", "input_change"))
    if change is not None and (change <= 0).any():
        raise SettingError(("limits", "input_change"), f"must be positive, got {change.min():g}")
    between_samples = section.between_samples
    if between_samples is None:
        between_samples = continuous and (model["sensor"] is not None or not model["masses"])
    elif between_samples and not continuous:
        raise SettingError(("limits", "between_samples"), "needs a model in continuous time, such as a zoh chain")
    lower, upper = np.hstack([state, command])
    return {
        "lower": lower,
        "upper": upper,
        "mixed": _mixed(section.mixed, lower, upper, n, chain=bool(model["masses"])),
        "input_change": change,
        "between_samples": between_samples,
    }


def _bounds(value: Any, name: str, around_zero: np.ndarray) -> tuple[Array, Array]:
    """The lower and the upper limits. Those that are `around_zero` must hold it."""
    key, size = ("limits", name), len(around_zero)
    if isinstance(value, dict):
        given = validate(schema.Bounds, value, key)
        lower, upper = as_vector(given.lower, size, (*key, "lower")), as_vector(given.upper, size, (*key, "upper"))
        if (lower > upper).any():
            raise SettingError(key, "is reversed: a lower limit is above its upper limit")
        if (((lower >= 0) | (upper <= 0)) & around_zero).any():
            is_chain = not around_zero.all()
            raise SettingError(
                key, "the limits of a velocity must hold zero strictly inside" if is_chain else _AROUND_ZERO
            )
        if (lower == upper).any():
            raise SettingError(key, "leaves no room: a lower limit equals its upper limit")
        return lower, upper
    try:
        bound = as_vector(validate(schema.Symmetric, {"bound": value}).bound, size, key)
    except SettingError as error:
        raise SettingError(key, error.cause) from None
    if (bound <= 0).any():
        raise SettingError(key, f"a symmetric bound must be positive, got {bound.min():g}; or write {{lower, upper}}")
    return -bound, bound


def _mixed(section: schema.Mixed | None, lower: Array, upper: Array, n: int, chain: bool) -> Polytope:
    m = len(lower) - n
    if section is None:
        return Polytope(np.zeros((0, n + m)), np.zeros(0))
    key = ("limits", "mixed")
    state = as_matrix(section.state, None, n, (*key, "state"))
    polytope = _rows(np.hstack([state, as_matrix(section.input, len(state), m, (*key, "input"))]), section.offsets, key)
    if (polytope.offsets > 0).all() and (lower < 0).all() and (upper > 0).all():
        return polytope
    if not chain:
        raise SettingError((*key, "offsets"), _AROUND_ZERO)
    if (polytope.normals @ (lower + upper) / 2 >= polytope.offsets).any():
        raise SettingError((*key, "offsets"), "must hold zero, or else the middle of the other limits, strictly inside")
    return polytope
