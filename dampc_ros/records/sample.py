"""What is kept of each sample: in memory, in a run log and on the `control_step` topic."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.signals import Signals
from dampc_ros.records.planned_tube import PlannedTube


@dataclass(slots=True)
class Sample:
    """Physical units and seconds."""

    index: int
    time: float
    state: Array
    input: Array  # commanded at this sample
    acting: Array  # what drives the plant until the next sample; an older command under an input delay
    reference: Array
    status: str
    cause: str
    guaranteed: bool
    lower: Array  # the parameter set that the controller had
    upper: Array
    center: Array
    tube_lower: Array  # the plan's bounds on the next state; the state itself if there is no plan
    tube_upper: Array
    mode: str = "tracking"
    consecutive: bool = True  # whether the sample before, its acting input and this state are sound data
    slack: Array | None = None  # what timing errors may have added to that step's disturbance
    step_seconds: float = 0.0  # solve and check, and in one process identification too
    solver_seconds: float = 0.0
    check_seconds: float = 0.0
    latency_seconds: float = 0.0  # from the state's stamp to the command, in a node
    proposal: Array | None = None  # the command that the safety filter was given
    limited_by: str = ""  # the limit for which the filter changed it
    plan: PlannedTube | None = None  # only now and then, and only for a run log

    def stopped(self, time: float, command: Array, mode: str, cause: str, estimate: Estimate) -> "Sample":
        """The record of a safe `command` that was sent after this sample."""
        return Sample.unplanned(
            self.index,
            time,
            self.state,
            command,
            estimate,
            status="stopped",
            mode=mode,
            cause=cause,
            reference=self.reference,
        )

    @classmethod
    def unplanned(
        cls, index: int, time: float, state: Array, command: Array, estimate: Estimate, **fields: Any
    ) -> "Sample":
        """A sample with no plan and no guarantee. `fields` hold its status, mode, cause and reference at least."""
        defaults: dict[str, Any] = {"acting": command, "consecutive": False}
        return cls(
            index=index,
            time=time,
            state=state,
            input=command,
            guaranteed=False,
            lower=estimate.lower,
            upper=estimate.upper,
            center=estimate.center,
            tube_lower=state,
            tube_upper=state,
            **(defaults | fields),
        )


@dataclass(slots=True)
class Reading:
    """One message of the driver, as an experiment or a `Loop` records it."""

    time: float
    positions: Array
    velocities: Array | None
    input: Array  # the newest command, from this reading on

    @classmethod
    def of(cls, signals: Signals, time: float, reading: Array, command: Array) -> "Reading":
        """From a whole `reading`, which is NaN for what was not measured."""
        velocities = reading[signals.measured_velocities]
        has_velocities = len(velocities) > 0 and not np.isnan(velocities).any()
        return cls(time, reading[signals.measured], velocities if has_velocities else None, command)
