"""From the driver's readings to the state at each sample: through the observer, if the rig has one."""

from dataclasses import dataclass

from dampc_ros.arrays import Array
from dampc_ros.identify.observer import Observer
from dampc_ros.loop.sampler import Sampler, Tick
from dampc_ros.model.rig import Rig


@dataclass(frozen=True, slots=True)
class Measurement:
    """The state at a sample."""

    tick: Tick
    state: Array
    accurate: bool = True  # False after readings were lost, until the observer has made up for them


class Sensing:
    """Takes every reading, and is told of every command."""

    def __init__(self, rig: Rig, sampler: Sampler, delay: int, resting: Array) -> None:
        self._rig, self.sampler = rig, sampler
        self._observer = Observer(rig, delay, resting) if rig.observed else None
        self._settling = False

    @property
    def problem(self) -> str:
        """Why the last reading gave no fresh state."""
        if self._settling and self._rig.sensor:
            return f"the observer has not settled: it needs sensor.rate, {self._rig.sensor.rate:g} readings a second"
        return self.sampler.problem

    def commanded(self, command: Array) -> None:
        if self._observer:
            self._observer.command(command)

    def interrupt(self, command: Array) -> None:
        """`command` went out at a time that no reading marks."""
        if self._observer:
            self._observer.start_again(command)

    def read(self, reading: Array, stamp: float, now: float, skew: float) -> Measurement | None:
        """The measurement, if `reading` is a sample. An observer uses only the positions in it."""
        if self._observer is None:
            tick = self.sampler.offer(stamp, now, skew)
            return Measurement(tick, reading) if tick else None
        observation = self._observer.update(stamp, reading[0::2])
        self._settling = not self._observer.ready
        if self._settling or (tick := self.sampler.offer(stamp, now, skew)) is None:
            return None
        return Measurement(tick, observation.state, observation.settled)
