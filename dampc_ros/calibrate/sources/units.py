"""The units that a header may state. Nothing is converted unasked: a rig file may be in the same unit."""

import math
import re

_BRACKETED = re.compile(r"[\[(]\s*([^\])]*?)\s*[\])]")
_SUFFIX = re.compile(r"^(.+?)(?:\s+in\s+|\s*[_,/ ]\s*)([^\W\d_]+(?:[_/]s)?|°|%)$")
_DEGREE, _TURN = math.pi / 180, 2 * math.pi

_SECONDS = ("s", "sec", "secs", "second", "seconds")
_SI = {
    *_SECONDS,
    *("m", "meter", "meters", "metre", "metres", "rad", "radians", "m/s"),
    *("rad/s", "n", "newton", "newtons", "nm", "n.m", "n*m", "n·m", "n-m", "с", "м", "н", "рад", "-"),
}
# The factor to SI units, or None where it depends on the rig.
_OTHERS: dict[str, float | None] = {
    **dict.fromkeys(("ms", "msec", "mm", "mm/s", "mrad", "mn", "mnm", "мс", "мм"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "um", "µm", "μm"), 1e-6),
    **dict.fromkeys(("cm", "cm/s", "ncm", "см"), 1e-2),
    **dict.fromkeys(("deg", "degree", "degrees", "°", "º", "grad", "град", "deg/s", "°/s"), _DEGREE),
    **dict.fromkeys(("rev", "revs", "turns", "rev/s", "rps"), _TURN),
    **dict.fromkeys(("rpm", "1/min", "rev/min"), _TURN / 60),
    **dict.fromkeys(("in", "inch", "inches", "in/s"), 0.0254),
    "ns": 1e-9,
    "min": 60.0,
    "ft": 0.3048,
    "kn": 1e3,
    "lbf": 4.44822,
    "kgf": 9.80665,
    **dict.fromkeys(("counts", "count", "ticks", "steps", "pulses", "pwm", "%")),
    **dict.fromkeys(("a", "ma", "amps", "v", "mv", "volt", "volts")),
}
_ALSO_WORDS = {"a", "v", "in", "min", "count", "steps", "grad"}  # at the end of a name, these need be no unit


def _normal(unit: str) -> str:
    return unit.lower().replace(" ", "").replace("_", "/").replace("/sec", "/s")


def is_unit(text: str) -> bool:
    return _normal(text) in _SI or _normal(text) in _OTHERS


def is_seconds(text: str) -> bool:
    return _normal(text) in _SECONDS


def without_unit(name: str) -> str:
    """`name` less whatever is in brackets."""
    return _BRACKETED.sub("", name)


def split_suffix(name: str) -> tuple[str, str]:
    """A name such as angle_deg, or "x / mm", as the name proper and the unit. With no such unit, it stays whole."""
    found = _SUFFIX.match(name)
    return (found[1], found[2]) if found and is_unit(found[2]) and found[2] not in _ALSO_WORDS else (name, "")


def stated_units(name: str, others: list[str]) -> list[str]:
    """What may be the unit of the column `name`, given the `others` among the cells of its header."""
    bracketed = [unit for cell in (name, *others) for unit in _BRACKETED.findall(cell)]
    return [unit for unit in (*bracketed, split_suffix(name)[1], *others) if unit]


def missing_scale(signal: str, units: list[str]) -> str | None:
    """The advice, if one of `units` is known not to be SI."""
    unit = next((unit for unit in units if _normal(unit) in _OTHERS), None)
    if unit is None:
        return None
    factor = _OTHERS[_normal(unit)]
    return (
        f"{signal} is in {unit}: give --scale {signal}={f'{factor:.6g}' if factor else 'FACTOR'} (1 if the rig is too)"
    )


def unknown_unit(name: str, declared: str) -> str | None:
    """The unit in the brackets of `name`, or else the one that the format has `declared`, if it means nothing to us."""
    stated = (unit for unit in (*_BRACKETED.findall(name), declared) if unit and not unit.isdigit())  # no index
    return next((unit for unit in stated if not is_unit(unit)), None)
