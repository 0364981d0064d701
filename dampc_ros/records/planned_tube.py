"""The whole tube of a plan, as a run log keeps it now and then."""

import base64
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.errors import InputError
from dampc_ros.model.description import Description

_MOST_SECTIONS = 16
_STEPS = 8000  # of a stored value, from a state's centre to its limit
_LETTERS_A_SAMPLE = 24  # that the tubes add to a log, on average


@dataclass(frozen=True, slots=True)
class PlannedTube:
    """Boxes around some sections of the tube, evenly spread from the sample of the record to the plan's end."""

    length: int  # samples from the first to the last
    packed: bytes  # (sections, 2, states) of 16-bit integers

    @classmethod
    def of(cls, rig: Description, boxes: Array) -> "PlannedTube":
        """From the (samples, 2, states) lower and upper corners. They are rounded outwards."""
        n, length = rig.states, len(boxes) - 1
        steps = (boxes[_ahead(length)] - rig.center[:n]) / rig.scale[:n] * _STEPS
        rounded = np.stack([np.floor(steps[:, 0]), np.ceil(steps[:, 1])], axis=1)
        return cls(length, rounded.clip(-32768, 32767).astype("<i2").tobytes())

    @classmethod
    def from_record(cls, rig: Description, record: Any) -> "PlannedTube":
        length, text = record
        tube = cls(length, base64.b64decode(text, validate=True))
        if not (type(length) is int and 0 <= length < 1 << 20 and len(tube.packed) == 4 * rig.states * len(tube.ahead)):
            raise InputError("plan: it does not fit the rig")
        return tube

    def record(self) -> tuple[int, str]:
        return self.length, base64.b64encode(self.packed).decode()

    @property
    def ahead(self) -> np.ndarray:
        """(sections,): by how many samples."""
        return _ahead(self.length)

    def boxes(self, rig: Description) -> Array:
        """(sections, 2, states): the least and the most of each state in each cross-section."""
        steps = np.frombuffer(self.packed, "<i2").reshape(-1, 2, rig.states)
        return rig.center[: rig.states] + steps / _STEPS * rig.scale[: rig.states]

    @property
    def pause(self) -> int:
        """The samples until the next one is worth its room in a log."""
        return math.ceil(4 / 3 * len(self.packed) / _LETTERS_A_SAMPLE)


def _ahead(length: int) -> np.ndarray:
    count = min(length, _MOST_SECTIONS - 1)
    return np.arange(count + 1) * length // max(count, 1)
