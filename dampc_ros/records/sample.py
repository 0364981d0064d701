"""What is kept of each sample: in memory, in a run log and on the `control_step` topic."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.plan import Plan
from dampc_ros.design.certified import Design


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
    latency_seconds: float = 0.0  # from the state to the command, in a node


def tube_extent(design: Design) -> Array:
    """(2, n): the physical box around the tube of size 1, as its lower and upper corners."""
    axes = np.diag(design.system.scale[: design.system.states])
    return np.array([-design.tube.support(-axes), design.tube.support(axes)])


def next_bounds(plan: Plan | None, age: int, extent: Array, state: Array) -> Array:
    """(2, states): the box in which `plan`, made `age` samples ago, expects the next state."""
    section = plan.section(age + 1) if plan else None
    if plan is None or section is None:
        return np.array([state, state])
    size = (plan.room if age else plan.sizes)[section]  # following an older plan may use its room
    return (plan.centers[section] + size * extent)[:, : len(state)]
