"""What a controller node decides. It has no thread and no clock: every method is told the time."""

import enum
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from dampc_ros.arrays import Array
from dampc_ros.control.controller import Status
from dampc_ros.control.planner import Engine, Outcome
from dampc_ros.control.problem import Knowledge, Request
from dampc_ros.loop.plans import Held, PlanStore
from dampc_ros.loop.sampler import Sampler, Tick
from dampc_ros.loop.settings import Policy
from dampc_ros.loop.witness import Witness
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.reference import Reference
from dampc_ros.model.rig import Rig
from dampc_ros.model.settings import ControllerSettings
from dampc_ros.records.sample import Sample, next_bounds, tube_extent


class Mode(str, enum.Enum):
    INACTIVE = "inactive"  # not activated
    STARTING = "starting"  # the solver is being built
    WAITING = "waiting"  # for a fresh, feasible state
    TRACKING = "tracking"
    RECOVERING = "recovering"  # still in control, but the guarantee was lost
    STALE = "stale"  # states stopped, and the safe command went out
    FAULT = "fault"  # stopped until the fault is cleared


@dataclass(eq=False)
class Job:
    """One sample's solve."""

    tick: Tick
    engine: Engine
    request: Request
    wanted_limits: Array
    slack: Array | None = None
    answered: bool = False

    def run(self) -> Outcome:
        """Try for the limits that were asked for; failing that, keep to those in force."""
        request, in_force = self.request, self.request.limits
        if self.wanted_limits is not in_force:
            request.limits = self.wanted_limits
            if (outcome := self.engine.plan(request)).plan:
                return outcome
            request.limits = in_force
        return self.engine.plan(request)


class Port(Protocol):
    """Where decisions go."""

    def command(self, command: Array) -> None: ...

    def has_listener(self) -> bool:
        """Whether a command would reach anyone."""

    def record(self, sample: Sample, stamp: float) -> None: ...

    def announce(self, mode: Mode, cause: str, now: float) -> None: ...


class Supervisor:
    """Call `on_state`; run the job that it returns; call `on_result`, and `on_deadline` if that takes too long."""

    def __init__(self, rig: Rig, settings: ControllerSettings, policy: Policy, sampler: Sampler, port: Port) -> None:
        self.rig, self.policy, self.sampler, self._port = rig, policy, sampler, port
        self._ahead = settings.timing == "ahead"
        self.mode, self.cause = Mode.INACTIVE, "not activated"
        self.input_problem = ""  # why messages give no state; set by whoever reads them
        self.start_job: Callable[[Job], None] = lambda _: None  # for a caller that solves on another thread
        self.counts: Counter[str] = Counter()
        self.resets = 0  # of the parameter set, which the identifier follows
        self.last_loss = ""
        self.engine: Engine | None = None
        self.estimate: Estimate = rig.prior
        self.plans = PlanStore(policy.limits)
        self.last: Sample | None = None
        self._witness = Witness(rig, settings.input_delay, policy.safe_command)
        self._reference, self._origin = rig.reference, math.inf
        self._pending: Job | None = None
        self._outcome = Outcome(None)  # the newest
        self._commanding = False
        self._losses = self._sound = 0

    @property
    def in_control(self) -> bool:
        return self.mode in (Mode.TRACKING, Mode.RECOVERING)

    @property
    def halted(self) -> bool:
        return self.mode in (Mode.INACTIVE, Mode.FAULT)

    def install(self, engine: Engine, now: float) -> None:
        """Use `engine` from the next sample on. Plans and the parameter set carry over."""
        if self.engine is None:
            self._extent = tube_extent(engine.planner.design)
            self._knowledge = Knowledge(self.rig, engine.planner.design, self.estimate)
        self.engine = engine
        if self.mode is Mode.STARTING:
            self.activate(now)

    def activate(self, now: float) -> None:
        self._losses = 0
        self._enter(*((Mode.WAITING, "no state yet") if self.engine else (Mode.STARTING, "building the solver")), now)

    def deactivate(self, cause: str, now: float) -> None:
        self.stop(Mode.INACTIVE, cause, now)

    def clear_fault(self, now: float) -> bool:
        """Returns whether there was a fault."""
        self.last_loss = ""
        if faulted := self.mode is Mode.FAULT:
            self.activate(now)
        return faulted

    def set_estimate(self, estimate: Estimate) -> None:
        self.estimate = estimate
        if self.engine:
            self._knowledge = Knowledge(self.rig, self.engine.planner.design, estimate)

    def reference_now(self) -> Array:
        return self._reference.window(self._reference_index(self.last.index + 1 if self.last else 0), 1)[0]

    def set_reference(self, reference: Reference) -> None:
        """Its sample 0 is the next sample."""
        self._reference, self._origin = reference, math.inf

    def _reference_index(self, index: int) -> int:
        return int(max(index - self._origin, 0))

    def on_state(
        self, state: Array, stamp: float, now: float, skew: float = 0.0, overtaken: bool = False
    ) -> Job | None:
        """`overtaken` says that the state had arrived before our last command left."""
        tick = self.sampler.offer(stamp, now, skew)
        if tick is None or self.engine is None or self.halted:
            return None
        if self._pending:
            self.on_deadline(self._pending, now)
            overtaken = True
        if overtaken:
            self._witness.overtaken()
        if not self.in_control and (obstacle := self._obstacle(tick, now)):
            self._enter(self.mode, obstacle, now)
            return None
        if not self.in_control and self.plans.limits is not self.policy.limits:
            self.plans = PlanStore(self.policy.limits)  # with nothing to keep safe, new limits hold at once
        full = self._witness.augment(tick, state)
        section = self.plans.choose(full, tick.index)
        held = None
        if self._ahead and section is not None:
            held = self._follow(section, full)
            self._commanding = True
            self._port.command(held)  # before anything else: this is the latency
        elif self._ahead and not self.in_control and not self._outcome.cause:
            held = self.policy.safe_command  # what the plant has while we solve; if that fails, try without
        slack, contradicts = self._witness.examine(tick, state, self.estimate, self.policy)
        if self.in_control and (contradicts or section is None):
            self.lose("the data contradict the model" if contradicts else "the state left the tube", now, contradicts)
        elif self.mode is Mode.RECOVERING:
            self._sound += 1
        if self.halted:
            return None
        current = self.plans.current
        window = self._reference.window(self._reference_index(tick.index), self.engine.planner.horizon + 1)
        request = Request(full, window, self._knowledge, math.inf, self.plans.limits, held=held)
        if current:
            request.previous, request.age = current.plan, tick.index - current.index
        job = Job(tick, self.engine, request, self.policy.limits, slack)
        self.start_job(job)  # before the bookkeeping, which can then overlap the solve
        if held is not None and section is not None:
            fresh = request.age == 1
            self.counts["late plans"] += not fresh and not self._outcome.cause
            cause = "" if fresh else self._outcome.cause or "the solver was late"
            self._answered(job, held, Status.OPTIMAL if fresh else Status.FALLBACK, cause, now)
        else:
            self._pending = job
        return job

    def _obstacle(self, tick: Tick, now: float) -> str:
        """Why control should not begin at this sample."""
        if not self._port.has_listener():
            return "nothing subscribes to the commands"
        if now - tick.measured > self.sampler.max_age / 4:  # as in the backlog that follows a hold-up
            return "states arrive too long after their stamps to start from; see max_state_age and use_stamps"
        return ""

    def on_result(self, job: Job, outcome: Outcome, now: float) -> None:
        if self.halted:
            return
        self._outcome = outcome
        if outcome.plan:
            self.plans.candidate = Held(outcome.plan, job.tick.index, job.request.limits)
        if job is self._pending:
            self._answer(job, outcome.cause, now)

    def on_deadline(self, job: Job, now: float) -> None:
        if job is self._pending:
            self.counts["missed deadlines"] += self.in_control
            self._answer(job, "the solver missed its deadline", now)

    def on_timer(self, now: float) -> None:
        """Call about once a sample."""
        if now < self.sampler.last_fresh - self.rig.sample_time:
            self.sampler.restart()
            self.sampler.last_fresh = -math.inf
            if self.in_control:
                self.stop(Mode.STALE, "the clock jumped back", now)
        elif now - self.sampler.last_fresh > self.policy.timeout:
            problem = self.input_problem or self.sampler.problem
            if self.in_control:
                self.stop(Mode.STALE, problem or f"no state for {self.policy.timeout:g} s", now)
            elif problem and self.mode in (Mode.WAITING, Mode.STALE):
                self._enter(self.mode, problem, now)

    def lose(self, cause: str, now: float, model_is_wrong: bool) -> None:
        """The guarantee is gone: apply the policy."""
        settings = self.policy.settings
        self.counts["losses"] += 1
        self.last_loss, self._losses, self._sound = cause, self._losses + 1, 0
        if model_is_wrong and settings.on_guarantee_lost == "recover":
            self.resets += 1
            self.set_estimate(self.rig.prior)
        if settings.on_guarantee_lost == "stop":
            self.stop(Mode.FAULT, cause, now)
        elif self._losses >= settings.max_recovery_losses:
            self.stop(Mode.FAULT, f"{cause}, {self._losses} times in one recovery", now)
        else:
            self._enter(Mode.RECOVERING, cause, now)

    def stop(self, mode: Mode, cause: str, now: float) -> None:
        """Leave control. If anything was ever commanded, the safe command is the last thing sent."""
        safe, was_commanding = self.policy.safe_command, self._commanding
        if self.last or was_commanding:
            self._port.command(safe)
        self._commanding, self._pending, self._outcome = False, None, Outcome(None)
        self._witness.interrupt(safe)
        self.plans.clear()
        self._enter(mode, cause, now)
        if was_commanding and self.last:
            state, known = self.last.state, self.estimate
            sample = Sample(
                self.last.index, now, state, safe, safe, self.last.reference, Status.STOPPED.value, cause, False,
                known.lower, known.upper, known.center, state, state, mode.value, consecutive=False,
            )  # fmt: skip
            self._port.record(sample, now)

    def _enter(self, mode: Mode, cause: str, now: float) -> None:
        if (mode, cause) != (self.mode, self.cause):
            self.mode, self.cause = mode, cause
            self._port.announce(mode, cause, now)

    def _follow(self, section: int, state: Array) -> Array:
        assert self.engine is not None
        assert self.plans.current is not None
        if section == 0:
            return self.plans.current.plan.policy(state, 0)
        return self.engine.feedback.follow(self.plans.current.plan, section, state, self._knowledge, self.plans.limits)

    def _answer(self, job: Job, cause: str, now: float) -> None:
        """Command from the best plan there is, now."""
        self._pending = None
        state = job.request.state
        section = self.plans.choose(state, job.tick.index)
        if section is not None:
            command, status = self._follow(section, state), Status.FALLBACK if section else Status.OPTIMAL
        elif self.in_control:
            command, status = job.engine.feedback.recover(state, self.plans.limits), Status.RECOVERY
        else:
            self._enter(self.mode, f"no feasible start: {cause}", now)
            return
        self._port.command(command)
        self._answered(job, command, status, cause, now)

    def _answered(self, job: Job, command: Array, status: Status, cause: str, now: float) -> None:
        tick, request, held, outcome = job.tick, job.request, self.plans.current, self._outcome
        job.answered = self._commanding = True
        self._origin = min(self._origin, tick.index)
        if self._sound >= self.policy.settings.recovery_samples:
            self._losses = 0
        self._enter(*((Mode.RECOVERING, self.last_loss) if self._losses else (Mode.TRACKING, "")), now)
        state, known = request.state[: self.rig.states], request.knowledge.source
        acting = self._witness.sent(tick, state, command, now)
        bounds = next_bounds(held.plan if held else None, tick.index - held.index if held else 0, self._extent, state)
        self.counts["samples"] += 1
        self.counts["fallbacks"] += status is Status.FALLBACK
        self.last = Sample(
            tick.index, tick.stamp, state, command, acting, request.reference[0], status.value,
            "; ".join(filter(None, (self.cause, cause))), self.mode is Mode.TRACKING,
            known.lower, known.upper, known.center, bounds[0], bounds[1], self.mode.value,
            job.slack is not None, job.slack, outcome.solve + outcome.check, outcome.solver, outcome.check,
        )  # fmt: skip
        self._port.record(self.last, tick.stamp)
