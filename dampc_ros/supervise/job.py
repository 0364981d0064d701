"""One sample on its way through the controller. Its solve may run on another thread."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

from dampc_ros.arrays import Array
from dampc_ros.plan.planner import Outcome, Planner
from dampc_ros.plan.request import Request
from dampc_ros.supervise.measurement import Measurement
from dampc_ros.supervise.modes import Status
from dampc_ros.supervise.proposals import Handover


class Breach(enum.Enum):
    """Why the policy in force has just lost its proof."""

    NONE = enum.auto()
    TUBE = enum.auto()  # the state has left it
    TIMING = enum.auto()  # a sample did not get the law's command


class Goal(NamedTuple):
    """What is asked of one sample, in the user's coordinates."""

    reference: Array  # (rows, outputs), from this sample on
    limits: Array  # the levels that are set, which come into force with a policy that obeys them
    steps_left: float
    may_probe: bool = True
    proposal: Array | None = None  # (m,), for the safety filter
    handover: Handover | None = None  # that fades into the policy's own command
    plan_every: int = 1  # samples
    is_starting: bool = False  # control has yet to begin
    waits_for_a_policy: bool = False  # before it does
    may_cruise: bool = False
    own_plan_every: int = 0  # the user's, if that is set
    command_latency: float = 0.0  # the setting


@dataclass(eq=False)
class Job:
    measurement: Measurement
    goal: Goal
    planner: Planner
    request: Request
    preferred: Array | None  # (m,): the compensator's input
    slack: Array | None  # of the step that led here; None if nothing is to be learned from it
    answered: bool = False

    def run(self) -> Outcome:
        return self.planner.plan(self.request, self.goal.limits)


class Answered(NamedTuple):
    """A job whose command has gone out."""

    job: Job
    command: Array  # (m,)
    status: Status
    cause: str  # why that is not optimal
    acting: Array  # (m,): the command that drives the rig until the next sample
    limited_by: str  # the limit that changed a proposal, if one did
