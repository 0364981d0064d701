"""From the driver's readings to the state at each sample: the runtime's estimator, and what a start needs beside it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.feedback.flags import Flag
from dampc_ros.feedback.observer import Observer
from dampc_ros.feedback.policy import ErrorSet
from dampc_ros.feedback.slopes import Slopes
from dampc_ros.feedback.tables import estimator_for
from dampc_ros.model.description import Description
from dampc_ros.model.equilibria import Equilibria
from dampc_ros.model.scaling import to_scaled
from dampc_ros.settings.driver import DriverSettings


@dataclass(frozen=True, slots=True)
class Tick:
    """One sample's timing, in seconds."""

    index: int
    stamp: float
    interval: float  # since the sample before, by the stamps; infinite after a restart
    measured: float  # when, on our clock
    skew: float  # between the parts of the state


class Sampled(NamedTuple):
    """The state at a sample."""

    tick: Tick
    state: Array  # (states,), physical
    flags: Flag = Flag.NONE
    error: Callable[[], ErrorSet | None] = lambda: None  # of `state`, until the next reading


class StateEstimator:
    """`read` each reading. If the runtime leaves it as unusual, and it is believed, take its `state`, and `believe` it.

    A reading is (states,), with NaN for what is not measured. With no observer, velocities that are missing come from
    the positions.

    Args:
        rig: the plant.
        driver: its settings.
        estimation: its model and its observer. With none, the readings are taken as they come.
        delay: whole samples from a command to its effect.
        resting: (m,), the input that the rig has at first, if that is known.
    """

    def __init__(
        self,
        rig: Description,
        driver: DriverSettings,
        estimation: Estimation | None = None,
        delay: int = 0,
        resting: Array | None = None,
    ) -> None:
        own = estimation and (estimation.covered or estimation)
        self._rig, self._slopes, self.runtime = rig, Slopes(rig), estimator_for(rig, driver, own, delay)
        self.assume(rig.idle_input if resting is None else resting)
        self.observer = Observer(own, self.runtime, resting is not None) if own and rig.observed else None
        self.sent, self.runtime.knows_input = resting, resting is not None  # the newest command
        self.flags = Flag.NONE  # why the last reading gave no state
        self.runtime.state[:] = rig.center[: rig.states]

    def assume(self, resting: Array) -> None:
        """The plant has had this (m,) input so far."""
        runtime = self.runtime
        runtime.queue[:, 1:] = to_scaled(resting, runtime.center[runtime.plant :], runtime.scale[runtime.plant :])

    def read(self, reading: Array, stamp: float, now: float) -> int:
        """What came of it. `runtime.given` is then the same with its angles unwrapped."""
        self.runtime.given[:] = reading
        return int(self.runtime.read(stamp, now))

    def passed_by(self) -> Array:
        """(readings, 1 + states): the stamp and the values of each that the runtime has taken since the last call."""
        runtime = self.runtime
        if self.observer:
            self.observer.catch_up()
        first, runtime.readings_taken = runtime.readings_taken, runtime.readings_written
        return runtime.readings.take(range(first, runtime.readings_written), axis=0, mode="wrap")

    @property
    def overdue(self) -> list[str]:
        """The slow sensors for whose readings the runtime waits."""
        runtime = self.runtime
        serves = np.isfinite(runtime.even) & (np.abs(runtime.even_time - runtime.even_stamps) <= runtime.longest_age)
        return [self._rig.state_names[place] for place in np.flatnonzero(runtime.longest_age * ~serves)]

    @property
    def is_routine(self) -> bool:
        """Whether the runtime can go on by itself."""
        return self.sent is not None and not self.flags and (self.observer is None or self.observer.is_steady)

    def state(self, reading: Array, stamp: float, by_model: Array | None = None) -> Array | None:
        """(states,), or None while it is not known well enough. A state `by_model` replaces the positions' slopes."""
        runtime, self.flags = self.runtime, Flag.NONE
        runtime.even[:] = reading
        if self.observer:
            self.observer.update(stamp, reading[self._rig.signals.measured])
            state = runtime.state.copy() if self.observer.ready else None
        else:
            state = self._slopes.completed(reading, stamp)
            state = state if by_model is None else by_model
        if state is None:
            self.flags = (self._rate_flag or Flag.UNSETTLED) if self.observer else Flag.TOO_FAR_APART
        else:
            runtime.state[:] = state
        return state

    def unchecked(self, now: float) -> bool:
        """Believe the unusual reading as it is. Returns whether it is the next sample."""
        runtime, stamp = self.runtime, self.runtime.even_time
        runtime.arrive(stamp, now)
        state = self.state(runtime.even.copy(), stamp)
        runtime.believe(stamp, now, False)
        return state is not None and bool(runtime.offer(stamp, now))

    @property
    def _rate_flag(self) -> Flag:
        return Flag.TOO_SELDOM if self.observer and self.observer.is_read_too_seldom else Flag.NONE

    def tick(self, skew: float = 0.0) -> Tick:
        """Of the newest sample."""
        runtime = self.runtime
        return Tick(runtime.index, runtime.stamp, runtime.interval, runtime.measured, skew)

    def sample(self, skew: float, is_rough: bool) -> Sampled:
        """Once for each: the newest reading was the next sample."""
        runtime, flags = self.runtime, self._rate_flag | Flag.ROUGH if is_rough else self._rate_flag
        if not runtime.is_even or (self.observer and not self.observer.is_settled):
            flags |= Flag.INACCURATE
        runtime.is_even = True
        return Sampled(self.tick(skew), runtime.state.copy(), flags, self.error)

    def cannot_wait(self, stamp: float, on_time: bool) -> bool:
        """Whether the next sample would be over a quarter late without the state at `stamp`.

        Unless that state is `on_time`, as the driver's own are, the driver's may yet come at any moment.
        """
        interval, period = stamp - self.runtime.stamp, self._rig.sample_time
        if interval < 0:  # the driver's clock may have gone back, which is for the runtime to judge
            return True
        if not on_time:
            return bool(interval > 1.25 * period)
        return bool(interval >= 0.75 * period and not interval + self.runtime.spacing <= 1.25 * period)

    @property
    def roughness(self) -> Array | None:
        """What the observer's start has left in the state, while that is well above its usual error."""
        return self.observer.roughness if self.observer else None

    def error(self) -> ErrorSet | None:
        return self.observer.error if self.observer else None

    def take_error(self, error: ErrorSet) -> None:
        """A tube has proved this bound for the newest reading."""
        if self.observer:
            self.observer.take_error(error)

    @property
    def input(self) -> tuple[Array, Array]:
        """(m,) each: the newest command, or else the input that is worked out to act; and its standard deviation."""
        rig = self._rig
        if self.sent is not None:
            return self.sent, np.zeros(rig.inputs)
        if self.observer:
            estimate, deviation = self.observer.input
            return estimate.clip(rig.lower[rig.states :], rig.upper[rig.states :]), deviation
        holding = Equilibria(rig, rig.prior.center).with_outputs_of(self.runtime.state)
        return holding[rig.states :], np.zeros(rig.inputs)

    def commanded(self, command: Array, now: float | None = None) -> None:
        """`command` answers the newest reading; or was sent at `now`, with none."""
        if self.observer:
            self.observer.take_input_as_known()
        runtime, self.sent = self.runtime, command
        runtime.command[:], runtime.knows_input = command, True
        runtime.commanded(math.nan if now is None else now)

    def start_again(self) -> None:
        """The next reading does not follow from those before it."""
        self._slopes, self.runtime.is_trusted = Slopes(self._rig), False
        if self.observer:
            self.observer.start_again()

    def postpone(self, seconds: float) -> None:
        """Our clock has leapt by so much, and the stamps may have too."""
        runtime = self.runtime
        for name in ("taken_at", "last_fresh", "believed_stamp", "believed_now"):
            setattr(runtime, name, getattr(runtime, name) + seconds)
        runtime.fill(**dict.fromkeys(("newest", "stamp", "kept_time", "repeat_stamp", "last_time"), -math.inf))
        runtime.fill(behind=0, offsets_seen=0)
        self.start_again()

    def forget_input(self) -> None:
        """The rig may no longer have our last command."""
        self.sent, self.runtime.knows_input, self.runtime.is_trusted = None, False, False
        if self.observer:
            self.observer.start_again()
