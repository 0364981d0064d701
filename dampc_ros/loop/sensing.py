"""From the driver's readings to the state at each sample: screened, and then completed with the velocities."""

from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.observer import Observer
from dampc_ros.estimate.slopes import Slopes
from dampc_ros.estimate.start_error import StartError
from dampc_ros.loop.angles import Unwrapper
from dampc_ros.loop.clock import Clock
from dampc_ros.loop.monitor.causes import ROUGH_ESTIMATE, Alarm
from dampc_ros.loop.monitor.watch import Watch
from dampc_ros.loop.safe_command import SafeCommand
from dampc_ros.loop.sampler import Sampler, Tick
from dampc_ros.loop.settings import DriverSettings, Policy
from dampc_ros.model.equilibria import Equilibria
from dampc_ros.rigfile.rig import Rig


@dataclass(frozen=True, slots=True)
class Measurement:
    """The state at a sample."""

    tick: Tick
    state: Array
    accurate: bool = True  # fit to learn from; not after readings were lost, until the observer has made up for them
    doubt: str = ""  # why no guarantee rests on it
    predicted: bool = False  # its reading was not believed, so this is where the rig should be
    refusal: str = ""  # why control must not start from readings like this
    objection: str = ""  # why it must not start yet, although it could
    probe: Array | None = None  # to send instead of any plan's command, as a test of the rig
    start: StartError | None = None  # what the observer's start has left in `state`
    is_rough: bool = False  # that is well above the observer's usual error


class Sensing:
    """Takes every reading, and is told of every command."""

    def __init__(self, rig: Rig, driver: DriverSettings, delay: int, policy: Policy, safe: SafeCommand) -> None:
        self._rig, self.sampler = rig, Sampler.of(rig, driver)
        self._angles, self._slopes = Unwrapper(rig, driver), Slopes(rig)
        self._observer = Observer(rig.discretization, delay, safe.presumed) if rig.observed else None
        self.watch = Watch(rig, delay, policy, safe) if policy.settings.check_readings else None
        self._sent = safe.presumed  # the newest command
        self._state = rig.center[: rig.states]  # the newest that was believed
        self._clock, self._is_even = Clock(rig), True  # since the last sample
        self._breaks, self._observed = 0, 0.0  # and when the newest reading that was believed came
        self._problem = ""

    @property
    def problem(self) -> str:
        """Why the last reading gave no fresh state."""
        return self._problem or self.sampler.problem

    @property
    def diagnosis(self) -> str:
        """Why the model is wrong, if that is known."""
        return self.watch.diagnosis if self.watch else ""

    @property
    def note(self) -> str:
        """What has been set aside of the readings, if anything."""
        return self.watch.velocities.note if self.watch and self.watch.velocities else ""

    @property
    def is_safe_alone(self) -> bool:
        """Whether the rig is known not to run away under the safe command."""
        return self.watch is not None and self.watch.safe_alone

    @property
    def has_more_friction(self) -> bool:
        """Whether that alone explains the newest steps."""
        return self.watch is not None and self.watch.friction.explains

    @property
    def input(self) -> tuple[Array, Array]:
        """(m,) each: the newest command, or else the input that is worked out to act; and its standard deviation."""
        rig = self._rig
        if self._sent is not None:
            return self._sent, np.zeros(rig.inputs)
        if self._observer:
            estimate, deviation = self._observer.input
            return estimate.clip(rig.lower[rig.states :], rig.upper[rig.states :]), deviation
        return Equilibria(rig, rig.prior.center).with_outputs_of(self._state)[rig.states :], np.zeros(rig.inputs)

    def commanded(self, command: Array, now: float | None = None) -> None:
        """`command` answers the newest reading; or was sent at `now`, with none."""
        self._sent = command
        if self._observer:
            self._observer.command(command, 0.0 if now is None else max(now - self._observed, 0.0))
        if self.watch:
            self.watch.commanded(command, now)

    def answered(self, measurement: Measurement, now: float) -> None:
        """The command for `measurement` has left."""
        if self._observer and not measurement.predicted:
            self._observer.take_steady_gain()
        if self.watch:
            self.watch.answered(now - measurement.tick.measured)

    def postpone(self, seconds: float) -> None:
        """Our clock has leapt by so much, so no reading from before says anything of those to come."""
        self.sampler.postpone(seconds)
        self._clock, self._slopes, self._observed = Clock(self._rig), Slopes(self._rig), self._observed + seconds
        if self._observer:
            self._observer.start_again()
        if self.watch:
            self.watch.postpone(seconds)

    def forget_input(self) -> None:
        """The rig may no longer have our last command."""
        self._sent = None
        if self._observer:
            self._observer.start_again()

    def forget(self) -> None:
        """An operator has seen to the rig."""
        if self.watch:
            self.watch.forget()

    def take_alarm(self) -> Alarm | None:
        """Ask after each `read`."""
        return self.watch.take_alarm() if self.watch else None

    def read(self, reading: Array, stamp: float, now: float, skew: float, in_control: bool) -> Measurement | None:
        """The measurement, if `reading` is a sample. Its velocities are NaN if they are not measured."""
        if (even := self._clock.take(self._angles.unwrapped(reading), stamp)) is None:
            return None
        reading, stamp, watch = even.values, even.time, self.watch
        self._is_even &= even.follows
        if watch:
            reading = watch.with_true_velocities(reading, stamp)
            if (admitted := watch.admit(reading, stamp, now, in_control)) is None:
                self._problem = watch.screen.warning or watch.screen.doubt
                return self._predicted(watch, now) if in_control else None
            reading = admitted
            self._follow_breaks(watch)
        self._angles.follow(reading)
        (state, accurate), self._observed = self._completed(reading, stamp), now
        self._state = self._state if state is None else state
        roughness = self._observer.roughness if self._observer and state is not None else None
        if watch:
            if self._sent is None and (self._observer or state is not None):
                watch.assume(self.input[0])
            watch.believe(state, stamp, now, roughness)
        if state is None or (tick := self.sampler.offer(stamp, now, skew)) is None:
            return None
        accurate, self._is_even = accurate and self._is_even, True
        slow, start = (self._observer.rate.problem, self._observer.start_error) if self._observer else ("", None)
        found = Measurement(
            tick, state, accurate and not slow, slow, False, slow, start=start, is_rough=roughness is not None
        )
        if watch is None:
            return found
        if not watch.examine(state, in_control):
            return None
        doubt = watch.response.suspicion or watch.screen.warning or slow
        return replace(
            found,
            accurate=accurate and not doubt,
            doubt=doubt,
            refusal=watch.refusal or slow,
            objection=watch.start.objection,
            probe=watch.response.probe,
        )

    def _follow_breaks(self, watch: Watch) -> None:
        """No velocity may be taken from readings on either side of a leap."""
        if watch.screen.breaks != self._breaks:
            self._breaks, self._slopes = watch.screen.breaks, Slopes(self._rig)
            if self._observer:
                self._observer.start_again()

    def _completed(self, reading: Array, stamp: float) -> tuple[Array | None, bool]:
        """The state, if there is one yet, and whether it is as good as the disturbance bound assumes."""
        if self._observer:
            observation = self._observer.update(stamp, reading[self._rig.signals.measured])
            state, accurate = observation.state if self._observer.ready else None, observation.settled
            problem = self._observer.rate.problem or ROUGH_ESTIMATE
        else:
            state, accurate = self._slopes.completed(reading, stamp), True
            if self.watch and (by_model := self.watch.completed(reading)) is not None:
                state = by_model
            problem = "the readings are too far apart to give a velocity"
        self._problem = problem if state is None else ""
        return state, accurate

    def _predicted(self, watch: Watch, now: float) -> Measurement | None:
        """A sample that cannot wait for a better reading is answered from where the rig should be."""
        state, screen = watch.expected, watch.screen
        if state is None or not self.sampler.cannot_wait(watch.stamp, on_time=not screen.has_second_source):
            return None
        if (tick := self.sampler.offer(watch.stamp, now)) is None or not watch.examine(state, in_control=True):
            return None
        doubt = watch.response.suspicion or screen.warning or screen.doubt
        start = self._observer.start_error if self._observer else None
        return Measurement(tick, state, False, doubt, predicted=True, probe=watch.response.probe, start=start)
