"""One sample's problem, as the planner is given it."""

from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.policy import Anchor, InformationState, Policy, Proposal
from dampc_ros.model.parameter_box import ParameterBox

FARTHEST = 5.0  # a reference is scaled back to this many times the outputs' range, which keeps the numbers sound


@dataclass(frozen=True, eq=False, slots=True)
class Lead:
    """The time from a request to the future sample that it is for. The policy in force acts meanwhile."""

    known: InformationState  # as it begins
    points: Array  # (samples, n + m): an (x, u) for each sample, which obeys the law of that policy
    is_short: bool  # it has time for one iteration alone. If that gives no plan, the next request goes on from it
    spread: Array | None = None  # (n,), scaled: how far from the foreseen state the new policy's entry must reach


@dataclass(frozen=True, eq=False, slots=True)
class Request:
    """States, inputs and outputs are physical, and measured from the system's `center`."""

    now: InformationState
    reference: Array  # (rows, outputs) from this sample on; the last row holds
    parameters: ParameterBox
    limits: Array  # (limits,): the right-hand side of each, which is 1 unless it has been tightened
    steps_left: float = np.inf  # until the task ends
    previous: Policy | None = None  # the one whose tube holds the state
    anchor: Anchor | None = None  # of that, at this sample
    held: Array | None = None  # (m,): the first input, if it has been sent already
    proposal: Proposal | None = None  # the cost is then the safety filter's
    bias: Array | float = 0.0  # (n,): the disturbance that is expected at every step, in scaled units
    may_probe: bool = True
    leeway: float = 0.0  # of a limit: how far the commands may lead from the policy's own, if the limits allow
    is_led: bool = False  # the final approach chooses the inputs, and the plan only has to keep them safe
    lead: Lead | None = None  # `now` is then only foreseen, and `anchor` is of its first sample, if that is proved
    # Only in the planner's own second tries:
    is_soft: bool = False  # the limits of the states may be passed, at a high price
    deviation: Array | None = None  # (n,): of the state from the path of `previous`, along which to go on

    @property
    def known(self) -> InformationState:
        """At the newest sample that has been read."""
        return self.lead.known if self.lead else self.now

    @property
    def age(self) -> int:
        """Of `previous` at that sample."""
        return self.known.index - self.previous.index if self.previous else 0

    @property
    def shift(self) -> int:
        """The same at the sample that is planned for."""
        return self.now.index - self.previous.index if self.previous else 0

    def with_excess(self, excess: float) -> "Request":
        """This request, with the limits wider by the share `excess`. The feedback clips a soft plan's commands."""
        return replace(self, limits=self.limits + excess) if excess else self


def reference_rows(reference: Array, rows: int, output_scale: Array) -> Array:
    """`rows` rows of `reference`, scaled, and no farther out than `FARTHEST`."""
    whole = reference[:rows] if len(reference) >= rows else reference.take(np.arange(rows), axis=0, mode="clip")
    scaled = whole / output_scale
    if np.vdot(scaled, scaled) <= FARTHEST**2:
        return scaled
    return scaled / np.maximum(np.abs(scaled).max(axis=1, keepdims=True) / FARTHEST, 1.0)
