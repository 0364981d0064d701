"""Samples that the runtime answers by itself, on a rig whose samples are too short for Python to see to each one.

The supervisor then only takes a *look* now and again. It learns from the runtime's journal, and asks for plans for a
future sample. Anything unusual ends the cruise, and each sample is attended to again.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback import follower
from dampc_ros.feedback.estimator import StateEstimator
from dampc_ros.feedback.law import Feedback
from dampc_ros.feedback.policy import InformationState, Policy, Unattended
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.identify.pooling import Stretch
from dampc_ros.plan.planner import Outcome, Planner
from dampc_ros.plan.request import Lead, Request
from dampc_ros.supervise.plan_rate import PlanRate

SHORT_SAMPLE = 0.01  # seconds: a rig with shorter ones cruises
_PROBATION = 25  # samples that are attended to after a cruise has ended, in which the monitor can find a fault


class Passed(NamedTuple):
    """Samples that the supervisor has not seen, in the user's coordinates. Each array has a row for each."""

    last: int  # its index
    stamps: Array
    states: Array
    commands: Array
    acting: Array
    latency: float  # of the last


class Cruise:
    """Offer it each sample, to see whether it `passes`. At any other, `follow` it or let it `begin`.

    `on_passed` hears of the samples that have passed, at each `catch_up`.
    """

    def __init__(
        self, planner: Planner, feedback: Feedback, estimator: StateEstimator, on_passed: Callable[[Passed], None]
    ) -> None:
        rig, design, self._stride = planner.rig, planner.design, planner.stride
        self._rig, self._system, self._feedback, self._on_passed = rig, design.system, feedback, on_passed
        self._estimator, self._runtime, self._longest_wait = estimator, estimator.runtime, rig.timing.longest_wait
        self.runtime = follower.follower_for(rig, planner.horizon + self._stride, design.system, design.gain)
        self.rate = PlanRate(design.system, planner.horizon, self._stride)
        self._acting = design.system.places[-1 - rig.inputs : -1]  # in a point
        self.is_on = False
        self.is_behind = False  # the newest request that is over gave no policy in time
        self._next_look = self._ended = -math.inf
        self._taken = self._index = 0  # of the runtime's answers; and the sample of the last of those
        self._asked: Request | None = None  # the one whose sample has yet to come
        self._waiting: Policy | None = None  # for its first sample, in the runtime too
        self._serial = 0  # of the policy in force
        self._unlearned: list[Array] = []  # the runtime's answers since the last look that learned
        self._latency = self._latest = self._skew = 0.0  # the newest; and the largest among those

    @staticmethod
    def suits(planner: Planner) -> bool:
        is_plain = planner.settings.timing == "ahead" and planner.design.coverage is None
        return is_plain and planner.design.plans_ahead and planner.rig.sample_time < SHORT_SAMPLE

    @property
    def _policy(self) -> tuple[Policy, Unattended]:
        policy = self._feedback.policy
        unattended = policy.tube.unattended if policy else None
        assert policy is not None
        assert unattended is not None
        return policy, unattended

    # Between looks.

    def passes(self, now: float, skew: float) -> Array | None:
        """The command for the estimator's newest sample, if it needs no look. The caller must send it."""
        estimator, runtime = self._runtime, self.runtime
        if (index := estimator.index) >= self._next_look or (latency := now - estimator.measured) > self._longest_wait:
            return None
        runtime.state[:] = estimator.state
        if not runtime.answer(index):
            return None
        runtime.sent(estimator.stamp)
        self._latency = latency
        if latency > self._latest or skew > self._skew:
            self._latest, self._skew = max(latency, self._latest), max(skew, self._skew)
        return runtime.command.copy()

    def catch_up(self) -> None:
        """Bring the feedback up to the last sample that was answered."""
        runtime, system, n = self.runtime, self._system, self._rig.states
        first, self._taken = self._taken, runtime.answers_written
        if first == self._taken:
            return
        answers = runtime.answers.take(range(first, self._taken), axis=0, mode="wrap")
        last = self._index = self._index + len(answers)
        self._unlearned.append(answers)
        self._advance(last)
        self._feedback.resume(last, answers[:, 1:])
        points = system.center + system.scale * answers[:, 1:]
        parts = points[:, :n], points[:, system.states :], points[:, self._acting]
        self._on_passed(Passed(last, answers[:, 0], *parts, self._latency))

    def _advance(self, index: int) -> None:
        feedback = self._feedback
        if self._asked and self._asked.now.index <= index:
            self._asked, self.is_behind = None, self._waiting is None
        if self._waiting and self._waiting.index <= index:
            new, self._waiting, self._serial = self._waiting, None, int(self.runtime.newest)
            feedback.policy, feedback.anchor, feedback.limits = new, new.anchor, new.limits
        (policy, unattended), anchor = self._policy, feedback.anchor
        assert anchor is not None
        feedback.anchor = unattended.followed(anchor, anchor.index - policy.index, index - anchor.index)

    def look_soon(self) -> None:
        """At the next sample. A plan follows as soon as a step begins."""
        self._next_look = -math.inf
        self.rate.hurry()

    def end(self) -> None:
        if self.is_on:
            self.catch_up()
            self.is_on, self._next_look, self._ended = False, -math.inf, self.runtime.index
            self._asked, self._waiting, self.is_behind = None, None, False

    # At a look.

    def _input_limits(self, policy: Policy) -> Array:
        system = self._system
        faces = np.flatnonzero(system.on_input_alone)
        return (policy.limits[faces] / system.limits[faces].sum(axis=1)).reshape(2, -1)[::-1]

    def begins(self, known: InformationState) -> bool:
        """With the policy that the feedback has just located, if that was made since the last cruise."""
        runtime, system, policy, anchor = self.runtime, self._system, self._feedback.policy, self._feedback.anchor
        if not (policy and anchor and policy.index >= self._ended and known.index >= self._ended + _PROBATION):
            return False
        if (unattended := policy.tube.unattended) is None or unattended.stride != self._stride:
            return False
        rows = unattended.rows(anchor, known.index - policy.index)
        runtime.point[: system.states] = known.state / system.scale[: system.states]
        runtime.last_input[:], runtime.state[:] = known.last_input / system.scale[system.states :], self._runtime.state
        follower.begin(runtime, known.index, self._input_limits(policy), rows)
        self.is_on, self._serial, self._unlearned = bool(runtime.answer(known.index)), int(runtime.newest), []
        self.rate.hurry()
        return self.is_on

    def follow(self, index: int, state: Array) -> InformationState | None:
        """Begin the sample `index`, if the cruise can go on there."""
        self.catch_up()
        self.runtime.state[:] = state
        if not self.runtime.answer(index):
            return None
        self._advance(index)
        return self._feedback.known(index, state)

    def sent(self, stamp: float, latency: float) -> None:
        """The runtime's command for this look has gone out."""
        runtime = self.runtime
        runtime.sent(stamp)
        self._unlearned.append(runtime.answers[self._taken % C.JOURNAL, None].copy())
        self._taken, self._index, self._latest = runtime.answers_written, runtime.index, max(self._latest, latency)

    def since_its_step(self, index: int) -> int:
        policy, unattended = self._policy
        return unattended.since_its_step(index - policy.index)

    def learned_from(self, command_latency: float) -> tuple[Stretch, Array]:
        """The samples since this was last asked; and their scaled (x, u)."""
        system, timing, answers = self._system, self._rig.timing, np.vstack(self._unlearned)
        rows = (system.center + system.scale * answers[:, 1:])[:, np.append(np.arange(self._rig.states), self._acting)]
        seconds = max(self._latest + command_latency, timing.most_latency) * self._rig.continuous
        first, late = self.runtime.index + 1 - len(rows), math.ceil(seconds / timing.sample_time - 1e-9)
        stretch = Stretch(first, np.column_stack([answers[:, 0], rows]), late, self._skew, self._stride)
        self._unlearned, self._latest, self._skew = [], 0.0, 0.0
        return stretch, answers[:, 1:]

    def ahead_of(self, request: Request, limits: Array, plan_every: int) -> Request | None:
        """The `request` of this look, for a future sample, if a plan is due. This also sets the next look."""
        index, (policy, unattended), anchor = request.now.index, self._policy, self._feedback.anchor
        if inside := self.since_its_step(index):
            self._next_look = index - inside + self._stride
            return None
        assert anchor is not None
        self._estimator.take_error(error := unattended.error(anchor, index - policy.index))
        self._next_look = index + min(self.rate.span, self._stride * math.ceil(plan_every / self._stride) or math.inf)
        if self._asked and self.rate.is_urgent:
            self._next_look = min(self._next_look, self._asked.now.index)
        if self._asked or not self.rate.is_due(request, limits, plan_every):
            return None
        lead, big, known = self.rate.lead, self._system.states, replace(request.now, error=error)
        parameters = self._rig.coordinates.physical(request.parameters.point[: len(self._rig.middle)])
        points = unattended.foreseen(known, index - policy.index, lead, parameters, np.asarray(request.bias))
        self._asked = replace(
            request,
            now=InformationState(index + lead, points[-1, :big], points[-2, big:]),
            reference=request.reference[min(lead, len(request.reference) - 1) :],
            steps_left=max(request.steps_left - lead, 0),
            lead=Lead(known, points[:-1]),
        )
        self.rate.asked(self._asked)
        return self._asked

    def take(self, request: Request, outcome: Outcome) -> None:
        """Hand the policy of a `request` with a lead to the runtime."""
        policy, runtime = outcome.policy, self.runtime
        self.rate.answered(request, policy, runtime.index)
        if request is not self._asked:
            return
        if self.rate.is_soon:
            self._next_look = min(self._next_look, request.now.index)
        if policy is None or (unattended := policy.tube.unattended) is None:
            return
        head = follower.Head(int(runtime.newest) + 1, self._serial, request.known.index, policy.index)
        sealed = follower.sealed(runtime, head, self._input_limits(policy), unattended.rows(policy.anchor, 0))
        if follower.hand_over(runtime, sealed) == C.ACCEPTED:
            self._waiting = policy
