"""From the driver's readings to the state at each sample."""

from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.angles import Unwrapper
from dampc_ros.feedback.clock import Clock, TimedReading
from dampc_ros.feedback.flags import Flag
from dampc_ros.feedback.observer import Observer
from dampc_ros.feedback.policy import ErrorSet
from dampc_ros.feedback.sampler import Sampler, Tick
from dampc_ros.feedback.slopes import Slopes
from dampc_ros.model.description import Description
from dampc_ros.model.equilibria import Equilibria
from dampc_ros.settings.driver import DriverSettings


class Sampled(NamedTuple):
    """The state at a sample."""

    tick: Tick
    state: Array  # (states,), physical
    flags: Flag = Flag.NONE
    error: ErrorSet | None = None  # of `state`


class StateEstimator:
    """Put each reading on the `regular` grid. If it is believed, take its `state`, and ask whether that is a `sample`.

    A reading is (states,), with NaN for what is not measured. With no `observer`, velocities that are missing come from
    the positions. `resting` is the input that the rig has at first, if that is known.
    """

    def __init__(
        self, rig: Description, driver: DriverSettings, observer: Observer | None = None, resting: Array | None = None
    ) -> None:
        self._rig, self.observer, self.sampler = rig, observer, Sampler.of(rig, driver)
        self.angles, self._slopes, self._clock = Unwrapper(rig, driver), Slopes(rig), Clock(rig)
        self.sent = resting  # the newest command
        self.flags = Flag.NONE  # why the last reading gave no state
        self._state, self._observed = rig.center[: rig.states], 0.0  # the newest that was believed, and when it came
        self._is_even = self._is_settled = True  # since the last sample; and the observer

    def regular(self, reading: Array, stamp: float) -> TimedReading | None:
        """The newest reading of the even grid that this one completes, with its angles unwrapped."""
        even = self._clock.take(self.angles.unwrapped(reading), stamp)
        self._is_even &= even is None or even.follows
        return even

    def state(self, reading: Array, stamp: float, now: float, by_model: Array | None = None) -> Array | None:
        """(states,), or None while it is not known well enough. A state `by_model` replaces the positions' slopes."""
        self.angles.follow(reading)
        if self.observer:
            observation = self.observer.update(stamp, reading[self._rig.signals.measured])
            state, self._is_settled = observation.state if self.observer.ready else None, observation.settled
        else:
            state = self._slopes.completed(reading, stamp)
            state = state if by_model is None else by_model
        self._observed, self.flags = now, Flag.NONE
        if state is None:
            self.flags = (self._rate_flag or Flag.UNSETTLED) if self.observer else Flag.TOO_FAR_APART
        else:
            self._state = state
        return state

    @property
    def _rate_flag(self) -> Flag:
        return Flag.TOO_SELDOM if self.observer and self.observer.rate.is_too_low else Flag.NONE

    def sample(self, state: Array, stamp: float, now: float, skew: float, is_rough: bool = False) -> Sampled | None:
        """None unless the reading that gave `state` is the next sample."""
        if (tick := self.sampler.offer(stamp, now, skew)) is None:
            return None
        flags = self._rate_flag | Flag.ROUGH if is_rough else self._rate_flag
        if not (self._is_even and self._is_settled):
            flags |= Flag.INACCURATE
        self._is_even = True
        return Sampled(tick, state, flags, self.error)

    @property
    def roughness(self) -> Array | None:
        """What the observer's start has left in the state, while that is well above its usual error."""
        return self.observer.roughness if self.observer else None

    @property
    def error(self) -> ErrorSet | None:
        return self.observer.error if self.observer else None

    @property
    def input(self) -> tuple[Array, Array]:
        """(m,) each: the newest command, or else the input that is worked out to act; and its standard deviation."""
        rig = self._rig
        if self.sent is not None:
            return self.sent, np.zeros(rig.inputs)
        if self.observer:
            estimate, deviation = self.observer.input
            return estimate.clip(rig.lower[rig.states :], rig.upper[rig.states :]), deviation
        return Equilibria(rig, rig.prior.center).with_outputs_of(self._state)[rig.states :], np.zeros(rig.inputs)

    def commanded(self, command: Array, now: float | None = None) -> None:
        """`command` answers the newest reading; or was sent at `now`, with none."""
        self.sent = command
        if self.observer:
            self.observer.command(command, 0.0 if now is None else max(now - self._observed, 0.0))

    def start_again(self) -> None:
        """The next reading does not follow from those before it."""
        self._slopes = Slopes(self._rig)
        if self.observer:
            self.observer.start_again()

    def postpone(self, seconds: float) -> None:
        """Our clock has leapt by so much."""
        self.sampler.postpone(seconds)
        self._clock, self._observed = Clock(self._rig), self._observed + seconds
        self.start_again()

    def forget_input(self) -> None:
        """The rig may no longer have our last command."""
        self.sent = None
        if self.observer:
            self.observer.start_again()
