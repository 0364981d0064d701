"""The checked plans that a node holds, and the limits that they obey."""

from dataclasses import dataclass

from dampc_ros.arrays import Array
from dampc_ros.control.plan import Plan


@dataclass(frozen=True, slots=True)
class Held:
    """A checked plan, the sample that it starts at, and the limits that it was checked against."""

    plan: Plan
    index: int
    limits: Array


class PlanStore:
    """A plan that arrives is only a candidate: it replaces the current one when it covers a measured state."""

    def __init__(self, limits: Array) -> None:
        self.limits = limits  # in force
        self.current: Held | None = None
        self.candidate: Held | None = None

    def clear(self) -> None:
        self.current = self.candidate = None

    def choose(self, state: Array, index: int) -> int | None:
        """Make the newest plan that covers `state` the current one, and return its section for this sample."""
        for held in (self.candidate, self.current):
            if held and (section := held.plan.covering(state, index - held.index)) is not None:
                self.current, self.candidate, self.limits = held, None, held.limits
                return section
        self.clear()
        return None
