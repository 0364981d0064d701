"""From a reading to a supervised command. It has no thread and no clock."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.feedback.flags import Flag
from dampc_ros.feedback.law import Answer
from dampc_ros.feedback.orders import Served
from dampc_ros.feedback.policy import Policy
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.identify.pooling import Stretch
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.plan.planner import Outcome, Planner
from dampc_ros.records.sample import Sample
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.supervise.authority import Authority
from dampc_ros.supervise.control import LATE, Control, Verdict
from dampc_ros.supervise.cruise import Cruise, Passed
from dampc_ros.supervise.job import Answered, Breach, Goal, Job
from dampc_ros.supervise.measurement import Measurement
from dampc_ros.supervise.modes import HALTED, Event, Mode, Status
from dampc_ros.supervise.monitor import causes
from dampc_ros.supervise.operator import Operator
from dampc_ros.supervise.plan_rate import usual_plan_every
from dampc_ros.supervise.port import Port
from dampc_ros.supervise.settings import Rules
from dampc_ros.supervise.startup import Startup
from dampc_ros.supervise.timeouts import Timeouts
from dampc_ros.supervise.tube_keeper import TubeKeeper


class Supervisor:
    """Call `on_state`; run the job that it returns; call `on_result`, and `on_deadline` if that takes too long.

    It sets each sample's goal for `Control`, whose `Host` it is, and reads the flags that come back. Its parts:

    Attributes:
        authority: the mode, the guarantee, and every stop.
        operator: takes an operator's requests.
        startup: decides when control begins.
        timeouts: acts between samples.
    """

    def __init__(self, estimation: Estimation, delay: int, rules: Rules, driver: DriverSettings, port: Port) -> None:
        self.authority = authority = Authority(estimation, delay, rules, driver, port)
        self.operator, self.startup, self.timeouts = Operator(authority), Startup(authority), Timeouts(authority)
        self.start_job: Callable[[Job], None] = lambda _: None  # for a caller that solves on another thread
        self._looked, self._window = 0, np.zeros((1, 0))  # the last sample that it saw, and the reference from then on
        self.tubes: TubeKeeper | None = None  # set by whoever writes a run log
        self.is_real_time = False  # set before `install`, if the rig moves on while a plan is made
        self._may_cruise = False

    def install(self, planner: Planner, now: float) -> None:
        """Use `planner` from the next sample on. Policies and the parameter set carry over."""
        authority = self.authority
        if authority.control is None:
            if (own := planner.design.estimation_for(planner.rig)) is not authority.sensing.estimation:
                authority.sense(own)
            limits = authority.rules.limits(planner.design)
            authority.control = Control(planner, limits, self, lambda job: self.start_job(job))
        control = authority.control
        self._may_cruise = Cruise.suits(planner, self.is_real_time, control.has_approach, authority.has_stand_in)
        cruises = self._may_cruise or authority.has_stand_in  # its journal is gone through in any case
        if control.cruise and cruises and planner.horizon == control.planner.horizon:
            control.plan_soon()
        else:
            control.attend()
            parts = control.feedback, authority.sensing.estimator, self._on_passed, self.is_real_time, authority.pilot
            control.cruise = Cruise(planner, *parts) if cruises else None
        control.planner, authority.guidance.ramp_seconds = planner, planner.settings.setpoint_ramp
        if authority.mode is Mode.STARTING:
            self.operator.start(now)

    @property
    def plan_every(self) -> int:
        """The setting, with its default filled in."""
        authority = self.authority
        planner = authority.control.planner if authority.control else None
        horizon, stride = (planner.horizon, planner.stride) if planner else (1, 1)
        return authority.rules.settings.plan_every or usual_plan_every(authority.rig.sample_time, horizon, stride)

    def on_state(
        self, reading: Array, stamp: float, now: float, skew: float = 0.0, overtaken: bool = False
    ) -> Job | None:
        """Take any reading of the driver. `overtaken` says that it had arrived before our last command left."""
        measurement = self.measure(reading, stamp, now, skew)
        return self.on_sample(measurement, now, overtaken) if measurement else None

    def measure(
        self, reading: Array, stamp: float, now: float, skew: float, served: Served | None = None
    ) -> Measurement | None:
        """The first half of `on_state`: the state, if `reading` is a sample that may be acted on.

        If a pilot has `served` it already, no command is sent for it.
        """
        authority, stopping, self.timeouts.heard = self.authority, self.authority.stopping, now
        outcome, cruise = authority.sensing.estimator.read(reading, stamp, now), authority.cruise
        if cruise and outcome == C.SAMPLE and self._passes(cruise, now, skew, served):
            outcome = C.BELIEVED
        elif cruise and outcome == C.UNUSUAL:
            cruise.watch()
        steers = authority.in_control and not stopping.looks_away
        measurement, alarm = authority.sensing.examine(outcome, now, skew, steers)
        if alarm:
            authority.lose(alarm.cause, now, model_is_wrong=True, counts=False)
            authority.park(Event.FAILED if alarm.is_fault else Event.STATES_STOPPED, alarm.cause, now, alarm.remedy)
            return measurement if authority.in_control and not stopping.looks_away else None
        if measurement is None or not stopping.looks_away:
            return measurement
        is_final = stopping.awaits(Event.FAILED) or authority.rules.settings.on_guarantee_lost == "stop"
        if is_final or measurement.refusal or measurement.objection:
            return None
        stopping.looks_away = False
        if stopping.cancel(Event.STATES_STOPPED):
            self._rejoin(measurement)
        return measurement

    def _passes(self, cruise: Cruise, now: float, skew: float, served: Served | None) -> bool:
        """Whether the newest sample has needed no look."""
        authority, runtime = self.authority, self.authority.sensing.runtime
        if cruise.is_hurried and not authority.in_control:  # no start may be made from it
            return True
        measured = runtime.measured
        if authority.is_late(runtime.stamp, measured, now) or not cruise.passes(now - measured, skew, served):
            return False
        if served is None:
            authority.send(cruise.runtime.command.copy())
        authority.stopping.answered(max(now, measured))
        if cruise.is_nearly_full if served else authority.port.keeps_samples:
            cruise.catch_up()
        return True

    def on_sample(self, measurement: Measurement, now: float, overtaken: bool = False) -> Job | None:
        """The second half, for a caller that has something to wait for after `measure`."""
        authority, control = self.authority, self.authority.control
        if control is None or authority.mode in HALTED:
            return None
        if control.pending or overtaken:
            self.on_deadline(control.pending, now)
            authority.data.overtaken()
        if not authority.in_control and not self.startup.may_start(control, measurement, now):
            return None
        sampled, limits = measurement.sampled, authority.rules.limits(control.planner.design)
        tick = sampled.tick
        if measurement.predicted and (planned := control.feedback.expected(tick.index, tick.interval)) is not None:
            measurement = replace(measurement, sampled=sampled._replace(state=planned))  # it knows what is learned
        if authority.guidance.entry:
            if authority.in_control and np.array_equal(control.feedback.limits, limits):
                authority.guidance.entry = None
                self._rejoin(measurement)
            measurement = replace(measurement, objection="")  # an end stop holds the rig where its model would not
        lead = control.cruise.rate.lead if control.cruise and control.cruise.is_on else 0
        goal = self._goal(measurement, limits, control.planner.horizon + lead, now)
        if (parking := authority.stopping.parking) and parking.is_done:
            authority.stop(*parking.stops[0], now)
            return None
        return control.on_sample(measurement, goal, now)

    def on_result(self, job: Job, outcome: Outcome, now: float) -> None:
        if self.authority.control and self.authority.mode not in HALTED:
            self.authority.control.on_result(job, outcome, now)

    def on_deadline(self, job: Job | None, now: float) -> None:
        authority, control = self.authority, self.authority.control
        if control and job and job is control.pending:
            authority.counts["missed deadlines"] += authority.in_control
            control.on_deadline(now)

    def _rejoin(self, measurement: Measurement) -> None:
        tick, state, *_ = measurement.sampled
        self.authority.guidance.go_on_from(state, tick.index, self.authority.rules.rejoin_rate)

    def _goal(self, measurement: Measurement, limits: Array, horizon: int, now: float) -> Goal:
        authority, (tick, state, *_) = self.authority, measurement.sampled
        guidance, rules, stopping = authority.guidance, authority.rules, authority.stopping
        due = guidance.proposals.due(now, rules.proposal_timeout)
        if (window := stopping.reference(state, tick.index, horizon)) is None:
            window = guidance.window(state, tick.index, horizon)
        if (
            authority.cruise and self.is_real_time and not authority.in_control
        ):  # a plan to stay is good however late it is
            window = (authority.rig.output @ state)[None]
        elif authority.is_starting:  # and is soonest proved
            window = self._window
        filtered = guidance.filtered(due, tick.index)
        proposal, handover = (None, None) if stopping.cause or guidance.entry else filtered
        return Goal(
            reference=window,
            limits=limits,
            steps_left=guidance.steps_left(tick.index),
            may_probe=not guidance.stands_by,
            proposal=proposal,
            handover=handover,
            plan_every=self.plan_every,
            is_starting=not authority.in_control,
            waits_for_a_policy=rules.waits_for_feasible_start,
            may_cruise=self._is_plain(measurement) and proposal is None and handover is None,
            own_plan_every=rules.settings.plan_every or 0,
            command_latency=rules.settings.command_latency,
        )

    def _is_plain(self, measurement: Measurement) -> bool:
        """Whether the law of a policy is all that the rig needs."""
        authority = self.authority
        is_held_off = measurement.objection and not authority.in_control
        is_wanted = authority.rules.settings.plan_every != 1 and not authority.guidance.proposals.are_followed
        return (
            self._may_cruise
            and is_wanted
            and measurement.probe is None
            and not (is_held_off or authority.guidance.entry)
        )

    def _on_passed(self, passed: Passed) -> None:
        """Only the last of them gets a record, unless the port keeps each."""
        authority, count, control = self.authority, len(passed.stamps), self.authority.control
        assert control is not None
        assert authority.last is not None
        authority.data.interrupt()
        authority.counts["samples"] += count
        if authority.recovery.cause and control.cruise and control.cruise.is_proved:
            authority.recovery.count_sound_sample(authority.rules.settings, may_end=False, samples=count)
        authority.safe.note(passed.last, passed.states, passed.acting)
        first = 0 if authority.port.keeps_samples else count - 1
        looked = replace(authority.last, consecutive=False, slack=None, plan=None)
        looked.step_seconds = looked.solver_seconds = looked.check_seconds = 0.0
        for place in range(first, count):
            authority.last = sample = copy.copy(looked)
            sample.index, sample.time = passed.last + 1 - count + place, float(passed.stamps[place])
            sample.state, sample.input, sample.acting = (
                passed.states[place],
                passed.commands[place],
                passed.acting[place],
            )
            sample.reference = self._window[min(sample.index - self._looked, len(self._window) - 1)]
            sample.tube_lower, sample.tube_upper = passed.boxes[place]
            authority.port.record(sample, sample.time)

    # As the `Host` of the control.

    @property
    def estimate(self) -> Estimate:
        return self.authority.estimate

    def send(self, command: Array) -> None:
        self.authority.send(command)

    def examine(self, measurement: Measurement, policy: Policy | None, breach: Breach, now: float) -> Verdict:
        authority, recovery, watch = self.authority, self.authority.recovery, self.authority.sensing.watch
        assert authority.control is not None
        commands = authority.control.feedback.history.commands
        judges = not (authority.cruise and authority.cruise.may_skip_judging(measurement.sampled.tick.index))
        transition = authority.data.examine(measurement, commands, authority.estimate, authority.rules, judges)
        if authority.in_control and (doubt := measurement.doubt):
            # Before a lasting fault was noticed, its readings may have been learned from.
            authority.lose(doubt, now, not measurement.predicted and doubt != recovery.cause, counts=False)
        elif authority.in_control and transition and transition.contradicts:
            recovery.suspect(transition.suspects)
            authority.lose((watch and watch.diagnosis) or "the data contradict the model", now, model_is_wrong=True)
        elif authority.in_control and breach is Breach.TUBE:
            authority.lose("the state left the tube", now, model_is_wrong=False)
        elif authority.in_control and breach is Breach.TIMING:
            recovery.was_late = True
            authority.lose(causes.MISSED_SAMPLE, now, model_is_wrong=False, counts=False)
        elif authority.in_control and policy and recovery.cause:
            recovery.count_sound_sample(authority.rules.settings, may_end=policy.index >= recovery.lost_at)
        data = transition if transition and transition.is_informative and not authority.guidance.entry else None
        authority.port.learn(data)
        return Verdict(transition is not None, data.slack if data else None, authority.mode in HALTED)

    def learn(self, stretch: Stretch) -> None:
        authority = self.authority
        is_clipped = (np.abs(stretch.rows[:, -authority.rig.inputs :]) > authority.rules.saturation).any()
        authority.port.learn(None if is_clipped else stretch)

    def vetted(self, job: Job, answer: Answer, cause: str, now: float) -> Answer | None:
        authority, measurement = self.authority, job.measurement
        if measurement.probe is not None and authority.control:
            safe = authority.safe.at(measurement.sampled.state)
            answer = authority.control.feedback.unplanned(job.request.now, measurement.probe, safe)
        if authority.in_control:
            return answer
        if answer.flags is Flag.NO_POLICY and authority.rules.waits_for_feasible_start:
            self.startup.wait_for_a_policy(measurement, cause, now)
            return None
        if answer.flags is Flag.NO_POLICY:
            authority.lose("no checked plan covers the state", now, model_is_wrong=False)
        elif measurement.objection:
            self.startup.hold_off(measurement, now)
            return None
        self.startup.begun()
        return answer

    def answered(self, answered: Answered, now: float) -> None:
        authority, measurement, counts = self.authority, answered.job.measurement, self.authority.counts
        (tick, state, *_), rig, control, last = measurement.sampled, authority.rig, authority.control, authority.last
        assert control is not None
        authority.is_unsure = tick.index <= control.feedback.history.unsure_until
        authority.guidance.answered(state, tick.index, is_recovering=bool(authority.recovery.cause))
        authority.stopping.answered(max(now, tick.measured))  # simulated time can come after its state
        is_fallback, latency, is_late = (
            answered.status is Status.FALLBACK,
            now - tick.measured,
            authority.is_late(tick.stamp, tick.measured, now),
        )
        authority.fallbacks = authority.fallbacks + 1 if is_fallback else 0
        skipped = max(tick.index - last.index - 1, 0) if last and authority.in_control else 0
        counts["late commands"] += skipped + (is_late or latency > rig.sample_time)
        counts["late plans"] += answered.cause == LATE
        if is_late and not authority.is_starting:
            authority.recovery.was_late = True
            authority.lose(causes.beyond_latency(latency), now, model_is_wrong=False, counts=False)
            if authority.mode in HALTED:
                return
        authority.show_control(now)
        authority.data.sent(measurement, now)
        authority.sensing.answered(measurement, now, is_late)
        counts["samples"] += 1
        counts["fallbacks"] += is_fallback
        authority.last = sample = self._record(control, answered)
        authority.safe.parameters = sample.center
        authority.safe.note(tick.index, state[None], answered.acting[None])
        self._looked, self._window = tick.index, answered.job.goal.reference
        authority.port.record(sample, tick.stamp)

    def _record(self, control: Control, answered: Answered) -> Sample:
        authority, job, policy, timing = self.authority, answered.job, control.feedback.policy, control.outcome
        (tick, state, *_), known, guidance = job.measurement.sampled, job.request.parameters.source, authority.guidance
        covered = f"{authority.coverage or ''}{'; no plan keeps every limit now' * bool(policy and policy.is_soft)}"
        lower, upper = control.feedback.next_box(state)
        sample = Sample(
            index=tick.index,
            time=tick.stamp,
            state=state,
            input=answered.command,
            acting=answered.acting,
            reference=job.goal.reference[0],
            status=answered.status.value,
            cause="; ".join(filter(None, (authority.modes.cause, answered.cause, covered))),
            guaranteed=authority.guaranteed,
            lower=known.lower,
            upper=known.upper,
            center=known.center,
            tube_lower=lower,
            tube_upper=upper,
            mode=authority.mode.value,
            consecutive=job.slack is not None,
            slack=job.slack,
            step_seconds=timing.solve + timing.check,
            solver_seconds=timing.solver,
            check_seconds=timing.check,
        )
        if (proposal := job.request.proposal) and guidance.proposals.are_followed and not guidance.stands_by:
            sample.proposal, sample.limited_by = proposal.given, answered.limited_by
            authority.counts["proposals"] += 1
            authority.counts["changed proposals"] += bool(answered.limited_by)
        sample.plan = self.tubes.due(control, sample) if self.tubes else None
        return sample
