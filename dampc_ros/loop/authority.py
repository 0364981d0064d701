"""Whether the controller has the rig, and how it gives that up. It has no clock: every method is told the time."""

import math
from collections import Counter
from collections.abc import Callable

from dampc_ros.arrays import Array
from dampc_ros.control.core import Core
from dampc_ros.control.planner import Outcome
from dampc_ros.design.coverage import Coverage
from dampc_ros.loop.braking import Stop
from dampc_ros.loop.data_check import DataCheck
from dampc_ros.loop.entry import Entry
from dampc_ros.loop.job import Job
from dampc_ros.loop.modes import IN_CONTROL, Event, Mode, Modes
from dampc_ros.loop.monitor import causes
from dampc_ros.loop.monitor.causes import Remedy
from dampc_ros.loop.playback import Playback
from dampc_ros.loop.port import Output, Port
from dampc_ros.loop.proposals import Handover, Proposals
from dampc_ros.loop.recovery import Recovery
from dampc_ros.loop.safe_command import SafeCommand
from dampc_ros.loop.sensing import Sensing
from dampc_ros.loop.settings import DriverSettings, Policy
from dampc_ros.loop.standby import Standby
from dampc_ros.loop.stopping import Stopping
from dampc_ros.loop.trajectory import Trajectory
from dampc_ros.loop.tube_keeper import TubeKeeper
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.records.sample import Sample
from dampc_ros.rigfile.rig import Rig
from dampc_ros.rigfile.settings import ControllerSettings

_MANY_FALLBACKS = 25


class Authority:
    """All that a `Supervisor` knows, and what it does between samples when things go wrong."""

    def __init__(
        self, rig: Rig, settings: ControllerSettings, policy: Policy, driver: DriverSettings, port: Port
    ) -> None:
        self.rig, self.policy, self._port = rig, policy, port
        self.modes, self.recovery, self.output = Modes(port.announce), Recovery(), Output(port)
        self._driver, self._delay = driver, settings.input_delay
        self.safe = SafeCommand(rig, policy.safe_command)
        self.stopping = Stopping(rig, self.safe)
        self.proposals = Proposals(rig)
        self._handover: Handover | None = None  # since the last switch between proposals and the reference
        self._sense(rig)
        self.forget_reference()
        self.core: Core | None = None  # until the solver is built
        self.estimate: Estimate = rig.prior
        self.resets = 0  # of the parameter set, which the identifier follows
        self.counts: Counter[str] = Counter()
        self.last: Sample | None = None
        self.tubes: TubeKeeper | None = None  # set by whoever writes a run log
        self.input_problem = ""  # why messages give no state; set by whoever reads them
        self.clock_problem = ""  # what is wrong with the time; set by whoever keeps it
        self.start_job: Callable[[Job], None] = lambda _: None  # for a caller that solves on another thread
        self.is_simulated: Callable[[], bool] = lambda: False  # for one that can tell our plant node from a rig
        self._pending: Job | None = None  # the job whose sample has no command yet
        self._replannable: Job | None = None  # the last one, if the next command will come from its plan
        self._outcome = Outcome(None)  # the newest
        self._planned = -math.inf  # the sample of the newest solve, unless something calls for another at once
        self._entry: Entry | None = None  # if an operator has asked for it
        self._outage = ""  # the cause of the last one that began under the guarantee
        self._is_unsure = False  # of a command that is still under way
        self._vain_starts = 0
        self._fallbacks = 0  # samples in a row
        self._lost_at = -math.inf  # the first sample whose plan knows of the newest loss
        self._timed = self._answered_at = math.nan  # when `on_timer` was last called, and a sample last answered
        self._heard = math.inf  # when a reading last came, unless the gap since has been acted on

    def _sense(self, rig: Rig) -> None:
        """Take the readings through the observer of `rig`, and judge them by its bounds."""
        self.sensing = Sensing(rig, self._driver, self._delay, self.policy, self.safe)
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
        is_unproved = self._entry or self.coverage or self.stopping.is_blind or self.sensing.note or self._is_unsure
        return self.in_control and not (self.recovery.cause or is_unproved)

    @property
    def coverage(self) -> Coverage | None:
        """In best effort, what the design covers."""
        return self.core.engine.planner.design.coverage if self.core else None

    def wanted_limits(self, core: Core) -> Array:
        """The levels of the limits that are set, which come into force with a plan that obeys them."""
        return self.policy.limits(core.engine.planner.design)

    def forget_reference(self) -> None:
        """Hold still; or go back to the rig file's, from its start, if the settings say that it plays."""
        self.playback = Playback(self.rig.reference, self._setpoint_ramp, self.rig.setpoint_range)
        self._trajectory: Trajectory | None = None  # one that waits for control to begin
        self.standby = Standby(self.rig, self.safe, has_reference=self.policy.settings.hold_still is False)

    @property
    def stands_by(self) -> bool:
        """Whether the rig is held still, as nothing has been asked of it."""
        return bool(self.standby.cause) or not (self.standby.has_reference or self.proposals.are_followed)

    def _go_on_from(self, state: Array, index: int, rate: Array | None) -> None:
        """From sample `index` on, hold the rig at `state`, or lead it from there to the reference at this `rate`."""
        self.standby.hold_at(self.rig.output @ state)
        self.playback.stand_by(self.rig.output @ state, index, rate)

    def _setpoint_ramp(self) -> float:
        """In samples. Until there is a solver it is none, and the reference gets its ramps as control begins."""
        seconds = self.core.engine.tuning.settings.setpoint_ramp if self.core else 0.0
        return seconds and max(seconds / self.rig.sample_time, 1.0)

    def _show_control(self, now: float) -> None:
        """Enter the mode in control that fits."""
        if why := self.stopping.cause or self.standby.cause or self.proposals.problem:
            lost = "" if self.recovery.cause in why else f"; {self.recovery.cause}"
            self.modes.fire(Event.BRAKES, why + lost, now)
        elif self.recovery.cause or self._entry:
            self.modes.fire(Event.GUARANTEE_LOST, self.recovery.cause or Entry.cause, now)
        else:
            is_stuck = self._fallbacks >= _MANY_FALLBACKS
            is_clipped = self.playback.is_clipped and not (self.stands_by or self.proposals.are_followed)
            note = self.sensing.note or causes.BEYOND_THE_RECORDING * is_clipped
            self.modes.fire(Event.GUARANTEE_HOLDS, causes.NO_NEW_PLANS if is_stuck else note, now)

    # When things go wrong.

    @property
    def next_blind_command(self) -> float:
        return self.stopping.next_blind_command(self.policy) if self.in_control else math.inf

    def on_timer(self, now: float) -> None:
        """Call about once a sample."""
        sampler, stopping = self.sensing.sampler, self.stopping
        step, self._timed = now - self._timed, now
        if step < -self.rig.sample_time - self.rig.timing.jitter or step > self.policy.longest_gap:
            self._on_leap(step, now)
        elif now - self._heard > self.policy.longest_gap:
            self._hold_after(f"no state came for over {self.policy.longest_gap:g} s, as when the driver is restarted")
        if now >= self.next_blind_command and self.core and self.last and not self._pending:
            self._send_blind(stopping.blind_command(self.core, self.last, self.policy, now), now)
        if stopping.parking and (
            now >= stopping.parking.deadline or (stopping.looks_away and stopping.can_let_go(self.policy))
        ):
            self.stop(*stopping.parking.stops[0], now)
        elif now - sampler.last_fresh > self.policy.timeout and not stopping.looks_away:
            self._on_outage(now)

    def _hold_after(self, event: str) -> None:
        """Whatever was asked before the `event` may no longer be meant."""
        was_asked = self.standby.has_reference or self.proposals.are_followed
        if was_asked and self.last and (self.in_control or self.mode is Mode.STALE):
            self.standby.hold(f"{event}, so the rig is held: resume, or send a reference")
        if self.safe.is_a_place and not self.in_control:
            self.output.fall_silent()
            self.sensing.forget_input()
        self._heard = math.inf

    def _on_leap(self, seconds: float, now: float) -> None:
        """Nothing says how much time has really passed. A rig that cannot be let go follows its last plan meanwhile."""
        for part in (self.stopping, self.sensing):
            part.postpone(seconds)
        self._answered_at += seconds
        self._data.interrupt()
        leap = "the clock jumped back" if seconds < 0 else "the clock was set, or the controller was held up"
        self._hold_after(cause := self.clock_problem or leap)
        if self.in_control and self.last and not self.stopping.must_park(self.last, self.policy):
            self.stop(Event.STATES_STOPPED, cause, now)
        elif self.in_control and self.recovery.lose(cause, self.policy.settings, counts=False):
            self.park(Event.STATES_STOPPED, cause, now, Remedy.GO_BLIND)
        elif self.in_control:
            self._outage = cause
            self._show_control(now)

    def _send_blind(self, command: Array | None, now: float) -> None:
        if command is not None:
            self.output.send(command)
            self.sensing.commanded(command, now)

    def _on_outage(self, now: float) -> None:
        problem = self.clock_problem or self.input_problem or self.sensing.problem
        cause = problem or f"no state for {self.policy.timeout:g} s"
        if not self.recovery.cause:
            self._outage = cause
        if self.stopping.can_let_go(self.policy):
            self.stop(Event.STATES_STOPPED, cause, now)
        elif self.recovery.lose(self.recovery.cause or cause, self.policy.settings, counts=False):
            # The policy allows no recovery.
            self.park(Event.STATES_STOPPED, cause, now, Remedy.GO_BLIND)
        elif self.stopping.cause:
            self._show_control(now)
        else:
            self.modes.fire(Event.BRAKES, cause, now)
        if problem:
            self.modes.explain(problem, now)

    def lose(self, cause: str, now: float, model_is_wrong: bool, counts: bool = True) -> None:
        """The guarantee is gone: apply the policy. Too many losses that `counts` are a fault."""
        if counts and self.coverage:  # in best effort there is none to lose, and such samples are to be expected
            self.counts["samples beyond what is covered"] += 1
            if model_is_wrong and self.estimate is not self.rig.prior:
                self.resets, self.estimate = self.resets + 1, self.rig.prior
            return
        self.counts["losses"] += 1
        self._planned, self._lost_at = -math.inf, self.last.index + 1 if self.last else -math.inf
        is_friction = self.sensing.has_more_friction and (model_is_wrong or self.recovery.cause == causes.MORE_FRICTION)
        if counts and is_friction:
            cause, counts = causes.MORE_FRICTION, False
        if model_is_wrong and self.policy.settings.on_guarantee_lost == "recover":
            self.resets, self.estimate = self.resets + 1, self.rig.prior
        if counts:
            cause = self.sensing.note or cause
        if is_friction:
            self.playback.speed_up()
        elif model_is_wrong and self.last and self.sensing.is_safe_alone:
            self.playback.slow_down(self.rig.output @ self.last.state, self.last.index, self.policy.parking_rate)
        self.proposals.are_held_off |= model_is_wrong and not is_friction
        if counts and model_is_wrong and self.sensing.watch:
            self.sensing.watch.contradicted = True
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

    def _send_safe(self, command: Array, now: float) -> None:
        self.output.send_safe(command)
        self.sensing.commanded(command, now)
        if self.core:
            moment = self.last.index + (now - self._answered_at) / self.rig.sample_time if self.last else 0.0
            self.core.history.interrupt(command, moment)

    def stop(self, event: Event, cause: str, now: float) -> None:
        """Leave control at once, if `event` counts now. If anything was ever commanded, the safe command follows."""
        if not self.modes.allows(event):
            return
        safe, was_commanding = self.output.safe_command, self.output.commanding
        if was_commanding:
            safe = self.stopping.safe_command(self.last.state if self.last else self.rig.center[: self.rig.states])
        if safe is not None:
            self._send_safe(safe, now)
        if self.recovery.cause == self._outage:  # nothing was wrong with the model, so a new start is guaranteed
            self.recovery.forget()
        self._outcome = Outcome(None)
        self._pending = self._replannable = self._entry = self._handover = None
        self._data.interrupt()
        if self.core:
            self.core.interrupt()
        for stop in (*self.stopping.end(), Stop(event, cause)):
            self.modes.fire(*stop, now)
        if was_commanding and self.last and safe is not None:
            self._port.record(self.last.stopped(now, safe, self.mode.value, self.cause, self.estimate), now)
