"""The road of a sample, from a reading to its command. It has no thread and no clock."""

import math
from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.control.core import Choice, Core
from dampc_ros.control.planner import Outcome
from dampc_ros.control.problem import Request
from dampc_ros.control.selection import Status
from dampc_ros.loop.job import Job, Standing
from dampc_ros.loop.modes import HALTED, Event
from dampc_ros.loop.monitor import causes
from dampc_ros.loop.operator_panel import OperatorPanel
from dampc_ros.loop.sensing import Measurement
from dampc_ros.loop.standby import LOOKING

_VAIN_STARTS = 5  # samples with no feasible start
_NEAR = 0.02  # of an input's limit
_USUAL_PLAN_PERIOD = 0.01  # seconds
_PLAN_EVERY_IF_ADMITTED = 3  # samples: while the last plan admits the proposals, a new one only keeps up with them


class Supervisor(OperatorPanel):
    """Call `on_state`; run the job that it returns; call `on_result`, and `on_deadline` if that takes too long."""

    def on_state(
        self, reading: Array, stamp: float, now: float, skew: float = 0.0, overtaken: bool = False
    ) -> Job | None:
        """Take any reading of the driver. `overtaken` says that it had arrived before our last command left."""
        measurement = self.measure(reading, stamp, now, skew)
        return self.on_sample(measurement, now, overtaken) if measurement else None

    def on_sample(self, measurement: Measurement, now: float, overtaken: bool = False) -> Job | None:
        """The second half of `on_state`, for a caller that has something to wait for after `measure`."""
        if self.core is None or self.mode in HALTED:
            return None
        core, tick = self.core, measurement.tick
        if self._pending or overtaken:
            self.on_deadline(self._pending, now)
            self._data.overtaken()
        if not self.in_control and not self._may_start(core, measurement, now):
            return None
        if measurement.predicted and (planned := core.expected(tick.index)) is not None:
            measurement = replace(measurement, state=planned)  # the plan knows what has been learned
        if self._entry:
            measurement = self._entering(core, measurement)
        proposal = self.proposals.due(now, self.policy.proposal_timeout)
        window = self._window(measurement, core.engine.planner.horizon)
        if (parking := self.stopping.parking) and parking.is_done:
            self.stop(*parking.stops[0], now)
            return None
        left = math.inf if self.stands_by else self.playback.steps_left(tick.index)
        request = core.request(tick.index, measurement.state, window, self.estimate, left, measurement.start)
        request.may_probe = not self.stands_by
        self._propose(core, request, self.standby.proposal if self.stands_by else proposal)
        early = self._command_ahead(core, measurement, request)
        slack = self._check(core, measurement, request, now)
        if self.mode in HALTED:
            return None
        job = Job(measurement, window[0], core.engine, request, self.wanted_limits(core), slack)
        if is_due := self._is_solve_due(request, is_answered=early is not None):
            self._planned = tick.index
            self.start_job(job)  # before the bookkeeping, which can then overlap the solve
        if early is None:
            self._pending, self._replannable = job, None
            if not is_due:
                self._answer(core, job, self._outcome.cause, now)
        elif early.status is Status.OPTIMAL:
            self._answered(core, job, early, "", now)
        else:
            self.counts["late plans"] += not self._outcome.cause
            self._answered(core, job, early, self._outcome.cause or "the solver was late", now)
        return job if is_due else None

    @property
    def plan_every(self) -> int:
        """The setting, with its default filled in."""
        if stated := self.policy.settings.plan_every:
            return stated
        horizon = self.core.engine.planner.horizon if self.core else 1
        return max(min(round(_USUAL_PLAN_PERIOD / self.rig.sample_time), horizon // 2), 1)

    def _plan_every(self, request: Request) -> int:
        return max(self.plan_every, _PLAN_EVERY_IF_ADMITTED if request.proposal else 1)

    def _is_solve_due(self, request: Request, is_answered: bool) -> bool:
        """A proposal that the last plan has not admitted needs a new one now."""
        if request.previous is None or self._outcome.cause or (request.proposal and not is_answered):
            return True
        return request.index - self._planned >= self._plan_every(request)

    def _entering(self, core: Core, measurement: Measurement) -> Measurement:
        """An end stop holds the rig where its model would not, so that is no objection now."""
        if self.in_control and np.array_equal(core.plans.limits, self.wanted_limits(core)):
            self._entry = None
            self._go_on_from(measurement.state, measurement.tick.index, self.policy.rejoin_rate)
        return replace(measurement, objection="")

    def _propose(self, core: Core, request: Request, proposal: Array | None) -> None:
        """The safety filter also takes care of a handover, in either direction."""
        if self._handover and self._handover.is_over(request.index):
            self._handover = None
        if self._handover and not self.standby.cause:
            new = proposal if self.proposals.are_followed else core.planned_command(request)
            proposal = None if new is None else self._handover.blended(new, request.index)
        if proposal is not None and not (self.stopping.cause or self._entry):
            core.propose(request, proposal)

    def _window(self, measurement: Measurement, horizon: int) -> Array:
        """(horizon + 1, outputs): the reference from this sample on."""
        index = measurement.tick.index
        if (window := self.stopping.reference(measurement.state, horizon)) is not None:
            return window
        if self._entry:
            return self._entry.reference(index, horizon)
        if self.stands_by:
            return self.standby.reference(measurement.state, horizon)
        if self.proposals.are_followed:
            return self.proposals.reference(measurement.state, horizon)
        return self.playback.window(index, horizon + 1)

    def measure(self, reading: Array, stamp: float, now: float, skew: float) -> Measurement | None:
        """The state, if `reading` is a sample that may be acted on."""
        stopping, self._heard = self.stopping, now
        measurement = self.sensing.read(reading, stamp, now, skew, self.in_control and not stopping.looks_away)
        if alarm := self.sensing.take_alarm():
            self.lose(alarm.cause, now, model_is_wrong=True, counts=False)
            self.park(Event.FAILED if alarm.is_fault else Event.STATES_STOPPED, alarm.cause, now, alarm.remedy)
            return measurement if self.in_control and not stopping.looks_away else None
        if measurement is None or not stopping.looks_away:
            return measurement
        is_final = stopping.awaits(Event.FAILED) or self.policy.settings.on_guarantee_lost == "stop"
        if is_final or measurement.refusal or measurement.objection:
            return None
        stopping.looks_away = False
        if stopping.cancel(Event.STATES_STOPPED):
            self._go_on_from(measurement.state, measurement.tick.index, self.policy.rejoin_rate)
        return measurement

    def on_result(self, job: Job, outcome: Outcome, now: float) -> None:
        if self.core is None or self.mode in HALTED:
            return
        self._outcome = outcome
        self.core.accept(job.request, outcome)
        if job is self._pending:
            self._answer(self.core, job, outcome.cause, now)

    def on_deadline(self, job: Job | None, now: float) -> None:
        if self.core and job and job is self._pending:
            self.counts["missed deadlines"] += self.in_control
            self._answer(self.core, job, "the solver missed its deadline", now)

    def _may_start(self, core: Core, measurement: Measurement, now: float) -> bool:
        """Whether control may begin at this sample. If not, the cause says why."""
        tick, entry = measurement.tick, self._entry
        if self.standby.cause and self.safe.fixed is None and not measurement.refusal:
            self._send_safe(self.safe.at(measurement.state), now)  # it may have been moved while its driver was gone
        cause = (
            measurement.refusal or self._port.obstacle() or (entry and entry.obstacle(measurement.state, self.policy))
        )
        if cause:
            self.modes.explain(cause, now)
            return False
        if now - tick.measured > self.sensing.sampler.max_age / 4:  # as in the backlog that follows a hold-up
            self.modes.explain(
                "states arrive too long after their stamps to start from; see max_state_age and use_stamps", now
            )
            return False
        system = core.engine.planner.design.system
        limits = entry.begin(measurement.state, tick.index, self.policy, system) if entry else self.wanted_limits(core)
        core.plans.require(limits)  # with nothing to keep safe, new limits hold at once
        if not self.standby.has_reference and self.policy.settings.hold_still is None:
            self.standby.has_reference = self.is_simulated()
        if self.stands_by and not entry and not self.standby.has_seen(measurement.state, *self.sensing.input):
            self.modes.explain(LOOKING, now)
            return False
        if not self.output.used:
            core.history.assume(self.sensing.input[0])
        if self._trajectory:
            present = np.outer([1.0, 0.0, 0.0], self.rig.output @ measurement.state)
            self.playback.play(self._trajectory.reference(tick.measured, present, self.rig.sample_time))
        self._go_on_from(measurement.state, tick.index, self.policy.rejoin_rate if self.last else None)
        return True

    def _command_ahead(self, core: Core, measurement: Measurement, request: Request) -> Choice | None:
        """In `ahead` timing, answer from the last plan before anything else: this is the latency.

        So does the safety filter in either timing, but only if the last plan admits the proposal.
        """
        if core.engine.tuning.settings.timing != "ahead" and not (request.proposal and request.previous):
            return None
        if measurement.probe is not None or (request.proposal and request.proposal.persists):
            return None
        if request.previous is None or (measurement.objection and not self.in_control):
            is_starting = not self.in_control and not self._outcome.cause and not request.proposal
            if is_starting and self.policy.waits_for_feasible_start:
                core.hold(request, core.history.newest)  # what the plant has meanwhile; if that fails, try without
            return None
        choice = core.choose(request, before_solving=True, every=self._plan_every(request))
        if request.proposal and choice.command is not request.proposal.command:
            return None
        self._send(choice.command)
        core.hold(request, choice.command)
        return choice

    def _check(self, core: Core, measurement: Measurement, request: Request, now: float) -> Array | None:
        """Judge the step that led to this sample, and learn from it. Returns its slack, if it is data."""
        transition = self._data.examine(measurement, core.history.commands, self.estimate, self.policy)
        contradicts = transition is not None and transition.contradicts
        if self.in_control and (doubt := measurement.doubt):
            # Before a lasting fault was noticed, its readings may have been learned from.
            is_news = not measurement.predicted and doubt != self.recovery.cause
            self.lose(doubt, now, model_is_wrong=is_news, counts=False)
        elif self.in_control and (contradicts or request.previous is None):
            cause = (self.sensing.diagnosis or "the data contradict the model") if contradicts else ""
            self.lose(cause or "the state left the tube", now, contradicts)
        elif self.in_control and self.recovery.cause:
            is_new = request.covered_by is not None and request.covered_by.index >= self._lost_at
            self.recovery.count_sound_sample(self.policy.settings, may_end=is_new)
        data = transition if transition and transition.teaches and not self._entry else None
        self._port.learn(data)
        core.inform(request, self.estimate, sound=transition is not None)
        return data.slack if data else None

    def _answer(self, core: Core, job: Job, cause: str, now: float) -> None:
        """Command from the best plan there is, now."""
        self._pending = None
        measurement, choice = job.measurement, core.choose(job.request, every=self.plan_every)
        if measurement.probe is not None:
            choice = core.unplanned(job.request, measurement.probe, self.safe.at(measurement.state))
        if measurement.objection and not self.in_control and choice.status is not Status.RECOVERY:
            self._hold_off(measurement, now)
            return
        if choice.status is Status.RECOVERY and not self.in_control:
            if self.policy.waits_for_feasible_start:
                self._wait_for_a_plan(measurement, cause, now)
                return
            self.lose("no checked plan covers the state", now, model_is_wrong=False)
        self._send(choice.command)
        self._answered(core, job, choice, cause, now)

    def _best_effort(self, core: Core) -> str:
        """What is covered, unless everything is."""
        is_soft = core.plans.current is not None and core.plans.current.is_soft
        return f"{self.coverage}{'; no plan keeps every limit now' * is_soft}" if self.coverage else ""

    def _wait_for_a_plan(self, measurement: Measurement, cause: str, now: float) -> None:
        """An unknown input may keep the observer's bound too wide for ever. Once we have sent one, it is known."""
        state, is_rough = measurement.state, measurement.is_rough
        self.modes.explain(causes.no_start(self.rig, state, causes.ROUGH_ESTIMATE if is_rough else cause), now)
        self._vain_starts += 1
        if self.output.used or self.safe.presumed is not None or not self.rig.observed:
            return
        is_inside = self.rig.load(np.append(state, self.rig.idle_input)) <= 1
        is_due = is_inside and (is_rough or self._vain_starts >= _VAIN_STARTS)
        may_move = not self.stands_by or self._is_idle()
        if is_due and may_move and self.safe.holds_by_itself(state) and not self.safe.would_overrun(state):
            self._send_safe(self.safe.at(state), now)

    def _is_idle(self) -> bool:
        """Whether the rig is found with no input, so that the safe command would not move it."""
        rig, fixed = self.rig, self.safe.fixed
        is_near = fixed is not None and (np.abs(self.sensing.input[0] - fixed) < _NEAR * rig.scale[rig.states :]).all()
        return bool(is_near) or self.standby.proposal is not None

    def _hold_off(self, measurement: Measurement, now: float) -> None:
        """There is a plan, but the rig has yet to show that it does what its model says."""
        self.modes.explain(measurement.objection, now)
        if measurement.objection != causes.UNWATCHED and not (self.output.used or self.stands_by):
            self._send_safe(self.safe.at(measurement.state), now)  # its driver may have been holding an old command

    def _send(self, command: Array) -> None:
        self.output.send(command)
        self.sensing.commanded(command)

    def _answered(self, core: Core, job: Job, choice: Choice, cause: str, now: float) -> None:
        """The bookkeeping of a sample whose command has gone out."""
        tick = job.measurement.tick
        job.answered, self._is_unsure = True, tick.index <= core.history.unsure_until
        self._replannable = job if job.request.held is not None and choice.status is not Status.RECOVERY else None
        self._trajectory, self._answered_at = None, max(now, tick.measured)  # simulated time can come after its state
        if not self.stands_by:
            self.playback.answered(tick.index, self.rig.output.dot(job.measurement.state))
        self.stopping.answered(self._answered_at)
        if not self.recovery.cause:
            self.playback.speed_up()
            self.proposals.are_held_off = False
        self._fallbacks = self._fallbacks + 1 if choice.status is Status.FALLBACK else 0
        latency, longest = now - tick.measured, self.rig.timing.longest_wait
        skipped = max(tick.index - self.last.index - 1, 0) if self.last and self.in_control else 0
        self.counts["late commands"] += skipped + (latency > min(longest, self.rig.sample_time))
        if latency > longest:
            self.recovery.was_late = True
            self.lose(causes.beyond_latency(latency), now, model_is_wrong=False, counts=False)
            if self.mode in HALTED:
                return
        self._show_control(now)
        self._data.sent(job.measurement, now)
        self.sensing.answered(job.measurement, now)
        self.counts["samples"] += 1
        self.counts["fallbacks"] += choice.status is Status.FALLBACK
        why = "; ".join(filter(None, (self.cause, cause, self._best_effort(core))))
        acting, tube = core.sent(job.request, choice.command), core.next_bounds(tick.index, job.measurement.state)
        self.last = job.sample(choice, acting, tube, Standing(self.mode, why, self.guaranteed), self._outcome)
        self.safe.parameters = self.last.center
        self.safe.note(tick.index, self.last.state, acting)
        if (proposal := job.request.proposal) and self.proposals.are_followed and not self.stands_by:
            self.last.proposal, self.last.limited_by = proposal.given, core.limited_by
            self.counts["proposals"] += 1
            self.counts["changed proposals"] += bool(core.limited_by)
        self.last.plan = self.tubes.due(core, self.last) if self.tubes else None
        self._port.record(self.last, tick.stamp)
