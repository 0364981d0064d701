"""The one choice of what to send: the newest checked plan, an older one, or the recovery."""

import enum
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.feedback import Feedback
from dampc_ros.control.plan import Plan
from dampc_ros.control.problem import Request


class Status(str, enum.Enum):
    """Which plan a command came from. Each status equals its name in lower case."""

    OPTIMAL = "optimal"  # the newest solve, checked
    FALLBACK = "fallback"  # an earlier checked plan; the guarantee holds
    RECOVERY = "recovery"  # no plan covers the state; the guarantee is lost
    STOPPED = "stopped"  # a node sent its safe command

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True, slots=True)
class CheckedPlan:
    """A checked plan, the sample that it starts at, and the limits that it was checked against."""

    plan: Plan
    index: int
    limits: Array


class PlanSelector:
    """A plan that arrives is only a candidate: it replaces the current one when it covers a measured state."""

    def __init__(self, limits: Array) -> None:
        self.limits = limits  # in force
        self.current: CheckedPlan | None = None
        self.candidate: CheckedPlan | None = None

    def clear(self) -> None:
        self.current = self.candidate = None

    def require(self, limits: Array) -> None:
        """Put `limits` in force at once, and drop the plans that were checked against others."""
        if not np.array_equal(limits, self.limits):
            self.limits = limits
            self.clear()

    def cover(self, state: Array, index: int) -> int | None:
        """Make the newest plan that covers `state` the current one, and return its section for this sample."""
        for held in (self.candidate, self.current):
            if held and (section := held.plan.covering(state, index - held.index)) is not None:
                self.current, self.candidate, self.limits = held, None, held.limits
                return section
        self.clear()
        return None

    def choose(self, request: Request, feedback: Feedback, newest: int) -> tuple[Array, Status]:
        """The input for `request`. A plan made at the sample `newest`, or later, counts as the newest solve."""
        section = self.cover(request.state, request.index)
        if section is None or self.current is None:
            return feedback.recover(request.state, self.limits), Status.RECOVERY
        plan, status = self.current.plan, Status.OPTIMAL if self.current.index >= newest else Status.FALLBACK
        if section == 0 and request.preferred_input is None:
            return plan.policy(request.state, 0), status
        return feedback.follow(plan, section, request, self.limits), status
