"""The `calibration` section of a rig file: how far its recording went, and why it may not be trusted."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import SettingError, suggestion
from dampc_ros.rigfile.schema import CalibrationSection
from dampc_ros.settings.fields import as_vector

RECORD_MORE = (
    "To go further, record all the travel that you need and calibrate again: with a larger amplitude, or with "
    "Exciter(rig, safety_filter=True), which widens the travel step by step"
)
_BEYOND = 0.7  # of the recorded travel, on either side of it: so far, the model is assumed to hold


def setpoint_range(recorded: Array) -> Array:
    """(2, ...): the lowest and highest setpoint, for outputs that were `recorded` between these two values."""
    return recorded + np.multiply.outer([-_BEYOND, _BEYOND], recorded[1] - recorded[0])


def read_calibration(section: CalibrationSection | None, outputs: Sequence[str]) -> dict[str, Any]:
    """As fields of a `Rig` with these `outputs`."""
    section, setpoints = section or CalibrationSection(), np.outer([-np.inf, np.inf], np.ones(len(outputs)))
    for name, ends in section.recorded.items():
        key = ("calibration", "recorded", name)
        if name not in outputs:
            raise SettingError(key, f"not an output; {suggestion(name, outputs)}")
        if np.shape(ends) != (2,) or (recorded := as_vector(ends, 2, key))[0] > recorded[1]:
            raise SettingError(key, "expected [lowest, highest]")
        setpoints[:, outputs.index(name)] = setpoint_range(recorded)
    return {"setpoint_range": setpoints, "open_doubts": () if section.accepted else tuple(section.doubts)}
