"""The `limits` and `disturbance` sections of a rig file, as fields of a `Rig`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import Key, SettingError, suggestion
from dampc_ros.model.sets import Polytope
from dampc_ros.model.signals import Signals
from dampc_ros.rigfile import schema
from dampc_ros.rigfile.chain import by_joint
from dampc_ros.settings.fields import as_matrix, as_vector, limit_size, validate

MAX_ROWS = 256
_SIDES = ("lower", "upper")
_INFINITE = {"inf": np.inf, "-inf": -np.inf}  # as JSON holds them


class NamedLimits(NamedTuple):
    """Those that a model's own names give."""

    bounds: Array  # (2, n + m): the lower and the upper ones, with a stand-in where there is none
    is_limited: np.ndarray  # the same shape, of bool
    rows: Polytope  # on (x, u)
    names: tuple[str, ...]  # of those rows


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
    if section.force is not None and all(part is None for part in (section.bound, section.normals, section.offsets)):
        return Polytope.box(np.zeros(n), np.zeros(n))
    if not (section.bound is not None) == (section.normals is None) == (section.offsets is None):
        raise SettingError(key, "give force, or either bound or both normals and offsets")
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
    """`disturbance.force`, for each mass, or each state with no masses, of the rig whose other fields are `model`."""
    key = ("disturbance", "force")
    if section is None or section.force is None:
        return None
    signals = model["signals"]
    if model["sensor"] is None:
        raise SettingError(key, "needs a sensor section, which says how far off the readings may be")
    names, kind = list(signals.short_names(signals.own_forced)), "mass" if signals.are_all_joints else "state"
    return np.pad(by_joint(section.force, names, key, 0.0, kind), (0, len(signals.derived)))


def read_sliding_bound(section: schema.Disturbance | None, model: dict[str, Any]) -> Array | None:
    """(joints,): `disturbance.sliding`, if the file gives it."""
    key = ("disturbance", "sliding")
    if section is None or section.sliding is None:
        return None
    if section.force is None:
        raise SettingError(key, "needs disturbance.force, which bounds the same forces while a mass may be stuck")
    if not model["signals"].joints:
        raise SettingError(key, "needs joints, which slide")
    return by_joint(section.sliding, list(model["signals"].joints), key, minimum=0.0)


def read_bounds(section: schema.Limits, signals: Signals, state: Array | None = None) -> Array:
    """(2, n + m): the lower and the upper limits on (x, u). Those on the `state` may have been read already."""
    state = _bounds(section.state, "state", signals.written_names) if state is None else state
    command = _bounds(section.input, "input", signals.inputs)
    if ((state[0] >= 0) | (state[1] <= 0))[signals.velocities][np.isfinite(state[0, signals.positions])].any():
        raise SettingError(("limits", "state"), "the limits of a velocity must hold zero strictly inside")
    return np.hstack([state, command])


def read_limits(section: schema.Limits, model: dict[str, Any]) -> dict[str, Any]:
    """Every limit of the rig whose other fields are `model`. Any `limits` there are taken out."""
    signals, continuous = model["signals"], model["physics"].continuous
    n, m = len(signals.states), len(signals.inputs)
    no_rows = Polytope(np.zeros((0, n + m)), np.zeros(0))
    named = model.pop("limits", None) or NamedLimits(
        read_bounds(section, signals), np.full((2, n + m), True), no_rows, ()
    )
    own = np.delete(np.eye(n + m), signals.derived, axis=0)
    mixed = _mixed(section.mixed, own @ named.bounds[0], own @ named.bounds[1], len(own) - m)
    change = None if section.input_change is None else as_vector(section.input_change, m, ("limits", "input_change"))
    if change is not None and (change <= 0).any():
        raise SettingError(("limits", "input_change"), f"must be positive, got {change.min():g}")
    between_samples = section.between_samples
    if between_samples is None:
        between_samples = continuous
    elif between_samples and not continuous:
        raise SettingError(("limits", "between_samples"), "needs a model in continuous time, such as a zoh chain")
    return {
        "lower": named.bounds[0],
        "upper": named.bounds[1],
        "is_limited": named.is_limited,
        "mixed": Polytope(
            np.vstack([named.rows.normals, mixed.normals @ own]), np.append(named.rows.offsets, mixed.offsets)
        ),
        "mixed_names": named.names,
        "input_change": change,
        "between_samples": between_samples,
    }


def _bounds(value: Any, section: str, names: Sequence[str]) -> Array:
    """(2, names): the lower and the upper limits."""
    key, size = ("limits", section), len(names)
    if not isinstance(value, dict):
        return _symmetric(value, size, key, "{lower, upper}")
    if _is_by_name(value, names):
        for name in value.keys() - set(names):
            raise SettingError((*key, str(name)), f"unknown key; {suggestion(str(name), names)}")
        if missing := [name for name in names if name not in value]:
            raise SettingError(key, f"lacks {', '.join(missing)}: every {section} needs limits")
        return np.hstack([_of_one_signal(value[name], (*key, name)) for name in names])
    given = validate(schema.Bounds, value, key)
    return _in_order(np.array([as_vector(getattr(given, side), size, (*key, side)) for side in _SIDES]), key)


def _is_by_name(mapping: dict[Any, Any], names: Sequence[str]) -> bool:
    """Signals may be called lower and upper too. Those keys then name the sides only if that leaves zero inside."""
    if mapping.keys() != set(names) or mapping.keys() != set(_SIDES):
        return bool(mapping.keys() & set(names) - set(_SIDES)) or not mapping.keys() & set(_SIDES)
    try:
        return not np.max(mapping["lower"]) < 0 < np.min(mapping["upper"])
    except (TypeError, ValueError):
        return True


def limits_of_one(value: Any, key: Key) -> Array:
    """(2,): the lower and the upper limit of one signal. Either may be infinite."""
    given = [_INFINITE.get(str(each), each) for each in (value if isinstance(value, list) else [value])]
    if given == [np.inf]:
        given = [-np.inf, np.inf]
    if len(given) != 2 or (given[0] != -np.inf and given[1] != np.inf):
        return _of_one_signal(value, key)[:, 0]
    sides = zip(given, (-np.inf, np.inf), strict=True)
    return np.array([end if end == none else _numbers(end, 1, key)[0] for end, none in sides])


def _of_one_signal(value: Any, key: Key) -> Array:
    if not isinstance(value, list):
        return _symmetric(value, 1, key, "[lower, upper]")
    if len(value) != 2:
        raise SettingError(key, f"expected one number or [lower, upper], got {len(value)} entries")
    return _in_order(_numbers(value, 2, key)[:, None], key)


def _numbers(value: Any, size: int, key: Key) -> Array:
    try:
        return as_vector(validate(schema.Symmetric, {"bound": value}).bound, size, key)
    except SettingError as error:
        raise SettingError(key, error.cause) from None


def _symmetric(value: Any, size: int, key: Key, other_form: str) -> Array:
    bound = _numbers(value, size, key)
    if (bound <= 0).any():
        raise SettingError(key, f"a symmetric bound must be positive, got {bound.min():g}; or write {other_form}")
    return np.array([-bound, bound])


def _in_order(sides: Array, key: Key) -> Array:
    if (sides[0] > sides[1]).any():
        raise SettingError(key, "is reversed: a lower limit is above its upper limit")
    if (sides[0] == sides[1]).any():
        raise SettingError(key, "leaves no room: a lower limit equals its upper limit")
    return sides


def _mixed(section: schema.Mixed | None, lower: Array, upper: Array, n: int) -> Polytope:
    m = len(lower) - n
    if section is None:
        return Polytope(np.zeros((0, n + m)), np.zeros(0))
    key = ("limits", "mixed")
    state = as_matrix(section.state, None, n, (*key, "state"))
    polytope = _rows(np.hstack([state, as_matrix(section.input, len(state), m, (*key, "input"))]), section.offsets, key)
    if (polytope.offsets > 0).all() and (lower < 0).all() and (upper > 0).all():
        return polytope
    if (polytope.normals @ (lower + upper) / 2 >= polytope.offsets).any():
        raise SettingError((*key, "offsets"), "must hold zero, or else the middle of the other limits, strictly inside")
    return polytope
