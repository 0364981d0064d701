"""Which samples carry their plan's whole tube into the run log."""

import numpy as np

from dampc_ros.feedback.plan import section_at
from dampc_ros.records.planned_tube import PlannedTube
from dampc_ros.records.sample import Sample
from dampc_ros.supervise.control import Control


class TubeKeeper:
    """One every few samples, and one as soon as a reference that stood still has moved."""

    def __init__(self) -> None:
        self._kept = self._pause = self._still = 0
        self._reference = np.zeros(0)

    def due(self, control: Control, sample: Sample) -> PlannedTube | None:
        has_moved = not np.array_equal(sample.reference, self._reference)
        is_due = not 0 <= sample.index - self._kept < self._pause or (has_moved and self._still > self._pause)
        self._reference, self._still = sample.reference, 0 if has_moved else self._still + 1
        rig, policy = control.planner.rig, control.feedback.policy
        if not is_due or policy is None or (first := section_at(policy.plan, sample.index - policy.index)) is None:
            return None
        plan = control.shown(policy)
        boxes = plan.centers[:, None] + plan.sizes[:, None, None] * control.planner.design.extent
        tube = PlannedTube.of(rig, boxes[first:, :, : rig.states])
        self._kept, self._pause = sample.index, tube.pause
        return tube
