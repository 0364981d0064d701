"""The whole controller as a library: readings in, commands out."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dampc_ros.arrays import Array, finite_array, finite_vector
from dampc_ros.control.controller import Controller
from dampc_ros.design.base import Design
from dampc_ros.errors import InputError, SettingError
from dampc_ros.identify.identifier import Identifier
from dampc_ros.loop.angles import Unwrapper
from dampc_ros.loop.direct_port import DirectPort
from dampc_ros.loop.job import Job
from dampc_ros.loop.modes import Event, Mode
from dampc_ros.loop.port import LONGEST_PAUSE
from dampc_ros.loop.readings import ReadingArguments
from dampc_ros.loop.settings import DriverSettings, Policy, SupervisorSettings
from dampc_ros.loop.stuck_clock import STUCK, StuckClock
from dampc_ros.loop.supervisor import Supervisor
from dampc_ros.loop.trajectory import Point, Trajectory
from dampc_ros.loop.tube_keeper import TubeKeeper
from dampc_ros.model.parameter_set import Estimate
from dampc_ros.model.reference import Reference
from dampc_ros.progress import Progress, quiet
from dampc_ros.records.log import DirectLog, keeps_readings
from dampc_ros.records.run import Run
from dampc_ros.records.sample import Reading, Sample
from dampc_ros.rigfile.fields import Section
from dampc_ros.rigfile.rig import Rig
from dampc_ros.rigfile.settings import ControllerSettings, IdentifierSettings, is_live, overridden, sorted_settings

_log = logging.getLogger(__name__)


class Loop:
    """The whole controller, without ROS: give it your driver's readings, and send the commands that it returns.

    It holds the observer, the identifier, the controller and all the supervision of the controller node. It has no
    thread or clock, so the same readings give the same commands. Times are in seconds, and every other value is in
    the units of the rig file.

    Args:
        rig: from `load_rig`.
        design: a design from `load_design`. By default, one is found or taken from the cache.
        bundle: the path of a file from `dampc bundle`, in place of `design`. It holds code, so it must be trusted.
        log_file: where to write a run log, for `dampc report` and `dampc calibrate`. An existing file is kept, and a
            number added to the name.
        progress: is called with a line of text at each slow step of a first start.
        **settings: any setting of the controller, the identifier or the supervision. They override the rig file's.

    Raises:
        InputError: a setting or the bundle is wrong. It is a `DesignError` if the rig cannot be made safe.
        BuildError: the solver could not be compiled.
    """

    def __init__(
        self,
        rig: Rig,
        *,
        design: Design | None = None,
        bundle: Path | str | None = None,
        log_file: Path | str | None = None,
        progress: Progress = quiet,
        **settings: Any,
    ) -> None:
        kinds = (ControllerSettings, IdentifierSettings, SupervisorSettings, DriverSettings)
        control, identification, supervision, driver = sorted_settings(settings, kinds)
        controller = Controller(rig, design=design, bundle=bundle, progress=progress, **control)
        controller.settings.require_endless()
        policy = Policy.of(rig, overridden(SupervisorSettings(), supervision))
        self._assemble(controller, Identifier(rig, **identification), policy, driver, log_file)

    @classmethod
    def of_parts(cls, controller: Controller, identifier: Identifier | None, policy: Policy) -> "Loop":
        """A loop around parts that exist already. With no `identifier`, set `supervisor.estimate` yourself."""
        loop = cls.__new__(cls)
        loop._assemble(controller, identifier, policy, {}, None)
        return loop

    def _assemble(
        self,
        controller: Controller,
        identifier: Identifier | None,
        policy: Policy,
        driver: dict[str, Any],
        log_file: Path | str | None,
    ) -> None:
        rig = self.rig = controller.rig
        self.controller, self.identifier = controller, identifier
        self.on_sample: Callable[[Sample], None] = lambda _: None  # hears of each sample, and of each stop
        policy.require_room(controller.design)
        reading = overridden(DriverSettings(), {"estimate_velocity": True} | driver)
        self._arguments, self._angles = ReadingArguments(rig, reading, rig.observed), Unwrapper(rig, reading)
        self._log = None if log_file is None else DirectLog(Path(log_file), Run(rig, controller.settings))
        self.log_file = self._log.path if self._log else None  # the path that is written, if any
        self._setpoint, self._clock = np.zeros(0), StuckClock(rig)
        self._knows_time = False
        self._unchecked: Trajectory | None = None  # one that came before the loop was told the time
        self._unsolved: Job | None = None  # in `ahead` timing, a solve waits for the call after its command
        self._port = DirectPort(identifier, self._log)
        self.supervisor = Supervisor(controller.engine.rig, controller.settings, policy, reading, self._port)
        self._port.supervisor = self.supervisor
        self.supervisor.tubes = TubeKeeper() if self._log else None
        self.supervisor.estimate = identifier.estimate if identifier else rig.prior
        self.supervisor.install(controller.engine, 0.0)
        self.supervisor.activate(0.0)

    @property
    def mode(self) -> Mode:
        """What the loop is doing now."""
        return self.supervisor.mode

    @property
    def cause(self) -> str:
        """Why the mode is not `tracking`, in words. While tracking it is empty, unless new plans stay away."""
        return self.supervisor.cause

    @property
    def guaranteed(self) -> bool:
        """Whether the limits are guaranteed from the last sample on."""
        return self.supervisor.guaranteed

    @property
    def coverage(self) -> str:
        """In best effort, how much of the rig's uncertainty the design covers, in words. Otherwise it is empty."""
        return str(self.supervisor.coverage or "")

    @property
    def estimate(self) -> Estimate:
        """The parameter values that the data still allow, in the units of the rig file."""
        return self.supervisor.estimate

    @property
    def sample(self) -> Sample | None:
        """The last sample that was answered, or None before the first.

        Its fields are those of a run log's line, such as `state` (states,), `input` (inputs,) and `status`.
        """
        return self.supervisor.last

    def set_reference(self, values: ArrayLike) -> None:
        """Track the (outputs,) `values`, in the units of the outputs, until the next call.

        Before the first call, the rig is held still. A value beyond safe reach is only approached.
        """
        values = finite_vector(values, self.rig.outputs, "the reference").clip(-1e30, 1e30)
        if self.supervisor.stands_by or not np.array_equal(values, self._setpoint):
            self._follow_reference()
            self._unsolved = self.supervisor.set_reference(Reference.constant(values)) or self._unsolved
            self._setpoint = values

    def set_trajectory(
        self,
        times: ArrayLike,
        values: ArrayLike,
        start: float | None = None,
        velocities: ArrayLike | None = None,
        accelerations: ArrayLike | None = None,
    ) -> None:
        """Track a path from the present reference through some points, and then hold the last.

        Args:
            times: (points,) seconds after `start`, increasing. With no points, the reference stops where it is.
            values: (points, outputs), in the units of the outputs.
            start: seconds, on the clock of `update`. By default, the time of the last reading, or the moment at
                which control begins.
            velocities: (points, outputs). With these, the points are joined by cubics instead of straight lines.
            accelerations: (points, outputs). With these too, by quintics.
        """
        rig, times = self.rig, finite_array(times, "times").ravel()

        def rows(given: ArrayLike | None, name: str) -> Array:
            if given is None and name != "values":
                return np.zeros((len(times), 0))
            if (array := finite_array(given, name)).size != len(times) * rig.outputs:
                raise InputError(f"{name} must hold {len(times)} rows of {rig.outputs}, got {array.size} numbers")
            return array.reshape(len(times), rig.outputs)

        parts = rows(values, "values"), rows(velocities, "velocities"), rows(accelerations, "accelerations")
        points = [Point(*point) for point in zip(times.tolist(), *parts, strict=True)]
        start = None if start is None else float(finite_vector(start, 1, "start")[0])
        trajectory, now = Trajectory(rig.output_names, (), points, start), self._port.now
        if self._knows_time:
            trajectory.require_timely(now)
        self._follow_reference()
        job = self.supervisor.set_trajectory(trajectory, now if self._knows_time else start or 0.0)
        self._unsolved, self._unchecked = job or self._unsolved, None if self._knows_time else trajectory

    def _follow_reference(self) -> None:
        self._setpoint, self._unchecked = np.zeros(0), None
        self.supervisor.follow_reference(self._port.now)

    def _tell_time(self, time: float) -> float:
        now = self._port.now = self._clock.now(time)
        self.supervisor.clock_problem, self._knows_time = STUCK if self._clock.is_stuck else "", True
        trajectory, self._unchecked = self._unchecked, None
        try:
            if trajectory:
                trajectory.require_timely(now)
        except InputError as error:
            _log.error("a trajectory was rejected, and the rig is held still: %s", error)
            self.supervisor.forget_reference()
            self.supervisor.standby.has_reference = False
        return now

    def update(
        self,
        time: float,
        positions: ArrayLike,
        velocities: ArrayLike | None = None,
        *,
        proposal: ArrayLike | None = None,
    ) -> Array | None:
        """Take one reading of the driver. Call it for every reading, however many there are in a sample.

        Args:
            time: when the reading was made, in seconds on any steady clock.
            positions: what the sensors read, in the order of `model.measured`. By default, that is the position of
                every joint, and every other state that is no velocity.
                NaN means not measured: if that lasts, the safe command follows.
            velocities: those of the same masses, for a chain whose driver measures them.
            proposal: the (inputs,) command of a controller of your own. The loop is then a safety filter, until the
                next `set_reference` or `set_trajectory`: it returns this very command if that is safe, and otherwise
                the nearest safe one. A proposal that is NaN, of the wrong size or stale brings the rig to rest.

        Returns:
            The (inputs,) command to send now, or None if none is due. While control is stopped, the safe command is
            returned about once a sample.
        """
        time = float(finite_vector(time, 1, "time")[0])
        reading, supervisor = self._arguments.whole(time, positions, velocities), self.supervisor
        self._clock.count(time)
        now, supervisor.input_problem = self._tell_time(time), self._arguments.problem
        reading = None if self._clock.is_stuck else reading
        if proposal is not None:
            supervisor.proposals.take(proposal, now)
            supervisor.follow_proposals(fades_in=False)
            self._setpoint = np.zeros(0)
        try:
            self._solve()
            supervisor.on_timer(now)
            if reading and (job := supervisor.on_state(reading.values, reading.stamp, now, reading.skew)):
                self._unsolved = job
                if not job.answered:
                    self._solve()
        except Exception as error:  # the plant must not be left with the last command
            _log.exception("internal error")
            supervisor.stop(Event.FAILED, f"internal error: {error!r}", now)
        if self._log and reading:
            self._log_reading(self._log, reading.values, now)
        return self._due()

    def _log_reading(self, log: DirectLog, reading: Array, now: float) -> None:
        if keeps_readings(self.rig) and (command := self._port.in_force) is not None:
            self._angles.follow(reading := self._angles.unwrapped(reading))
            log.put(Reading.of(self.rig.signals, now, reading, command))

    def _due(self) -> Array | None:
        self.supervisor.output.repeat(self._port.now, min(self.rig.sample_time, LONGEST_PAUSE))
        return self._port.take(self.on_sample)

    def _solve(self) -> None:
        job, self._unsolved = self._unsolved, None
        if job:
            self.supervisor.on_result(job, job.run(), self._port.now)

    def wait(self, time: float) -> Array | None:
        """Say that no reading has come by `time`, in seconds on the clock of `update`.

        Returns the (inputs,) command to send now, or None. Once a sample is overdue, that is the last plan's. After
        `state_timeout` it is the safe command, as soon as that would not let the rig pass a limit.

        In `ahead` timing, a driver with one reading a sample should call this once the command is out: the
        solve is then done here, and not before the next command.
        """
        self._tell_time(float(finite_vector(time, 1, "time")[0]))
        self._solve()
        self.supervisor.on_timer(self._port.now)
        return self._due()

    def stop(self) -> Array | None:
        """End control at once, even if the rig then coasts or drops.

        Returns the (inputs,) safe command, or None if nothing was ever commanded.
        """
        self._unsolved = None
        self.supervisor.stop(Event.DEACTIVATED, "deactivated", self._port.now)
        return self._due()

    def park(self) -> Array | None:
        """End control as `stop` does; but if the safe command would let the rig pass a limit, park it first.

        Returns the command that is due, if any. Keep calling `update` while the mode is `braking`.
        """
        self.supervisor.park(Event.DEACTIVATED, "deactivated", self._port.now)
        return self._due()

    def brake(self) -> None:
        """Bring the rig to rest under the guarantee, and hold it there until `resume` or `stop`.

        A reference that is set meanwhile waits. Keep calling `update`.
        """
        self._unsolved = self.supervisor.brake(self._port.now) or self._unsolved

    def bring_inside(self) -> None:
        """If control waits because the rig rests just outside its limits, as on an end stop, bring it inside gently.

        The guarantee holds only once it is inside. A rig that is over 20% beyond a limit is not moved.
        """
        self.supervisor.bring_inside()

    def resume(self) -> None:
        """Go on after `brake` or a long gap. After `stop`, `park` or a fault, take control again when feasible.

        A fault also resets the parameter set.
        """
        self.supervisor.release(self._port.now)
        if self.supervisor.clear_fault(self._port.now) and self.identifier:
            self.identifier.reset()
            self.supervisor.estimate = self.identifier.estimate
        elif self.mode is Mode.INACTIVE or self.supervisor.stopping.awaits(Event.DEACTIVATED):
            self.supervisor.activate(self._port.now)

    def tune(self, **settings: Any) -> None:
        """Change live settings, such as `horizon=12`, from the next sample on.

        Raises `SettingError`, and changes nothing, if a value is wrong or cannot change while the loop runs.
        """
        rig, before = self.rig, self.supervisor.policy.settings
        kinds = (ControllerSettings, IdentifierSettings, SupervisorSettings)
        control, identification, supervision = sorted_settings(settings, kinds)
        policy = Policy.of(rig, overridden(before, supervision))
        policy.require_room(self.controller.design)
        changed: list[tuple[Section, Section]] = [(before, policy.settings)]
        if self.identifier:
            changed.append(
                (self.identifier.settings, rig.identifier_settings(identification, self.identifier.settings))
            )
        for old, new in changed:
            for key, value in new:
                if value != getattr(old, key) and not is_live(new, key):
                    raise SettingError((key,), "cannot change in a running loop")
        self.controller.tune(**control)
        if self.identifier:
            self.identifier.tune(**identification)
        self.supervisor.policy = policy
        self.supervisor.install(self.controller.engine, self._port.now)
