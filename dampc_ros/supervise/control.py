"""The order of a sample between the feedback and the planner. Every way to run the controller takes this road."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.flags import Flag
from dampc_ros.feedback.law import Answer, Feedback
from dampc_ros.feedback.plan import Plan, moved
from dampc_ros.feedback.policy import InformationState, Policy, Proposal
from dampc_ros.identify.pooling import Stretch
from dampc_ros.model.parameter_box import ParameterBox
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.plan.compensation.compensator import Compensator
from dampc_ros.plan.planner import Outcome, Planner
from dampc_ros.plan.request import Request
from dampc_ros.plan.safety_filter import ProposalFilter
from dampc_ros.supervise.cruise import Cruise
from dampc_ros.supervise.job import Answered, Breach, Goal, Job
from dampc_ros.supervise.measurement import Measurement
from dampc_ros.supervise.modes import Status
from dampc_ros.tolerances import INTERIOR

LATE = "the solver was late"
_PLAN_EVERY_IF_ADMITTED = 3  # samples: while the last policy admits the proposals, a new one only keeps up with them
# Of a limit: for an input that somebody else chooses, and for a policy's `correction` at later samples.
_LEEWAY, _LEEWAY_TO_CORRECT = 0.4, 0.05


class Verdict(NamedTuple):
    """On the step that led to a sample."""

    is_sound: bool  # it was sampled and commanded on time
    slack: Array | None = None  # (states,): what timing may have added to it, if it is data to learn from
    ends_control: bool = False


class Host(Protocol):
    """Whoever `Control` works for. `now` is only handed through."""

    @property
    def estimate(self) -> Estimate: ...

    def send(self, command: Array) -> None: ...

    def examine(self, measurement: Measurement, policy: Policy | None, breach: Breach, now: float) -> Verdict:
        """Judge the last step, and learn from it. `policy` is the one that is proved to hold the state."""

    def learn(self, stretch: Stretch) -> None:
        """From samples of a cruise."""

    def vetted(self, job: Job, answer: Answer, cause: str, now: float) -> Answer | None:
        """What to send for an `answer` that has waited for its solve, if anything."""

    def answered(self, answered: Answered, now: float) -> None: ...


class Control:
    """Call `on_sample`; run the job that it returns; call `on_result`, and `on_deadline` if that takes too long.

    `planner` may be replaced at any time by another for the same design. `limits` are the first that are in force.
    """

    def __init__(self, planner: Planner, limits: Array, host: Host, start_job: Callable[[Job], None]) -> None:
        """`start_job` hears of each job as soon as it can be solved."""
        rig, design, settings = planner.rig, planner.design, planner.settings
        self.planner, self._host, self._on_job, self._system = planner, host, start_job, design.system
        self.feedback = Feedback(rig, design.system, design.gain, settings.input_delay, limits)
        self._compensator = Compensator(
            design.coverage.as_expected(rig) if design.coverage else rig, design.system, settings, planner.stride
        )
        self._filter, self._parameters = ProposalFilter(rig, design.system), design.parameter_box(rig, rig.prior)
        self._state = rig.center[: rig.states]  # the newest, on a rig that reads disturbances
        self._input_center = design.system.center[design.system.states :]
        self.outcome = Outcome(None)  # the newest
        self.pending: Job | None = None  # the job whose sample has no command yet
        self._replannable: Job | None = None  # the last one, if the next command will come from its policy
        self._solving: Job | None = None  # the newest, until it has its result
        self._planned = -math.inf  # the sample of the newest solve
        self.cruise: Cruise | None = None  # set by a host that offers it the samples

    @property
    def has_approach(self) -> bool:
        """Whether the last part of a move needs each sample."""
        return self._compensator.has_approach

    @property
    def is_solving(self) -> bool:
        return self._solving is not None

    def _start_job(self, job: Job) -> None:
        self._solving = job
        self._on_job(job)

    def on_sample(self, measurement: Measurement, goal: Goal, now: float) -> Job | None:
        """Returns the job if a solve is due. Unless it is `answered` already, its command waits for that."""
        feedback, gain, tick = self.feedback, self._offset_gain, measurement.sampled.tick
        cruise, reference = self.cruise, goal.reference - self._system.output_center
        if self.planner.rig.read_parameters:
            self._state = measurement.sampled.state
        if cruise and cruise.is_on and goal.may_cruise:
            return self._look(cruise, measurement, goal, now)
        self.attend()
        if measurement.served:
            return None
        known = self._located(measurement, goal)
        if cruise and cruise.is_on:
            return self._look(cruise, measurement, goal, now)
        previous, anchor, limits = feedback.policy, feedback.anchor, feedback.limits
        preferred = self._compensator.preferred_input(known, reference, self._newest_parameters(), limits, gain)
        proposal = self._proposal(goal, known)
        early = self._answer_ahead(measurement, goal, known, preferred, proposal)
        held = self._held(goal, measurement, known, early, proposal)
        verdict = self._host.examine(measurement, previous, Breach.NONE if previous else Breach.TUBE, now)
        parameters = self._newest_parameters()
        before = feedback.point_before(tick.index) if verdict.is_sound and previous else None
        bias = self._compensator.bias(before, known.state, reference, parameters.point, gain)
        if verdict.ends_control:
            return None
        outlives_its_sample = held is not None or goal.plan_every > 1
        request = Request(
            known,
            reference,
            parameters,
            limits,
            goal.steps_left,
            previous,
            anchor,
            held,
            proposal,
            bias,
            goal.may_probe,
            leeway=_LEEWAY if preferred is not None or proposal else _LEEWAY_TO_CORRECT * outlives_its_sample,
            is_led=preferred is not None and proposal is None,
        )
        job = Job(measurement, goal, self.planner, request, preferred, verdict.slack)
        is_urgent = previous is None or self.outcome.cause or (proposal and not early)
        if is_due := is_urgent or tick.index - self._planned >= _plan_every(goal, proposal):
            self._planned = tick.index
            self._start_job(job)  # before the bookkeeping, which can then overlap the solve
        if early:
            self._commit(job, early, (self.outcome.cause or LATE) if early.flags else "", now)
        else:
            self.pending, self._replannable = job, None
            if not is_due:
                self._answer(job, self.outcome.cause, now)
        return job if is_due else None

    def _located(self, measurement: Measurement, goal: Goal) -> InformationState:
        """Find the policy for this sample, and begin to cruise with it if that may be."""
        feedback, cruise, (tick, state, _, error) = self.feedback, self.cruise, measurement.sampled
        if not (cruise and goal.may_cruise):
            return feedback.locate(tick.index, state, error())
        newest = feedback.newest, feedback.candidate.anchor if feedback.candidate else feedback.anchor
        known = feedback.locate(tick.index, state, None if cruise.is_real_time else error(), cruise.is_real_time)
        if feedback.policy and feedback.anchor:
            cruise.begin(known, feedback.policy, feedback.anchor, goal.is_starting)
        elif newest[0] and newest[1] and (cruise.is_real_time or not goal.is_starting):
            cruise.begin(known, newest[0], newest[1], goal.is_starting)
        return known if cruise.is_on or known.error else replace(known, error=error())

    def _look(self, cruise: Cruise, measurement: Measurement, goal: Goal, now: float) -> Job | None:
        """A sample of a cruise. The runtime has its command."""
        feedback, index, (known, breach) = self.feedback, measurement.sampled.tick.index, cruise.follow(measurement)
        command = cruise.runtime.command.copy()
        if measurement.served is None:
            self._host.send(command)
        cruise.sent(measurement, now)
        reference, bias = goal.reference - self._system.output_center, np.zeros(self._system.states)
        if may_plan := cruise.may_plan(index):
            stretch, points = cruise.learned_from(goal.command_latency)
            if stretch:
                self._host.learn(stretch)
            bias = self._compensator.mean_bias(points, reference, self._newest_parameters().point, self._offset_gain)
        proved = feedback.policy if cruise.is_proved else None
        if not cruise.is_on or (verdict := self._host.examine(measurement, proved, breach, now)).ends_control:
            return None
        known_so_far = known, reference, self._newest_parameters(), feedback.limits, goal.steps_left, feedback.policy
        request = Request(*known_so_far, bias=bias, may_probe=goal.may_probe)
        ahead = cruise.ahead_of(request, goal, self.is_solving) if may_plan and cruise.is_on else None
        job = Job(measurement, goal, self.planner, ahead or request, None, verdict.slack, answered=True)
        if ahead:
            self._start_job(job)
        self._replannable, cause = None, (self.outcome.cause or LATE) * cruise.is_behind
        status = Status.FALLBACK if cause else Status.OPTIMAL
        self._host.answered(Answered(job, command, status, cause, feedback.sent(known, command), ""), now)
        return job if ahead else None

    def on_result(self, job: Job, outcome: Outcome, now: float) -> None:
        self.outcome, self._solving = outcome, None if job is self._solving else self._solving
        if self.cruise:
            self.cruise.take(job.request, outcome)
        if not (job.request.lead or (self.cruise and self.cruise.is_on)):
            self.feedback.candidate = outcome.policy or self.feedback.candidate
        if job is self.pending:
            self._answer(job, outcome.cause, now)

    def on_deadline(self, now: float) -> None:
        """Answer the `pending` job from the policies that there are."""
        if self.pending:
            self._answer(self.pending, "the solver missed its deadline", now)

    @property
    def _offset_gain(self) -> float | None:
        return self.planner.settings.offset_gain

    def _newest_parameters(self) -> ParameterBox:
        """With the newest reading of each disturbance as its estimate, which is how that is fed forward."""
        rig, estimate = self.planner.rig, self._host.estimate
        if rig.read_parameters:
            estimate = rig.as_read(estimate, self._state)
        if estimate is not self._parameters.source:
            self._parameters = self.planner.design.parameter_box(rig, estimate)
        return self._parameters

    def _proposal(self, goal: Goal, known: InformationState) -> Proposal | None:
        """The safety filter also takes care of a handover back to the reference."""
        given = goal.proposal
        if goal.handover and (own := self.feedback.planned_command(known)) is not None:
            given = goal.handover.blended(own, known.index)
        if given is None:
            return None
        self._compensator.give_way()
        return self._filter.proposal(given, self.feedback.limits)

    def _answer_ahead(
        self,
        measurement: Measurement,
        goal: Goal,
        known: InformationState,
        preferred: Array | None,
        proposal: Proposal | None,
    ) -> Answer | None:
        """In `ahead` timing, answer from the last policy before anything else: this is the latency.

        So does the safety filter in either timing, but only if the last policy admits the proposal.
        """
        if self.feedback.policy is None or not (self.planner.settings.timing == "ahead" or proposal):
            return None
        if (
            measurement.probe is not None
            or (proposal and proposal.persists)
            or (measurement.objection and goal.is_starting)
        ):
            return None
        answer = self.feedback.command(known, known.index - _plan_every(goal, proposal), preferred, proposal)
        if proposal and answer.command is not proposal.command:
            return None
        self._host.send(answer.command)
        return answer

    def _held(
        self,
        goal: Goal,
        measurement: Measurement,
        known: InformationState,
        early: Answer | None,
        proposal: Proposal | None,
    ) -> Array | None:
        """The input that the new plan must begin with, if it is fixed already."""
        feedback = self.feedback
        if early and proposal:  # it may be at an input's limit, and no plan passes its check there
            return feedback.within_limits(known.state, early.command - self._input_center, feedback.limits - INTERIOR)
        if early:
            return early.command - self._input_center
        # A start in `ahead` timing keeps what the plant has meanwhile. If that fails, the next one tries without.
        is_free = proposal or measurement.probe is not None or self.outcome.cause
        if goal.is_starting and goal.waits_for_a_policy and self.planner.settings.timing == "ahead" and not is_free:
            return feedback.history.newest - self._input_center
        return None

    def _answer(self, job: Job, cause: str, now: float) -> None:
        """Command from the best policy there is, now."""
        self.pending, known = None, job.request.now
        answer = self.feedback.command(
            known, known.index + 1 - job.goal.plan_every, job.preferred, job.request.proposal
        )
        if vetted := self._host.vetted(job, answer, cause, now):
            self._host.send(vetted.command)
            self._commit(job, vetted, cause, now)

    def _commit(self, job: Job, answer: Answer, cause: str, now: float) -> None:
        feedback, request, status = self.feedback, job.request, _STATUS[answer.flags]
        job.answered = True
        self._replannable = job if request.held is not None and status is not Status.RECOVERY else None
        acting = feedback.sent(request.now, answer.command)
        self._compensator.sent(request, feedback.last_point)
        limited_by = self._filter.sent(request.proposal, answer.command, feedback.policy, feedback.anchor)
        self._host.answered(Answered(job, answer.command, status, cause, acting, limited_by), now)

    # Between samples.

    def plan_soon(self) -> None:
        """Solve at the next sample, whatever `plan_every` says."""
        self._planned = -math.inf
        if self.cruise:
            self.cruise.look_soon()

    def doubt(self, model_is_wrong: bool) -> None:
        """The guarantee is lost."""
        self.plan_soon()
        if self.cruise:
            self.cruise.doubt(model_is_wrong)

    def attend(self) -> None:
        """End any cruise."""
        if self.cruise:
            self.cruise.end()

    def replan(self, reference_from: Callable[[int], Array]) -> Job | None:
        """If the next command will come from the last sample's policy, make that again, for a new reference.

        `reference_from` gives its rows, from a sample on. This is done only once a sample.
        """
        last, self._replannable = self._replannable, None
        if last is None:
            return None
        old = last.request
        rows = reference_from(old.now.index + 1) - self._system.output_center
        bias = self._compensator.redirected_bias(old.now.state, rows, old.parameters.point, self._offset_gain)
        reference, limits = np.vstack([old.reference[0], rows]), self.feedback.limits
        request = replace(
            old, reference=reference, bias=bias, limits=limits, proposal=None, may_probe=True, is_led=False
        )
        self._start_job(job := replace(last, planner=self.planner, request=request))
        return job

    def drop_jobs(self) -> None:
        """No solve that is under way may give a command any more."""
        self.attend()
        self.pending = self._replannable = self._solving = None

    def interrupt(self) -> None:
        """Control has stopped."""
        self.drop_jobs()
        self.outcome = Outcome(None)
        self.feedback.interrupt()
        self._filter.forget()
        self._compensator.interrupt()

    def shown(self, policy: Policy) -> Plan:
        """Its plan, in the user's coordinates."""
        return moved(policy.plan, self._system.center)


_STATUS = {Flag.NONE: Status.OPTIMAL, Flag.OLD_POLICY: Status.FALLBACK, Flag.NO_POLICY: Status.RECOVERY}


def _plan_every(goal: Goal, proposal: Proposal | None) -> int:
    return max(goal.plan_every, _PLAN_EVERY_IF_ADMITTED if proposal else 1)
