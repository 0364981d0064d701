"""When a rig that cruises needs a new plan, and for which sample. It counts in samples, and has no clock."""

import math
from collections import deque

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.system import System
from dampc_ros.plan.planner import Outcome
from dampc_ros.plan.request import Request

SHORT_SAMPLE = 0.01  # seconds: by default, plans come no more often
_LOOKS = 8  # in a horizon
_LONGEST_SPAN = 128  # samples, which the runtime's journal holds with room to spare
_PATIENCE = 1.5  # times the shortest of the last waits for a plan
_LONGEST_LEAD = 16  # horizons
_NOTABLE = 0.004  # of an output's range: a plan that moves the path by less was hardly needed
_NOTABLE_BIAS = 0.25  # of the largest disturbance
_NOTABLE_READING = 0.05  # of half the range of one that is measured


def usual_plan_every(sample_time: float, horizon: int, stride: int) -> int:
    """The samples from one plan to the next, for a rig that does not cruise."""
    return max(min(round(SHORT_SAMPLE / sample_time), horizon // 2), stride)


class PlanRate:
    """Plans come soon after anything new, and ever more seldom while they change nothing.

    Attributes:
        span: the samples from one look of the supervisor to the next. It is a whole number of steps.
    """

    def __init__(self, system: System, horizon: int, stride: int, sample_time: float, takes_time: bool) -> None:
        """Unless a solve `takes_time`, its plan is there by the next sample."""
        self._system, self._horizon, self._stride = system, horizon, stride
        self._takes_time, self._least = takes_time, usual_plan_every(sample_time, horizon, stride) * takes_time
        samples = max(horizon / _LOOKS, self._least)
        self.span = stride * max(min(round(samples / stride), _LONGEST_SPAN // stride), 1)
        self._outputs = system.output / system.output_scale[:, None] / system.scale[: system.states]
        self._waits: deque[int] = deque(maxlen=4)
        self._last: Request | None = None
        self._interval, self._calm, self._failures = 0, 1, 0

    @property
    def lead(self) -> int:
        """From a request to the sample that it is for: whole steps, and long enough for the last solves.

        A lead makes a solve slower, so beyond half a horizon only the quickest of them counts.
        """
        waits, affordable = self._waits or (0,), max(self._horizon / 2, 2 * self._least)
        samples = max(_PATIENCE * min(waits), min(max(waits) + self._takes_time, affordable), 1)
        samples = min(samples, _LONGEST_LEAD * self._horizon)
        return self._stride * math.ceil(samples / self._stride)

    @property
    def is_urgent(self) -> bool:
        return self._interval == 0

    @property
    def is_soon(self) -> bool:
        return self._interval < self.span

    @property
    def due(self) -> float:
        """The sample by which the next plan is, if nothing new comes first."""
        return self._last.known.index + max(self._interval, self._least) if self._last else -math.inf

    def hurry(self) -> None:
        self._interval = self._failures = 0

    def try_again(self) -> None:
        """The last policy has not taken effect, or has brought no proof."""
        if not self._failures:
            self._interval = 0

    def is_due(self, request: Request, limits: Array, plan_every: int) -> bool:
        """For the `request` of the present sample, and the `limits` that are wanted. Any `plan_every` but 0 decides."""
        if (last := self._last) is None:
            return True
        waited = request.now.index - last.known.index
        if self.is_urgent or not np.array_equal(limits, request.limits):
            return not 0 <= waited < self._least
        if plan_every:
            return waited >= plan_every
        return waited >= self._interval or (waited >= self.span and self._has_news(request, last))

    def _has_news(self, request: Request, last: Request) -> bool:
        known = last.reference.take(
            request.now.index - last.now.index + np.arange(len(request.reference)), axis=0, mode="clip"
        )
        by_bias = np.abs(request.bias - last.bias) > _NOTABLE_BIAS * self._system.noise + 1e-12
        by_reading = np.abs(request.parameters.point - last.parameters.point)[request.parameters.rig.read_parameters]
        by_reference = np.abs(request.reference - known) > _NOTABLE * self._system.output_scale
        return bool(by_reference.any() or by_bias.any() or (by_reading > _NOTABLE_READING).any())

    def asked(self, request: Request) -> None:
        """Until its plan has come, it counts as lost."""
        self._last, self._interval = request, self.span

    def answered(self, request: Request, outcome: Outcome, index: int) -> None:
        """`request`, with a lead or not, has been solved by the sample `index`."""
        policy = outcome.policy
        self._waits.append(index - request.known.index + self._takes_time)
        if request is not self._last:
            return
        if outcome.is_unfinished or (policy and request.previous and index >= policy.index and self._failures < _LOOKS):
            self._interval, self._calm, self._failures = 0, 1, self._failures + (policy is not None)
            return
        if policy is None or policy.plan.is_damped or request.previous is None or index >= policy.index:
            self._interval, self._calm = min(self._stride * 2**self._failures, 2 * self.span), 1
            self._failures = min(self._failures + 1, _LOOKS)
            return
        new, old = policy.plan.nominal, request.previous.plan.nominal
        old = old.take(policy.index - request.previous.index + np.arange(len(new)), axis=0, mode="clip")
        new, old = (each[len(new) // 4 :] @ self._outputs.T for each in (new, old))
        goal = request.reference[-1] / self._system.output_scale
        has_moved = np.abs(new - old).max() > _NOTABLE
        is_better = np.abs(new - goal).max() <= np.abs(old - goal).max()
        self._calm, self._failures = 1 if has_moved else min(2 * self._calm, _LOOKS), 0
        self._interval = self.span * (2 * self._calm + int(has_moved and is_better))
