"""The one choice of what to send: the newest checked plan, an older one, or the recovery."""

import enum
from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.anchors import SignalHistory
from dampc_ros.control.feedback import Feedback
from dampc_ros.control.problem import CheckedPlan, Request
from dampc_ros.control.reachable_plan import ReachablePlan


class Status(str, enum.Enum):
    """Which plan a command came from. Each status equals its name in lower case."""

    OPTIMAL = "optimal"  # the newest solve, checked
    FALLBACK = "fallback"  # an earlier checked plan; the guarantee holds
    RECOVERY = "recovery"  # no plan covers the state; the guarantee is lost
    STOPPED = "stopped"  # a node sent its safe command

    def __str__(self) -> str:
        return str(self.value)


class PlanSelector:
    """A plan that arrives is only a candidate: it replaces the current one when it covers a measured state."""

    def __init__(self, limits: Array, history: SignalHistory | None = None) -> None:
        """A design with an observer has a `history`."""
        self._history = history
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

    def cover(self, request: Request) -> int | None:
        """Make the newest plan that covers the state the current one, and return its section for this sample."""
        for held in (self.candidate, self.current):
            if held and (covering := self._covering(held, request)):
                self.current, self.candidate, self.limits = covering, None, held.limits
                return held.plan.section(request.index - held.index)
        self.clear()
        return None

    def _covering(self, held: CheckedPlan, request: Request) -> CheckedPlan | None:
        """`held`, if it is safe from here on. With an observer, it gets the anchor that shows this."""
        plan, age = held.plan, request.index - held.index
        if self._history is None or held.anchor is None or request.past_signals is None:
            return None if plan.covering(request.state, age) is None else held
        assert isinstance(plan, ReachablePlan)
        fresh = request.fresh_anchor(plan.reachable)
        carried = self._history.carry(
            held.anchor, held.anchored, request.index, lambda index: plan.held_at(index - held.index)
        )
        for anchor in (carried, fresh) if carried and carried.explains(fresh) else (fresh,):
            if plan.covering_from(anchor, age) is not None:
                return replace(held, anchor=anchor, anchored=request.index)
        return None

    def choose(self, request: Request, feedback: Feedback, newest: int) -> tuple[Array, Status]:
        """The input for `request`. A plan made at the sample `newest`, or later, counts as the newest solve."""
        section = self.cover(request)
        if section is None or self.current is None:
            return feedback.recover(request.state, self.limits), Status.RECOVERY
        plan, status = self.current.plan, Status.OPTIMAL if self.current.index >= newest else Status.FALLBACK
        if section == 0 and request.preferred_input is None:
            return plan.policy(request.state, 0), status
        return feedback.follow(self.current, section, request), status
