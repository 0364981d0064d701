"""The calibrated rig as a rig file."""

import copy
import decimal
import re
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.calibrate.result import Calibration
from dampc_ros.model.description import Description
from dampc_ros.model.timing import Timing
from dampc_ros.rigfile.loading import rig_from_data
from dampc_ros.rigfile.schema import RigFile
from dampc_ros.rigfile.tuning import suggested_settings
from dampc_ros.storage.yaml_writer import rewritten

_WEIGHTS = ("output_weight", "input_weight", "input_change_weight")
_IN_SAMPLES = ("input_delay", "horizon", "lookahead", "cost_to_go_rate", "gain", "tube")
_OUR_HEADER = re.compile(r"\A# Written by `dampc calibrate`.*\n(# Warning: .*\n(#   .*\n)*)*")


def rounded(value: float, digits: int, direction: str = decimal.ROUND_HALF_EVEN) -> float:
    """To `digits` digits. The last bits do not count: an end that did not move stays as the user wrote it."""
    return float(decimal.Context(digits, direction).create_decimal(f"{value:.12g}"))


def as_written(weights: Array | float) -> list[float] | float:
    """To three digits, and as one number if they are all the same."""
    values = [rounded(value, 3) for value in np.ravel(weights)]
    return values if len(set(values)) > 1 else values[0]


def reloaded(rig: Description, document: dict[str, Any]) -> Description:
    """The rig of a `document` that was made from that of `rig`, which may be in its fitted form."""
    found = rig_from_data(document)
    return replace(found, signals=replace(found.signals, given_inputs=rig.signals.given_inputs))


def with_sample_time(document: dict[str, Any], seconds: float) -> dict[str, Any]:
    """Without the controller's settings that count in samples."""
    kept = {key: value for key, value in (document.get("controller") or {}).items() if key not in _IN_SAMPLES}
    return document | {"sample_time": seconds, "controller": kept}


def changed_document(
    rig: Description, ranges: tuple[Array, Array, Array], model: dict[str, Any], sensor: dict[str, Any] | None
) -> dict[str, Any]:
    """`rig`'s file with new `ranges` (lower, upper, guess), and new entries in `model` and `sensor`."""
    document = copy.deepcopy(rig.document)
    for key in ("driver", "calibration"):
        document.pop(key, None)
    for name, lower, upper, guess in zip(rig.parameter_names, *ranges, strict=True):
        ends = [rounded(lower, 6, decimal.ROUND_FLOOR), rounded(upper, 6, decimal.ROUND_CEILING)]
        ends = [rounded(guess, 6)] * 2 if lower == upper else ends
        if name not in rig.disturbance_names:
            document["parameters"][name] |= {"range": ends, "guess": rounded(guess, 6)}
    document["model"] = {key: value for key, value in (document["model"] | model).items() if value != {}}
    if len(model.get("lag", rig.physics.lagging)) != len(rig.physics.lagging) and document.get("controller"):
        for key in ("gain", "tube"):  # they have a column for each state
            document["controller"].pop(key, None)
    if sensor:
        document["sensor"] = sensor
    return document


def _driver_section(timing: Timing) -> dict[str, Any]:
    """Without what is as by default."""
    latency = [rounded(timing.least_latency, 3, decimal.ROUND_FLOOR), rounded(timing.most_latency, 3, decimal.ROUND_UP)]
    section = {"latency": latency, "jitter": rounded(timing.jitter, 3, decimal.ROUND_UP), "repeats": timing.repeats}
    return {key: value for key, value in section.items() if value not in (0, [0, 0])}


def calibrated_document(rig: Description, result: Calibration) -> dict[str, Any]:
    """The new rig file. The controller settings that the user gave stay, and the others are suggested."""
    ranges = result.lower, result.upper, result.estimate
    document = changed_document(rig, ranges, result.model, result.sensor)
    if result.sample_time:
        document = with_sample_time(document, result.sample_time)
    # With an observer, the guarantee rests on the forces and the readings' errors, and needs no bound on its steps.
    bound = None if result.sensor and "rate" in result.sensor else result.bound
    document["disturbance"] = {}
    for key, bounds in (("bound", bound), ("force", result.force), ("sliding", result.sliding)):
        if bounds is not None:
            document["disturbance"][key] = [rounded(value, 3, decimal.ROUND_CEILING) for value in bounds]
    if result.timing and (driver := _driver_section(result.timing)):
        document["driver"] = driver
    given = document.get("controller") or {}
    if result.input_delay is not None:
        given["input_delay"] = result.input_delay
    if result.input_delay is not None or (result.timing or rig.timing).changes != rig.timing.changes:
        given = {key: value for key, value in given.items() if key not in ("gain", "tube")}
    suggested = suggested_settings(rig_from_data(document | {"controller": given}))
    suggested["horizon"] = max(suggested["horizon"], given.get("lookahead") or 0)
    if given.keys() & set(_WEIGHTS):  # they only make sense together
        suggested = {key: value for key, value in suggested.items() if key not in _WEIGHTS}
    for key in suggested.keys() & set(_WEIGHTS):
        suggested[key] = as_written(suggested[key])
    document["controller"] = suggested | given
    doubts = {"doubts": result.doubts, "accepted": False} if result.doubts else {}
    document["calibration"] = {"recorded": result.recorded} | doubts
    return {key: document[key] for key in RigFile.model_fields if key in document}


def calibrated_text(rig: Description, result: Calibration, original: str = "") -> str:
    """The new rig file, as YAML, with the comments of the `original`."""
    header = f"# Written by `dampc calibrate`, from {len(result.times)} samples.\n"
    for warning in result.warnings:
        words = " ".join(["Warning:", *warning.split()])
        header += textwrap.fill(words, 110, initial_indent="# ", subsequent_indent="#   ") + "\n"
    return header + rewritten(_OUR_HEADER.sub("", original), calibrated_document(rig, result))
