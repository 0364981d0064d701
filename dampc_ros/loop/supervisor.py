"""When to command, and when to stop. It has no thread and no clock: every method is told the time."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from dampc_ros.arrays import Array
from dampc_ros.control.core import Choice, Core
from dampc_ros.control.planner import Engine, Outcome
from dampc_ros.control.problem import Request
from dampc_ros.control.selection import Status
from dampc_ros.loop.braking import Brake, Stop
from dampc_ros.loop.data_check import DataCheck
from dampc_ros.loop.job import Job, Standing
from dampc_ros.loop.modes import HALTED, IN_CONTROL, Event, Mode, Modes
from dampc_ros.loop.monitor import causes
from dampc_ros.loop.monitor.causes import Remedy
from dampc_ros.loop.playback import Playback
from dampc_ros.loop.port import Output, Port
from dampc_ros.loop.recovery import Recovery
from dampc_ros.loop.sensing import Measurement, Sensing
from dampc_ros.loop.settings import DriverSettings, Policy
from dampc_ros.loop.stopping import Stopping
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.reference import Reference
from dampc_ros.records.sample import Sample
from dampc_ros.rigfile.rig import Rig
from dampc_ros.rigfile.settings import ControllerSettings

_MANY_FALLBACKS = 25


class Supervisor:
    """Call `on_state`; run the job that it returns; call `on_result`, and `on_deadline` if that takes too long."""

    def __init__(
        self, rig: Rig, settings: ControllerSettings, policy: Policy, driver: DriverSettings, port: Port
    ) -> None:
        self.rig, self.policy, self._port = rig, policy, port
        self.modes, self.recovery, self.output = Modes(port.announce), Recovery(), Output(port, policy.safe_command)
        self._driver, self._delay = driver, settings.input_delay
        self.stopping = Stopping(rig, policy.safe_command)
        self._sense(rig)
        self.forget_reference()
        self.core: Core | None = None  # until the solver is built
        self.estimate: Estimate = rig.prior
        self.resets = 0  # of the parameter set, which the identifier follows
        self.counts: Counter[str] = Counter()
        self.last: Sample | None = None
        self.input_problem = ""  # why messages give no state; set by whoever reads them
        self.clock_problem = ""  # what is wrong with the time; set by whoever keeps it
        self.start_job: Callable[[Job], None] = lambda _: None  # for a caller that solves on another thread
        self._pending: Job | None = None  # the job whose sample has no command yet
        self._replannable: Job | None = None  # the last one, if the next command will come from its plan
        self._outcome = Outcome(None)  # the newest
        self._fallbacks = 0  # samples in a row

    def _sense(self, rig: Rig) -> None:
        """Take the readings through the observer of `rig`, and judge them by its bounds."""
        self.sensing = Sensing(rig, self._driver, self._delay, self.policy)
        self._data = DataCheck(rig, self._delay, self._port.is_direct)

    @property
    def mode(self) -> Mode:
        return self.modes.mode

    @property
    def cause(self) -> str:
        return self.modes.cause

    @property
    def in_control(self) -> bool:
        return self.mode in IN_CONTROL

    @property
    def guaranteed(self) -> bool:
        return self.in_control and not self.recovery.cause

    def wanted_limits(self, core: Core) -> Array:
        """The levels of the limits that are set, which come into force with a plan that obeys them."""
        return self.policy.limits(core.engine.planner.design)

    # What an operator does.

    def install(self, engine: Engine, now: float) -> None:
        """Use `engine` from the next sample on. Plans and the parameter set carry over."""
        if self.core is None:
            if engine.rig is not self.rig:  # the design has an observer of its own
                self._sense(engine.rig)
            self.core = Core(self.rig, engine, self.policy.limits(engine.planner.design), self.policy.safe_command)
        self.core.engine = engine
        if self.mode is Mode.STARTING:
            self._start(now)

    def brake(self, now: float) -> Job | None:
        """Come to rest, and hold there until `release`. Run the job that this returns, as that of `set_reference`."""
        if self.stopping.brake or self.mode in HALTED:
            return None
        brake = self.stopping.brake = Brake(self.rig)
        if not (self.in_control and self.core and self.last) or self.stopping.parking:
            return None
        self._show_control(now)
        return self._replan(brake.reference(self.last.state, self.core.engine.planner.horizon))

    def release(self, now: float) -> bool:
        """Rejoin the reference gently. Returns whether the brake was on."""
        brake, self.stopping.brake = self.stopping.brake, None
        if brake and self.in_control:
            self._rejoin(now)
        return brake is not None

    def _rejoin(self, now: float) -> None:
        if self.last:
            self.playback.stand_by(self.rig.output @ self.last.state, self.last.index + 1, self.policy.rejoin_rate)
        self._show_control(now)

    def activate(self, now: float) -> None:
        """If the rig is still being parked for a deactivation, that is called off."""
        self.stopping.brake = None
        if not self.in_control:
            self._start(now)
        elif self.stopping.cancel(Event.DEACTIVATED):
            self._rejoin(now)

    def _start(self, now: float) -> None:
        self.recovery.forget()
        self.sensing.forget()
        if self.core:
            self.modes.fire(Event.STARTED, "no state yet", now)
        else:
            self.modes.fire(Event.STARTED_WITHOUT_SOLVER, "building the solver", now)

    def clear_fault(self, now: float) -> bool:
        """Returns whether there was a fault."""
        self.recovery.last_loss = ""
        if faulted := self.mode is Mode.FAULT:
            self.activate(now)
        elif not self.in_control:
            self.sensing.forget()
        return faulted

    def forget_reference(self) -> None:
        """Go back to the rig file's, from its start."""
        self.playback = Playback(self.rig.reference, self.policy.settings.hold_still)

    def set_reference(self, reference: Reference) -> Job | None:
        """Its sample 0 is the next sample. Run the job that this returns, if any, as one of `on_state`.

        In `ahead` timing the next command comes from the last sample's plan, so that is made again, once a sample.
        """
        self.playback.play(reference)
        if self.stopping.cause or self._replannable is None or self.core is None:
            return None
        index = self._replannable.request.index
        return self._replan(self.playback.window(index + 1, self.core.engine.planner.horizon + 1))

    def _replan(self, window: Array) -> Job | None:
        last, self._replannable = self._replannable, None
        if last is None or self.core is None:
            return None
        job = replace(last, engine=self.core.engine, request=self.core.redirected(last.request, window))
        self.start_job(job)
        return job

    def reference_now(self) -> Array:
        return self.playback.window(self.last.index + 1 if self.last else 0, 1)[0]

    # The road of a sample.

    def on_state(
        self, reading: Array, stamp: float, now: float, skew: float = 0.0, overtaken: bool = False
    ) -> Job | None:
        """Take any reading of the driver. `overtaken` says that it had arrived before our last command left."""
        measurement = self._measure(reading, stamp, now, skew)
        if measurement is None or self.core is None or self.mode in HALTED:
            return None
        core, tick = self.core, measurement.tick
        if self._pending or overtaken:
            self.on_deadline(self._pending, now)
            self._data.overtaken()
        if not self.in_control and not self._may_start(core, measurement, now):
            return None
        if measurement.predicted and (planned := core.expected(tick.index)) is not None:
            measurement = replace(measurement, state=planned)  # the plan knows what has been learned
        if (window := self.stopping.reference(measurement.state, core.engine.planner.horizon)) is None:
            window = self.playback.window(tick.index, core.engine.planner.horizon + 1)
        if (parking := self.stopping.parking) and parking.is_done:
            self.stop(*parking.stops[0], now)
            return None
        request = core.request(
            tick.index, measurement.state, window, self.estimate, self.playback.steps_left(tick.index)
        )
        early = self._command_ahead(core, measurement, request)
        slack = self._check(core, measurement, request, now)
        if self.mode in HALTED:
            return None
        job = Job(measurement, window[0], core.engine, request, self.wanted_limits(core), slack)
        self.start_job(job)  # before the bookkeeping, which can then overlap the solve
        if early is None:
            self._pending, self._replannable = job, None
        elif early.status is Status.OPTIMAL:
            self._answered(core, job, early, "", now)
        else:
            self.counts["late plans"] += not self._outcome.cause
            self._answered(core, job, early, self._outcome.cause or "the solver was late", now)
        return job

    def _measure(self, reading: Array, stamp: float, now: float, skew: float) -> Measurement | None:
        """The state, if `reading` is a sample that may be acted on."""
        stopping = self.stopping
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
            self.playback.stand_by(self.rig.output @ measurement.state, measurement.tick.index, self.policy.rejoin_rate)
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
        tick = measurement.tick
        if cause := measurement.refusal or self._port.obstacle():
            self.modes.explain(cause, now)
            return False
        if now - tick.measured > self.sensing.sampler.max_age / 4:  # as in the backlog that follows a hold-up
            self.modes.explain(
                "states arrive too long after their stamps to start from; see max_state_age and use_stamps", now
            )
            return False
        core.plans.require(self.wanted_limits(core))  # with nothing to keep safe, new limits hold at once
        rate = self.policy.rejoin_rate if self.last else None
        self.playback.stand_by(self.rig.output @ measurement.state, tick.index, rate)
        return True

    def _command_ahead(self, core: Core, measurement: Measurement, request: Request) -> Choice | None:
        """In `ahead` timing, answer from the last plan before anything else: this is the latency."""
        if core.engine.tuning.settings.timing != "ahead":
            return None
        if measurement.probe is not None:
            return None
        if request.previous is None or (measurement.objection and not self.in_control):
            if not self.in_control and not self._outcome.cause and self.policy.waits_for_feasible_start:
                core.hold(request, self.policy.safe_command)  # what the plant has meanwhile; if that fails, try without
            return None
        choice = core.choose(request, before_solving=True)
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
            self.recovery.count_sound_sample(self.policy.settings)
        data = transition if transition and transition.teaches else None
        self._port.learn(data)
        core.inform(request, self.estimate, sound=transition is not None)
        return data.slack if data else None

    def _answer(self, core: Core, job: Job, cause: str, now: float) -> None:
        """Command from the best plan there is, now."""
        self._pending = None
        measurement, choice = job.measurement, core.choose(job.request)
        if measurement.probe is not None:
            choice = core.unplanned(job.request, measurement.probe, self.policy.safe_command)
        if measurement.objection and not self.in_control and choice.status is not Status.RECOVERY:
            self._hold_off(measurement, now)
            return
        if choice.status is Status.RECOVERY and not self.in_control:
            if self.policy.waits_for_feasible_start:
                self.modes.explain(causes.no_start(self.rig, measurement.state, cause), now)
                return
            self.lose("no checked plan covers the state", now, model_is_wrong=False)
        self._send(choice.command)
        self._answered(core, job, choice, cause, now)

    def _hold_off(self, measurement: Measurement, now: float) -> None:
        """There is a plan, but the rig has yet to show that it does what its model says."""
        self.modes.explain(measurement.objection, now)
        if measurement.objection != causes.UNWATCHED and not self.output.used:
            self.output.send_safe()  # its driver may have been holding it, or an old command
            self.sensing.commanded(self.policy.safe_command)

    def _send(self, command: Array) -> None:
        self.output.send(command)
        self.sensing.commanded(command)

    def _answered(self, core: Core, job: Job, choice: Choice, cause: str, now: float) -> None:
        """The bookkeeping of a sample whose command has gone out."""
        tick = job.measurement.tick
        job.answered = True
        self._replannable = job if job.request.held is not None and choice.status is not Status.RECOVERY else None
        self.playback.answered(tick.index)
        self.stopping.answered(now)
        self._fallbacks = self._fallbacks + 1 if choice.status is Status.FALLBACK else 0
        if (latency := now - tick.measured) > self.rig.timing.longest_wait:
            self.lose(causes.beyond_latency(latency), now, model_is_wrong=False, counts=False)
            if self.mode in HALTED:
                return
        self._show_control(now)
        self._data.sent(job.measurement, now)
        self.sensing.answered(job.measurement, now)
        self.counts["samples"] += 1
        self.counts["fallbacks"] += choice.status is Status.FALLBACK
        why = "; ".join(filter(None, (self.cause, cause)))
        acting, tube = core.sent(job.request, choice.command), core.next_bounds(tick.index, job.measurement.state)
        self.last = job.sample(choice, acting, tube, Standing(self.mode, why, self.guaranteed), self._outcome)
        self._port.record(self.last, tick.stamp)

    def _show_control(self, now: float) -> None:
        """Enter the mode in control that fits."""
        if why := self.stopping.cause:
            lost = "" if self.recovery.cause in why else f"; {self.recovery.cause}"
            self.modes.fire(Event.BRAKES, why + lost, now)
        elif self.recovery.cause:
            self.modes.fire(Event.GUARANTEE_LOST, self.recovery.cause, now)
        else:
            is_stuck = self._fallbacks >= _MANY_FALLBACKS
            self.modes.fire(Event.GUARANTEE_HOLDS, causes.NO_NEW_PLANS if is_stuck else "", now)

    # When things go wrong.

    @property
    def next_blind_command(self) -> float:
        return self.stopping.next_blind_command(self.policy) if self.in_control else math.inf

    def on_timer(self, now: float) -> None:
        """Call about once a sample."""
        sampler, stopping = self.sensing.sampler, self.stopping
        if now >= self.next_blind_command and self.core and self.last and not self._pending:
            self._send_blind(stopping.blind_command(self.core, self.last, self.policy, now), now)
        if now < sampler.last_fresh - self.rig.sample_time:
            sampler.restart()
            sampler.last_fresh = -math.inf
            self.stop(Event.STATES_STOPPED, self.clock_problem or "the clock jumped back", now)
        elif stopping.parking and (
            now >= stopping.parking.deadline or (stopping.looks_away and stopping.can_let_go(self.policy))
        ):
            self.stop(*stopping.parking.stops[0], now)
        elif now - sampler.last_fresh > self.policy.timeout and not stopping.looks_away:
            self._on_outage(now)

    def _send_blind(self, command: Array | None, now: float) -> None:
        if command is not None:
            self.output.send(command)
            self.sensing.commanded(command, now)

    def _on_outage(self, now: float) -> None:
        problem = self.clock_problem or self.input_problem or self.sensing.problem
        cause = problem or f"no state for {self.policy.timeout:g} s"
        if self.stopping.can_let_go(self.policy):
            self.stop(Event.STATES_STOPPED, cause, now)
        elif self.recovery.lose(cause, self.policy.settings, counts=False):  # the policy allows no recovery
            self.park(Event.STATES_STOPPED, cause, now, Remedy.GO_BLIND)
        else:
            self.modes.fire(Event.BRAKES, cause, now)
        if problem:
            self.modes.explain(problem, now)

    def lose(self, cause: str, now: float, model_is_wrong: bool, counts: bool = True) -> None:
        """The guarantee is gone: apply the policy. Too many losses that `counts` are a fault."""
        self.counts["losses"] += 1
        if counts and self.sensing.has_more_friction:
            cause, counts = causes.MORE_FRICTION, False
        if model_is_wrong and self.policy.settings.on_guarantee_lost == "recover":
            self.resets, self.estimate = self.resets + 1, self.rig.prior
        if fault := self.recovery.lose(cause, self.policy.settings, counts):
            self.park(Event.FAILED, fault, now)
        else:
            self._show_control(now)

    def park(self, event: Event, cause: str, now: float, remedy: Remedy = Remedy.PARK) -> None:
        """`stop`; but first park the rig, if the safe command would let it pass a limit."""
        can_park = remedy is not Remedy.NONE and self.in_control
        if not (can_park and self.last and self.stopping.must_park(self.last, self.policy)):
            self.stop(event, cause, now)
            return
        self.stopping.park(Stop(event, cause), self.policy, now)
        if remedy is Remedy.GO_BLIND:
            self.stopping.looks_away, self._pending, self._replannable = True, None, None
            self._data.interrupt()
        self._show_control(now)

    def stop(self, event: Event, cause: str, now: float) -> None:
        """Leave control at once, if `event` counts now. If anything was ever commanded, the safe command follows."""
        if not self.modes.allows(event):
            return
        safe, was_commanding = self.policy.safe_command, self.output.commanding
        if self.output.used:
            self.output.send_safe()
            self.sensing.interrupt(safe, now)
        self._outcome = Outcome(None)
        self._pending = self._replannable = None
        self._data.interrupt()
        if self.core:
            self.core.interrupt(safe)
        for stop in (*self.stopping.end(), Stop(event, cause)):
            self.modes.fire(*stop, now)
        if was_commanding and self.last:
            self._port.record(self.last.stopped(now, safe, self.mode.value, self.cause, self.estimate), now)
