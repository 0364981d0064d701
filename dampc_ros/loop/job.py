"""One sample's solve, which may run on another thread."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.planner import Engine, Outcome
from dampc_ros.control.problem import Request
from dampc_ros.loop.sensing import Measurement


@dataclass(eq=False)
class Job:
    measurement: Measurement
    reference: Array  # at this sample
    engine: Engine
    request: Request
    wanted_limits: Array
    slack: Array | None  # of the step that led here; None if nothing is to be learned from it
    answered: bool = False

    def run(self) -> Outcome:
        """Try for the limits that were asked for; failing that, keep to those in force."""
        request, in_force = self.request, self.request.limits
        if not np.array_equal(self.wanted_limits, in_force):
            request.limits = self.wanted_limits
            if (outcome := self.engine.plan(request)).plan:
                return outcome
            request.limits = in_force
        return self.engine.plan(request)
