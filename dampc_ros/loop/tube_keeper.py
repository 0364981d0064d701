"""Which samples carry their plan's whole tube into the run log."""

import numpy as np

from dampc_ros.control.core import Core
from dampc_ros.records.planned_tube import PlannedTube
from dampc_ros.records.sample import Sample


class TubeKeeper:
    """One every few samples, and one as soon as a reference that stood still has moved."""

    def __init__(self) -> None:
        self._kept = self._pause = self._still = 0
        self._reference = np.zeros(0)

    def due(self, core: Core, sample: Sample) -> PlannedTube | None:
        has_moved = not np.array_equal(sample.reference, self._reference)
        is_due = not 0 <= sample.index - self._kept < self._pause or (has_moved and self._still > self._pause)
        self._reference, self._still = sample.reference, 0 if has_moved else self._still + 1
        if not is_due or (boxes := core.planned_boxes(sample.index)) is None:
            return None
        tube = PlannedTube.of(core.rig, boxes)
        self._kept, self._pause = sample.index, tube.pause
        return tube
