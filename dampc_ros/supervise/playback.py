"""The reference in force, how far it has been played, and the way back to it after a stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.reference import Reference
from dampc_ros.supervise.splice import Splice
from dampc_ros.supervise.spline import ramped

_RUN_UP = 5.0  # samples in which the way back gathers speed
_AHEAD = 256  # samples of the reference that are worked out together, which takes little longer than one window


@dataclass(frozen=True, slots=True)
class Ramp:
    """The reference may be no farther from `outputs` than `rate` for each sample since `index`."""

    outputs: Array
    rate: Array
    index: int

    def limited(self, values: Array, index: int) -> Array:
        samples = np.maximum(np.arange(len(values)) + index - self.index, 0)
        room = np.outer(samples + _RUN_UP * np.expm1(-samples / _RUN_UP), self.rate)
        return values.clip(self.outputs - room, self.outputs + room)

    def caught_up(self, outputs: Array, wanted: Array, index: int) -> "Ramp":
        """Moved on to `outputs` wherever these are ahead of it, on the way to `wanted`."""
        present = self.limited(wanted[None], index)[0]
        ahead = outputs.clip(np.minimum(present, wanted), np.maximum(present, wanted))
        return Ramp(self.outputs + ahead - present, self.rate, self.index)

    def has_reached(self, outputs: Array, index: int) -> bool:
        return index > self.index and np.array_equal(self.limited(outputs[None], index)[0], outputs)


class Playback:
    """A reference begins at the first sample that is answered after it was set."""

    def __init__(self, reference: Reference, ramp: Callable[[], float], within: Array) -> None:
        """`ramp` gives the samples over which a step is to be spread. Values are held `within` (2, outputs)."""
        self._ramp, self._within = ramp, within
        self.is_clipped = False  # by that, at the newest sample that was answered
        self._may_clip = bool(np.isfinite(within).any())
        self.play(reference)
        self._known = reference, 0, reference.values[:0]  # a stretch of a reference, and its first sample
        self._rejoining: Ramp | None = None
        self._slowed: Ramp | None = None

    def play(self, reference: Reference, ends: bool = False) -> None:
        """If it `ends`, the task is over after the reference's `steps`; otherwise its last value holds for ever."""
        self._given = self._reference = reference
        self._ends, self._first = ends, math.inf

    def switch(self, reference: Reference, index: int, wait: int = 0) -> None:
        """Play it from `wait` samples after `index`. A setpoint that is only sent again does not restart its ramp."""
        is_ramped = reference.interpolation == "hold" and self._ramp()
        if wait:
            later = ramped(reference, self.asked(index, wait - 1), self._ramp()) if is_ramped else reference
            self.play(Splice.of(self._reference, self._played(index), later, wait))
        elif not is_ramped:
            self.play(reference)
        elif not (self._given.is_setpoint(wanted := reference.values[-1]) and reference.is_setpoint(wanted)):
            present = self.motion(index - 1)
            self.play(reference)
            self._reference = ramped(reference, present, self._ramp())

    def stand_by(self, outputs: Array, index: int, rate: Array | None) -> None:
        """Control may begin at sample `index`, from `outputs`: towards the reference at `rate`, or at once."""
        if self._first == math.inf and self._given.interpolation == "hold" and self._ramp():
            self._reference = ramped(self._given, np.vstack([outputs, 0 * outputs]), self._ramp())
        self._rejoining = None if rate is None else Ramp(outputs, rate, index)

    def slow_down(self, outputs: Array, index: int, rate: Array) -> None:
        """From `outputs` at sample `index`, the reference moves by no more than `rate` a sample, until `speed_up`."""
        self._slowed = self._slowed or Ramp(outputs, rate, index)

    def speed_up(self) -> None:
        self._slowed = None

    def answered(self, index: int, outputs: Array) -> None:
        """The rig was at `outputs`. One that was slowed down in full flight is not pulled back to where that was."""
        self._first = min(self._first, index)
        if not (self._slowed or self._rejoining or self._may_clip):
            return
        given = self._stretch(index, 1)[0]
        wanted = given.clip(*self._within)
        self.is_clipped = bool((wanted != given).any())
        if self._slowed and self._slowed.has_reached(wanted, index):
            self._slowed = Ramp(wanted, self._slowed.rate, index)
        elif self._slowed:
            self._slowed = self._slowed.caught_up(outputs, wanted, index)
        if self._rejoining and self._rejoining.has_reached(wanted, index):
            self._rejoining = None

    def _stretch(self, index: int, rows: int) -> Array:
        first, (reference, start, known) = self._played(index), self._known
        if reference is not self._reference or not start <= first <= start + len(known) - rows:
            start, known = first, self._reference.window(first, rows + _AHEAD)
            self._known = self._reference, start, known
        return known[first - start : first - start + rows]

    def window(self, index: int, rows: int) -> Array:
        """(rows, outputs), from the sample `index` on."""
        values = self._stretch(index, rows).clip(*self._within)
        for ramp in filter(None, (self._rejoining, self._slowed)):
            values = ramp.limited(values, index)
        return values

    def motion(self, index: int) -> Array:
        """(3, outputs): the value at the sample `index`, and its two derivatives. Where it is held back, none."""
        value, played = self.window(index, 1)[0], self._played(index)
        is_held_back = (value != self._stretch(index, 1)[0]).any()
        return np.vstack([value, self._reference.rates(played) * (not is_held_back)])

    def asked(self, index: int, later: int = 0) -> Array:
        """The same so many samples `later`, if nothing holds it back."""
        played = self._played(index) + later
        return np.vstack([self._reference.window(played, 1), self._reference.rates(played)])

    def steps_left(self, index: int) -> float:
        return max(self._reference.steps - self._played(index), 0) if self._ends else math.inf

    def _played(self, index: int) -> int:
        return int(max(index - self._first, 0))
