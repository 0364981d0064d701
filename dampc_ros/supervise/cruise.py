"""Samples that the runtime answers by itself, on a rig whose samples are too short for Python to see to each one.

The supervisor then only takes a *look* now and again. It learns from the runtime's journal, and asks for plans for a
future sample. When the proof is lost, the law in force goes on until a policy that was asked for since takes effect.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback import follower
from dampc_ros.feedback.estimator import StateEstimator
from dampc_ros.feedback.law import Feedback, with_unplanned
from dampc_ros.feedback.orders import Served
from dampc_ros.feedback.pilot import Pilot
from dampc_ros.feedback.policy import Anchor, InformationState, Policy
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.identify.pooling import Stretch
from dampc_ros.plan.planner import Outcome, Planner
from dampc_ros.plan.request import Lead, Request
from dampc_ros.supervise.job import Breach, Goal
from dampc_ros.supervise.measurement import Measurement
from dampc_ros.supervise.plan_rate import SHORT_SAMPLE, PlanRate

_SHORT_BESIDE_A_PATH = 0.05  # seconds: a plan with an observer's tube may take as long as a sample that is shorter
_PROBATION = 25  # samples that each get a look after anything suspect, in which the monitor can find a fault
_TRIES_TO_START = 4  # policies, after which a start that is still not proved has lost its guarantee


class Passed(NamedTuple):
    """Samples that the supervisor has not seen, in the user's coordinates. Each array has a row for each."""

    last: int  # its index
    stamps: Array
    states: Array
    commands: Array
    acting: Array
    boxes: Array  # (samples, 2, n): each holds the state of the sample after it


class Cruise:
    """Offer it each sample, to see whether it `passes`. At any other, let it `begin` if it is not on, and `follow` it.

    Args:
        planner: any other with the same horizon may take its place.
        feedback: is kept up to date, at each `catch_up`.
        estimator: the supervisor's.
        on_passed: hears of the samples that have passed, at each `catch_up`.
        is_real_time: the rig moves on while a plan is made.
        pilot: if there is one, it gets each policy too.

    Attributes:
        is_behind: the newest request that is over gave no policy in time.
        is_hurried: set it while there is no time for looks that only watch.
        was_overruled: the pilot gave the newest sample another answer than `runtime` would have.
        backlog: set it to how many samples are known to have been answered after the one at hand.
    """

    def __init__(
        self,
        planner: Planner,
        feedback: Feedback,
        estimator: StateEstimator,
        on_passed: Callable[[Passed], None],
        is_real_time: bool,
        pilot: Pilot | None,
    ) -> None:
        rig, design, self._stride = planner.rig, planner.design, planner.stride
        self._rig, self._system, self._feedback, self._on_passed = rig, design.system, feedback, on_passed
        self._estimator, self._runtime, self.pilot, self._gain = estimator, estimator.runtime, pilot, design.gain
        self._rows = planner.horizon + self._stride  # that the runtime has room for
        self.runtime = follower.follower_for(rig, self._rows, design.system, design.gain)
        self.rate = PlanRate(design.system, planner.horizon, self._stride, rig.sample_time, is_real_time)
        self._acting = design.system.places[-1 - rig.inputs : -1]  # in a point
        self._pools = rig.observed and rig.sample_time < SHORT_SAMPLE
        # Any other rig is learned from in looks. Those come in runs, and on average no more than one in a short sample.
        self._round = max(round(_PROBATION * SHORT_SAMPLE / rig.sample_time), 1)
        self._has_windows = rig.observed  # so that the data of a sample are still judged some samples later
        self.is_on = self.is_behind = self.is_hurried = self.was_overruled = False
        self._next_look = self._watched_until = -math.inf
        self._bounded = -math.inf  # the last sample at which the observer was given a bound on its error
        self._doubted = -math.inf  # the last sample at which the guarantee was lost
        self.backlog, self.is_real_time = 0, is_real_time
        self._taken = self._index = 0  # of the runtime's answers; and the sample of the last of those
        self._asked: Request | None = None  # the one whose sample has yet to come
        self._waiting: tuple[Policy, Array] | None = None  # for its first sample, in the runtime too; and its rows
        self._boxes = 0, np.zeros((1, 2, rig.states))  # the bounds in the rows of the one in force, from that sample on
        self._serial = self._since = 0  # of the policy in force; and the sample at which that was asked for
        self._standing = self._tries = 0  # of the last answer; and the policies that a start has left to be proved by
        self._unlearned: list[Array] = []  # the runtime's answers since the last look that learned, all in a row
        self._latest = self._skew = 0.0  # the largest latency among those

    @staticmethod
    def suits(planner: Planner, is_real_time: bool, has_approach: bool, is_wanted: bool) -> bool:
        """A cruise has no final approach. In real time, a rig with short samples must do without that.

        If it `is_wanted`, any rig must.
        """
        rig, settings = planner.rig, planner.settings
        if is_wanted:
            is_short = True
        elif not is_real_time:
            is_short = rig.observed and rig.sample_time < SHORT_SAMPLE and not has_approach
        else:
            is_short = rig.sample_time <= (_SHORT_BESIDE_A_PATH if rig.observed and not has_approach else SHORT_SAMPLE)
        return is_short and (settings.timing, settings.solver) == ("ahead", "acados") and not planner.design.coverage

    @property
    def _in_force(self) -> tuple[Policy, Anchor]:
        policy, anchor = self._feedback.policy, self._feedback.anchor
        assert policy is not None
        assert anchor is not None
        return policy, anchor

    @property
    def is_proved(self) -> bool:
        """Whether the policy in force is, and was asked for since the guarantee was last lost."""
        return bool(self._standing & C.PROVED) and self._since > self._doubted

    @property
    def is_starting(self) -> bool:
        """Whether control has begun in real time, and has yet to be proved."""
        return self.is_on and self._tries > 0

    # Between looks.

    def _answer(self, index: int, state: Array, served: Served | None) -> int:
        runtime = self.runtime
        runtime.state[:] = state
        if served and served.command is not None:
            runtime.command[:] = served.command
            standing = runtime.answer_as_given(index, served.serial)
            self.was_overruled = bool(standing & C.OVERRULED)
            return int(standing & ~C.OVERRULED)
        return int(runtime.answer(index))

    def overrule(self, command: Array) -> None:
        """The rig has got `command` since the last sample."""
        self.catch_up()
        self.runtime.command[:] = command
        self.runtime.overrule()

    def _is_due(self, index: int) -> bool:
        """Whether that sample needs a look that may plan. Of a backlog, only the last step is worth planning from."""
        return index >= self._next_look and (self.backlog < self._stride or self._next_look == -math.inf)

    @property
    def next_news(self) -> float:
        """The next sample at which a policy takes effect, or a plan is sure to be due."""
        return min(self._asked.now.index if self._asked else math.inf, max(self._next_look, self.rate.due))

    def passes(self, latency: float, skew: float, served: Served | None) -> bool:
        """Whether the estimator's newest sample needs no look. If so, it counts as answered by `runtime.command`."""
        estimator, runtime = self._runtime, self.runtime
        index = estimator.index
        if self._is_due(index) or index != runtime.index + 1 or (served and not served.is_answer):
            return False
        is_on_its_round = not self._pools and index % self._round < _PROBATION
        if (index <= self._watched_until or is_on_its_round) and not self.is_hurried:
            return False
        if self._answer(index, estimator.state, served) != self._standing:
            return False
        runtime.sent(estimator.stamp)
        if latency > self._latest or skew > self._skew:
            self._latest, self._skew = max(latency, self._latest), max(skew, self._skew)
        return True

    @property
    def is_nearly_full(self) -> bool:
        """Whether it is time to `catch_up`, before the runtime's journal wraps."""
        return bool(self.runtime.answers_written - self._taken >= C.JOURNAL // 2)

    def catch_up(self) -> None:
        """Bring the feedback up to the last sample that was answered."""
        runtime, system, n = self.runtime, self._system, self._rig.states
        first, self._taken = self._taken, runtime.answers_written
        if first == self._taken:
            return
        answers = runtime.answers.take(range(first, self._taken), axis=0, mode="wrap")
        last = self._index = self._index + len(answers)
        self._unlearned.append(answers)
        before, indices = self._boxes, np.arange(last + 1 - len(answers), last + 1)
        self._advance(last)
        self._feedback.resume(last, answers[:, 1:])
        old, new = (boxes.take(indices + 1 - first, axis=0, mode="clip") for first, boxes in (before, self._boxes))
        boxes = np.where((indices < self._boxes[0])[:, None, None], old, new)
        points = system.center + system.scale * answers[:, 1:]
        parts = points[:, :n], points[:, system.states :], points[:, self._acting]
        self._on_passed(Passed(last, answers[:, 0], *parts, with_unplanned(self._rig, boxes, parts[0])))

    def _advance(self, index: int) -> None:
        feedback, asked, new = self._feedback, self._asked, self._waiting
        if asked and asked.now.index <= index:
            serial = follower.serial(self.runtime)
            self._asked, self._waiting, self.is_behind = None, None, serial == self._serial
            if new and not self.is_behind:
                self._put_in_force(new[0], new[0].anchor, new[1])
                self._serial, self._since, self._tries = serial, asked.known.index, max(self._tries - 1, 0)
            if (new and self.is_behind) or not (self.runtime.is_proved and self._since > self._doubted):
                self.rate.try_again()
        policy, anchor = self._in_force
        feedback.anchor = policy.tube.unattended.followed(anchor, anchor.index - policy.index, index - anchor.index)

    def _put_in_force(self, policy: Policy, anchor: Anchor, rows: Array) -> None:
        feedback, system, n = self._feedback, self._system, self._rig.states
        feedback.policy, feedback.anchor, feedback.limits = policy, anchor, policy.limits
        self._boxes = anchor.index, system.center[:n] + system.scale[:n] * rows[:, -2 * n :].reshape(-1, 2, n)

    def look_soon(self) -> None:
        """At the next sample. A plan follows as soon as a step begins."""
        self._next_look = -math.inf
        self.rate.hurry()

    def watch(self) -> None:
        """Look at each sample for a while."""
        self._watched_until = self._runtime.index + _PROBATION

    def may_skip_judging(self, index: int) -> bool:
        """Whether the look at that sample need not hold the data against the parameter set."""
        return self.is_on and self._has_windows and self._watched_until < index and not self._is_due(index)

    def doubt(self, model_is_wrong: bool) -> None:
        """The guarantee is lost. No policy that has been asked for so far can bring it back."""
        self._doubted, self._tries = self._runtime.index, 0
        if model_is_wrong:
            self.watch()

    def end(self) -> None:
        if self.is_on:
            if self.pilot and not self.pilot.stands_in:
                self.pilot.release()
            self.catch_up()
            self.is_on, self._next_look = False, -math.inf
            self._asked, self._waiting, self.is_behind = None, None, False

    # At a look.

    def begin(self, known: InformationState, policy: Policy, anchor: Anchor, is_starting: bool) -> None:
        """Unless `policy` is the one that the feedback has just located, it only lends its law.

        Control never starts with that from outside its tube.
        """
        feedback, system, index, unattended = self._feedback, self._system, known.index, policy.tube.unattended
        if not (is_located := policy is feedback.policy):
            anchor = unattended.followed(anchor, anchor.index - policy.index, index - anchor.index)
        law = follower.input_limits(system, policy.limits), unattended.rows(anchor, index - policy.index)
        if len(law[1]) > self._rows:  # it is of a longer horizon
            self._rows, self._taken = len(law[1]), 0
            self.runtime = follower.follower_for(self._rig, self._rows, system, self._gain)
        follower.begin(self.runtime, index, *law)
        runtime, self._tries = self.runtime, _TRIES_TO_START * (is_starting and self.is_real_time)
        runtime.point[: system.states] = known.state / system.scale[: system.states]
        runtime.last_input[:], runtime.state[:] = known.last_input / system.scale[system.states :], self._runtime.state
        runtime.unbroken_since += bool(self._tries or not is_located)
        if is_starting and not (is_located or runtime.answer(index) & C.INSIDE):
            return
        self._put_in_force(policy, anchor, law[1])
        self.is_on, self._serial, self._index, self._unlearned = True, int(runtime.newest), index - 1, []
        self._standing, self._since = C.PROVED | C.INSIDE, policy.index
        self.look_soon()

    def follow(self, measurement: Measurement) -> tuple[InformationState, Breach]:
        """Begin that sample. `runtime.command` answers it."""
        self.catch_up()
        (tick, state, *_), system = measurement.sampled, self._system
        index, before = tick.index, self._standing
        self._standing = standing = self._answer(index, state, measurement.served)
        has_gap = index != self._index + 1
        if has_gap or not measurement.is_accurate:
            self._unlearned = []
        self._advance(index)
        self._tries *= not self.is_proved
        whole = self.runtime.point[: system.states] * system.scale[: system.states]
        whole[self._rig.signals.unplanned] = 0.0
        known = replace(self._feedback.known(index, state), state=whole)
        if not standing & C.INSIDE:
            self.watch()
            is_still_out = self._is_due(index) and not self._asked and not self.since_its_step(index)
            if not has_gap and (before & C.INSIDE or is_still_out):
                return known, Breach.TUBE
        is_broken = has_gap or before & ~standing & C.PROVED
        return known, Breach.TIMING if is_broken and not self._tries else Breach.NONE

    def sent(self, measurement: Measurement, now: float) -> None:
        """The runtime's command for this look has gone out."""
        runtime, tick = self.runtime, measurement.sampled.tick
        runtime.sent(tick.stamp)
        if measurement.is_accurate:
            self._unlearned.append(runtime.answers[self._taken % C.JOURNAL, None].copy())
        self._taken, self._index = runtime.answers_written, runtime.index
        self._latest, self._skew = max(self._latest, now - tick.measured), max(self._skew, tick.skew)

    def since_its_step(self, index: int) -> int:
        policy, _ = self._in_force
        return policy.tube.unattended.since_its_step(index - policy.index)

    def may_plan(self, index: int) -> bool:
        """Whether the look at that sample does more than watch. It must be at the start of a step."""
        if index >= self._next_look and (inside := self.since_its_step(index)):
            self._next_look = index - inside + self._in_force[0].tube.unattended.stride
        elif index >= self._next_look:
            self._next_look = index
        return self._is_due(index)

    def learned_from(self, command_latency: float) -> tuple[Stretch | None, Array]:
        """The samples since this was last asked, if they are to be learned from as a whole; and their scaled (x, u)."""
        system, timing = self._system, self._rig.timing
        answers = np.vstack([self.runtime.answers[:0], *self._unlearned])
        rows = (system.center + system.scale * answers[:, 1:])[:, np.append(np.arange(self._rig.states), self._acting)]
        seconds = max(self._latest + command_latency, timing.most_latency) * self._rig.continuous
        first, late = self.runtime.index + 1 - len(rows), math.ceil(seconds / timing.sample_time - 1e-9)
        stretch = Stretch(first, np.column_stack([answers[:, 0], rows]), late, self._skew, self._stride)
        self._unlearned, self._latest, self._skew = [], 0.0, 0.0
        return stretch if self._pools and len(rows) else None, answers[:, 1:]

    def ahead_of(self, request: Request, goal: Goal, is_solving: bool) -> Request | None:
        """The `request` of this look, for a future sample, if a plan is due. This also sets the next look."""
        index, (policy, anchor), every = request.now.index, self._in_force, goal.own_plan_every
        unattended, age = policy.tube.unattended, index - policy.index
        self._next_look = index + min(self.rate.span, self._stride * math.ceil(every / self._stride) or math.inf)
        if self._asked and self.rate.is_urgent:
            self._next_look = min(self._next_look, self._asked.now.index)
        would_grow_old = is_solving and self.is_real_time
        is_due = not (self._asked or would_grow_old) and self.rate.is_due(request, goal.limits, every)
        if not is_due and (self._next_look - self._bounded < C.JOURNAL or not self.is_proved):
            return None
        # With no bound from a tube for as long as its journal lasts, the observer works out its own at each sample.
        error, self._bounded = unattended.error(anchor, age) if self.is_proved else self._estimator.error(), index
        if error:
            self._estimator.take_error(error)
        if not is_due:
            return None
        lead, big, theta = self.rate.lead, self._system.states, request.parameters.point
        known = replace(request.now, error=error)
        points = unattended.foreseen(known, age, lead, theta, np.asarray(request.bias))
        self._asked = replace(
            request,
            now=InformationState(index + lead, points[-1, :big], points[-2, big:]),
            reference=request.reference[min(lead, len(request.reference) - 1) :],
            steps_left=max(request.steps_left - lead, 0),
            anchor=anchor if self.is_proved else None,
            lead=Lead(known, points[:-1], self.is_real_time, unattended.unforeseen(lead, theta)),
        )
        self.rate.asked(self._asked)
        return self._asked

    def take(self, request: Request, outcome: Outcome) -> None:
        """Hear of any solve, and hand the policy that was asked for to the runtime."""
        policy, runtime = outcome.policy, self.runtime
        transit = int(self.pilot.transit / self._rig.sample_time) if self.pilot else 0
        self.rate.answered(request, outcome, self._runtime.index + transit)
        if request is self._asked and outcome.is_unfinished:
            self._asked = None
        if request is not self._asked:
            self._next_look = -math.inf if self.rate.is_urgent else self._next_look
            return
        if self.rate.is_soon or not self.is_proved:
            self._next_look = min(self._next_look, request.now.index)
        if policy is None:
            return
        unattended = policy.tube.unattended
        rests_on = (self._serial, request.known.index) if unattended.entry is None else (0, policy.index)
        head, rows = follower.Head(int(runtime.newest) + 1, *rests_on, policy.index), unattended.rows(policy.anchor, 0)
        limits = follower.input_limits(self._system, policy.limits)
        sealed = follower.sealed(runtime, head, limits, rows, unattended.entry)
        if follower.hand_over(runtime, sealed) == C.ACCEPTED:
            self._waiting = policy, rows
            if self.pilot:
                self.pilot.hand_over(sealed)
