"""Whether the controller has the rig, and how it gives that up. It has no clock: every method is told the time."""

import math
from collections import Counter

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.feedback.pilot import Pilot
from dampc_ros.feedback.runtime.layout import C
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.records.sample import Sample
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.supervise.braking import Stop
from dampc_ros.supervise.control import Control
from dampc_ros.supervise.cruise import Cruise
from dampc_ros.supervise.data_check import DataCheck
from dampc_ros.supervise.entry import Entry
from dampc_ros.supervise.guidance import Guidance
from dampc_ros.supervise.modes import IN_CONTROL, Event, Mode, Modes
from dampc_ros.supervise.monitor import causes
from dampc_ros.supervise.monitor.causes import Remedy
from dampc_ros.supervise.port import Output, Port
from dampc_ros.supervise.recovery import Recovery
from dampc_ros.supervise.sensing import Sensing
from dampc_ros.supervise.settings import Rules
from dampc_ros.supervise.stopping import Stopping
from dampc_ros.tubes.coverage import Coverage

_MANY_FALLBACKS = 25
_ORDER_DELAYS = np.array([0.025, 0.05, 0.1])  # seconds


class Authority:
    """It owns the parts that a stop must reach, and is the only one to take the guarantee, or control, away.

    Attributes:
        control: None until there is a planner.
        pilot: set by a `Shadow`.
        estimate: the parameter set in use. Whoever runs the identifier sets it.
        resets: how often that was put back to the rig's ranges. The identifier follows.
        fallbacks: how many in a row, up to that, were answered from an old policy.
    """

    def __init__(self, estimation: Estimation, delay: int, rules: Rules, driver: DriverSettings, port: Port) -> None:
        rig = estimation.rig
        self.rig, self.rules, self.port, self._driver, self._delay = rig, rules, port, driver, delay
        self.modes, self.recovery, self.output = Modes(port.announce), Recovery(rig), Output(port)
        self.safe = SafeCommand(rig, rules.safe_command)
        self.stopping, self.guidance = (
            Stopping(rig, self.safe),
            Guidance(rig, self.safe, rules.settings.hold_still is False),
        )
        self.sense(estimation)
        self.control: Control | None = None
        self.pilot: Pilot | None = None
        self.estimate: Estimate = rig.prior
        self.resets = self.fallbacks = 0
        self.counts: Counter[str] = Counter()
        self._last: Sample | None = None
        timing = rig.timing
        self.longest_wait = timing.longest_wait + delay * timing.sample_time * timing.is_exact  # of a command
        self.is_unsure = False  # of a command that is still under way

    def sense(self, estimation: Estimation) -> None:
        """Take the readings through the observer of `estimation`, and judge them by its bounds."""
        self.sensing = Sensing(estimation, self._driver, self._delay, self.rules, self.safe)
        self.data = DataCheck(estimation, self._delay, self.port.is_direct)

    @property
    def last(self) -> Sample | None:
        """The last sample that was answered."""
        if self.cruise:
            self.cruise.catch_up()
        return self._last

    @last.setter
    def last(self, sample: Sample) -> None:
        self._last = sample

    @property
    def mode(self) -> Mode:
        return self.modes.mode

    @property
    def in_control(self) -> bool:
        return self.modes.mode in IN_CONTROL

    @property
    def guaranteed(self) -> bool:
        is_unproved = (
            self.guidance.entry or self.coverage or self.stopping.is_blind or self.sensing.note or self.is_unsure
        )
        is_ahead_of_its_proof = (cruise := self.cruise) and cruise.is_on and not cruise.is_proved
        return self.in_control and not (self.recovery.cause or is_unproved or is_ahead_of_its_proof)

    @property
    def cruise(self) -> Cruise | None:
        return self.control.cruise if self.control else None

    @property
    def is_starting(self) -> bool:
        """Whether control has begun in real time, and the guarantee has yet to."""
        return self.cruise is not None and self.cruise.is_starting

    @property
    def coverage(self) -> Coverage | None:
        """In best effort, what the design covers."""
        return self.control.planner.design.coverage if self.control else None

    @property
    def has_stand_in(self) -> bool:
        """Whether there is a pilot that is safe alone."""
        return self.pilot is not None and self.pilot.stands_in

    @property
    def is_piloted(self) -> bool:
        """Whether a pilot commands the rig now."""
        return self.pilot is not None and self.pilot.is_engaged

    @property
    def patience(self) -> float:
        """Seconds from one sample until the command for the next is overdue."""
        return self.rig.sample_time + max(self.longest_wait, self.rules.patience)

    def is_late(self, stamp: float, measured: float, now: float) -> bool:
        """Whether a command that leaves `now`, for a sample that was `measured` then, is later than the file allows.

        With no stated spread, only the driver's own stamps can show that, as a driver on another clock may wait for us.
        """
        is_over = now - measured > self.longest_wait
        return is_over and (not self.rig.timing.is_exact or abs(now - stamp) < C.FOREIGN_CLOCK)

    def show_control(self, now: float) -> None:
        """Enter the mode in control that fits."""
        guidance, lost = self.guidance, self.recovery.cause
        if why := self.stopping.cause or guidance.standby.cause or guidance.proposals.problem:
            self.modes.fire(Event.BRAKES, why if lost in why else f"{why}; {lost}", now)
        elif lost or guidance.entry:
            self.modes.fire(Event.GUARANTEE_LOST, lost or Entry.cause, now)
        else:
            note = self.sensing.note or causes.NOT_PROVED_YET * self.is_starting
            note = note or causes.BEYOND_THE_RECORDING * guidance.is_clipped
            is_stuck = self.fallbacks >= _MANY_FALLBACKS
            self.modes.fire(Event.GUARANTEE_HOLDS, causes.NO_NEW_PLANS if is_stuck else note, now)

    def send(self, command: Array, now: float | None = None) -> None:
        """`command` answers the newest reading; or goes out at `now`, with none."""
        self.output.send(command)
        self.sensing.commanded(command, now)

    def send_safe(self, command: Array, now: float) -> None:
        if self.control:
            self.control.attend()
        self.output.send_safe(command)
        self.sensing.commanded(command, now)
        if self.control:
            moment = self.last.index + (now - self.stopping.answered_at) / self.rig.sample_time if self.last else 0.0
            self.control.feedback.history.interrupt(command, moment)

    def lose(self, cause: str, now: float, model_is_wrong: bool, counts: bool = True) -> None:
        """The guarantee is gone: apply the rules. Too many losses that `counts` are a fault."""
        if counts and self.coverage:  # in best effort there is none to lose, and such samples are to be expected
            self.counts["samples beyond what is covered"] += 1
            if model_is_wrong and self.estimate is not self.rig.prior:
                self._reset_the_set()
            return
        watch, playback, last = self.sensing.watch, self.guidance.playback, self.last
        self.counts["losses"] += 1
        self.recovery.lost_at = last.index + 1 if last else -math.inf
        if self.control:
            self.control.doubt(model_is_wrong)
        may_rub = model_is_wrong or causes.MORE_FRICTION in self.recovery.cause
        lateness = watch.lateness() if watch and counts and model_is_wrong else ""
        is_friction = bool(watch and watch.friction.explains) and may_rub and not lateness
        if counts and is_friction and watch:
            cause, counts = causes.more_friction(unless=watch.lateness(beyond_doubt=False)), False
        if model_is_wrong and self.rules.settings.on_guarantee_lost == "recover":
            self._reset_the_set()
        if counts:
            cause = self.sensing.note or lateness or cause
        if is_friction:
            playback.speed_up()
        elif model_is_wrong and last and watch and watch.safe_alone:
            playback.slow_down(self.rig.output @ last.state, last.index, self.rules.parking_rate)
        self.guidance.proposals.are_held_off |= model_is_wrong and not is_friction
        if counts and model_is_wrong and watch:
            watch.contradicted = True
        if fault := self.recovery.lose(cause, self.rules.settings, counts):
            self.park(Event.FAILED, fault, now)
        else:
            self.show_control(now)

    def _reset_the_set(self) -> None:
        self.resets, self.estimate = self.resets + 1, self.rig.prior

    @property
    def must_park(self) -> bool:
        """Whether letting go may take the rig past a limit. A pilot in another process goes on until it hears of it."""
        later: list[Array] = []
        if self.has_stand_in and self.control and (course := self.control.feedback.course()):
            samples = np.rint(_ORDER_DELAYS / self.rig.sample_time).astype(int)
            later = list(course[0].take(samples, axis=0, mode="clip")[:, : self.rig.states])
        return self.last is not None and self.stopping.must_park(self.last, self.rules, later)

    def park(self, event: Event, cause: str, now: float, remedy: Remedy = Remedy.PARK) -> None:
        """`stop`; but first park the rig, if the safe command would let it pass a limit."""
        if remedy is Remedy.NONE or not (self.in_control and self.must_park):
            self.stop(event, cause, now)
            return
        self.stopping.park(Stop(event, cause), self.rules, now)
        if remedy is Remedy.GO_BLIND and self.control:
            self.stopping.looks_away = True
            self.control.drop_jobs()
            self.data.interrupt()
        self.show_control(now)

    def stop(self, event: Event, cause: str, now: float) -> None:
        """Leave control at once, if `event` counts now. If anything was ever commanded, the safe command follows."""
        if not self.modes.allows(event):
            return
        safe, was_commanding = self.output.safe_command, self.output.commanding
        if was_commanding:
            safe = self.stopping.safe_command(self.last.state if self.last else self.rig.center[: self.rig.states])
        if safe is not None:
            self.send_safe(safe, now)
        if (
            self.recovery.cause == self.recovery.outage
        ):  # nothing was wrong with the model, so a new start is guaranteed
            self.recovery.forget()
        self.guidance.entry = self.guidance.handover = None
        self.data.interrupt()
        if self.control:
            self.control.interrupt()
        for stop in (*self.stopping.end(), Stop(event, cause)):
            self.modes.fire(*stop, now)
        if was_commanding and self.last and safe is not None:
            self.port.record(self.last.stopped(now, safe, self.mode.value, self.modes.cause, self.estimate), now)
