"""A supervisor with no clock or link: its caller gives it timed readings, and sends its commands."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.arrays import Array
from dampc_ros.design.commissioning import planner_for
from dampc_ros.errors import InputError, SettingError
from dampc_ros.identify.identifier import SetMembership
from dampc_ros.model.description import Description
from dampc_ros.model.reference import Reference
from dampc_ros.plan.planner import Planner
from dampc_ros.progress import Progress, quiet
from dampc_ros.records.log import DirectLog, keeps_readings
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Reading, Sample
from dampc_ros.rigfile.checks import identifier_settings
from dampc_ros.settings.driver import DriverSettings
from dampc_ros.settings.fields import Section
from dampc_ros.settings.sections import ControllerSettings, IdentifierSettings, is_live, overridden, sorted_settings
from dampc_ros.supervise.background import SWITCH_INTERVAL, Worker
from dampc_ros.supervise.direct_port import DirectPort
from dampc_ros.supervise.job import Job
from dampc_ros.supervise.modes import Event, Mode
from dampc_ros.supervise.port import LONGEST_PAUSE
from dampc_ros.supervise.readings import ReadingArguments
from dampc_ros.supervise.settings import Rules, SupervisorSettings
from dampc_ros.supervise.stuck_clock import STUCK, StuckClock
from dampc_ros.supervise.supervisor import Supervisor
from dampc_ros.supervise.trajectory import Trajectory
from dampc_ros.supervise.tube_keeper import TubeKeeper
from dampc_ros.tubes.design import Design

_log = logging.getLogger(__name__)
_DRIVER = DriverSettings(estimate_velocity=True)


class DirectLoop:
    """What a `Loop`, the simulator and the filtered experiment run. The methods are those of `Loop`.

    With no `identifier`, set `authority.estimate` yourself.
    """

    def __init__(
        self,
        planner: Planner,
        identifier: SetMembership | None,
        rules: Rules,
        driver: DriverSettings = _DRIVER,
        log_file: Path | str | None = None,
        background: bool = False,
    ) -> None:
        self.rig, self.planner, self.identifier = (rig := planner.rig), planner, identifier
        rules.require_room(planner.design)
        self._arguments = ReadingArguments(rig, driver, rig.observed)
        self._log = None if log_file is None else DirectLog(Path(log_file), Run(rig, planner.settings))
        self.log_file = self._log.path if self._log else None
        self._setpoint, self._clock = np.zeros(0), StuckClock(rig)
        self._knows_time = False
        self._unchecked: Trajectory | None = None  # one that came before the loop was told the time
        self._unsolved: Job | None = None  # in `ahead` timing, a solve waits for the call after its command
        self._in_background, self._solver, self._learner = background, Worker(background), Worker(background)
        if background:
            planner.warm_up()
            sys.setswitchinterval(min(sys.getswitchinterval(), SWITCH_INTERVAL))
        self._port = DirectPort(identifier, self._log, self._learner)
        self.supervisor = Supervisor(
            planner.design.estimation_for(rig), planner.settings.input_delay, rules, driver, self._port
        )
        self.authority = self._port.authority = self.supervisor.authority
        self._operator, self._timeouts = self.supervisor.operator, self.supervisor.timeouts
        self._timeouts.has_queue, self.supervisor.is_real_time = False, background
        self.supervisor.tubes = TubeKeeper() if self._log else None
        self.authority.estimate = identifier.estimate if identifier else rig.prior
        self.supervisor.install(planner, 0.0)
        self._operator.activate(0.0)

    @classmethod
    def of(
        cls,
        rig: Description,
        *,
        design: Design | None = None,
        bundle: Path | str | None = None,
        log_file: Path | str | None = None,
        progress: Progress = quiet,
        background: bool = False,
        **settings: Any,
    ) -> "DirectLoop":
        """From the arguments of a `Loop`."""
        kinds = (ControllerSettings, IdentifierSettings, SupervisorSettings, DriverSettings)
        control, identification, supervision, driver = sorted_settings(settings, kinds)
        if background and control.setdefault("timing", "ahead") != "ahead":
            raise SettingError(("timing",), "must be ahead in the background, as no call then waits for a solve")
        planner = planner_for(rig, design=design, bundle=bundle, progress=progress, **control)
        planner.settings.require_endless()
        rules = Rules.of(rig, overridden(SupervisorSettings(), supervision))
        return cls(
            planner, SetMembership(rig, **identification), rules, overridden(_DRIVER, driver), log_file, background
        )

    @property
    def on_sample(self) -> Callable[[Sample], None] | None:
        """It hears of each sample, and of each stop."""
        return self._port.on_sample

    @on_sample.setter
    def on_sample(self, on_sample: Callable[[Sample], None]) -> None:
        self._port.on_sample = on_sample

    def set_reference(self, values: Array) -> None:
        if self.authority.guidance.stands_by or not np.array_equal(values, self._setpoint):
            self._follow_reference()
            self._unsolved = self._operator.set_reference(Reference.constant(values)) or self._unsolved
            self._setpoint = values

    def set_trajectory(self, trajectory: Trajectory, start: float | None) -> None:
        now = self._port.now
        if self._knows_time:
            trajectory.require_timely(now)
        self._follow_reference()
        job = self._operator.set_trajectory(trajectory, now if self._knows_time else start or 0.0)
        self._unsolved, self._unchecked = job or self._unsolved, None if self._knows_time else trajectory

    def _follow_reference(self) -> None:
        self._setpoint, self._unchecked = np.zeros(0), None
        self._operator.follow_reference(self._port.now)

    def _tell_time(self, time: float) -> float:
        now = self._port.now = self._clock.now(time)
        self._timeouts.clock_problem, self._knows_time = STUCK if self._clock.is_stuck else "", True
        trajectory, self._unchecked = self._unchecked, None
        try:
            if trajectory:
                trajectory.require_timely(now)
        except InputError as error:
            _log.error("a trajectory was rejected, and the rig is held still: %s", error)
            self.authority.guidance.forget()
            self.authority.guidance.standby.has_reference = False
        return now

    def update(
        self, time: float, positions: ArrayLike, velocities: ArrayLike | None = None, proposal: ArrayLike | None = None
    ) -> Array | None:
        reading = self._arguments.whole(time, positions, velocities)
        self._clock.count(time)
        now, self._timeouts.input_problem = self._tell_time(time), self._arguments.problem
        reading = None if self._clock.is_stuck else reading
        if proposal is not None:
            self.authority.guidance.proposals.take(proposal, now)
            self._operator.follow_proposals(fades_in=False)
            self._setpoint = np.zeros(0)
        try:
            self._solve()
            self._timeouts.on_timer(now)
            if reading and (job := self.supervisor.on_state(reading[0], reading[1], now, reading[2])):
                self._unsolved = job
                if self._in_background or not job.answered:
                    self._solve()
        except Exception as error:  # the plant must not be left with the last command
            _log.exception("internal error")
            self.authority.stop(Event.FAILED, f"internal error: {error!r}", now)
        if self._log and reading and keeps_readings(self.rig) and (command := self._port.in_force) is not None:
            unwrapped = self.authority.sensing.runtime.given
            if not np.isnan((entry := Reading.of(self.rig.signals, now, unwrapped, command)).positions).any():
                self._log.put(entry)
        return self._due()

    def _due(self) -> Array | None:
        self.authority.output.repeat(self._port.now, min(self.rig.sample_time, LONGEST_PAUSE))
        return self._port.take()

    def _solve(self) -> None:
        if job := self._unsolved:
            self._unsolved = None
            self._solver.drop_what_waits()
            self._solver.start(job.run, lambda outcome: self.supervisor.on_result(job, outcome, self._port.now))
        if self._in_background:
            self._solver.take_results()
            self._learner.take_results()

    def wait(self, time: float) -> Array | None:
        self._tell_time(time)
        self._solve()
        self._timeouts.on_timer(self._port.now)
        return self._due()

    def stop(self) -> Array | None:
        self._unsolved = None
        self.authority.stop(Event.DEACTIVATED, "deactivated", self._port.now)
        return self._due()

    def park(self) -> Array | None:
        self.authority.park(Event.DEACTIVATED, "deactivated", self._port.now)
        return self._due()

    def brake(self) -> None:
        self._unsolved = self._operator.brake(self._port.now) or self._unsolved

    def resume(self) -> None:
        now, authority = self._port.now, self.authority
        self._operator.release(now)
        self._learner.take_results(waits=True)
        if self._operator.clear_fault(now) and self.identifier:
            self.identifier.reset()
            authority.estimate = self.identifier.estimate
        elif authority.mode is Mode.INACTIVE or authority.stopping.awaits(Event.DEACTIVATED):
            self._operator.activate(now)

    def tune(self, settings: dict[str, Any]) -> None:
        rig, before, identifier = self.rig, self.authority.rules.settings, self.identifier
        kinds = (ControllerSettings, IdentifierSettings, SupervisorSettings)
        control, identification, supervision = sorted_settings(settings, kinds)
        rules = Rules.of(rig, overridden(before, supervision))
        rules.require_room(self.planner.design)
        changed: list[tuple[Section, Section]] = [(before, rules.settings)]
        if identifier:
            changed.append((identifier.settings, identifier_settings(rig, identification, identifier.settings)))
        for old, new in changed:
            for key, value in new:
                if value != getattr(old, key) and not is_live(new, key):
                    raise SettingError((key,), "cannot change in a running loop")
        if self._in_background and control.get("timing", "ahead") != "ahead":
            raise SettingError(("timing",), "cannot change in a running loop")
        self.planner = self.planner.tuned(control)
        self._learner.take_results(waits=True)
        if identifier:
            identifier.tune(**identification)
        self.authority.rules = rules
        self.supervisor.install(self.planner, self._port.now)
