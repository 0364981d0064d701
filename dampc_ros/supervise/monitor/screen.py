"""Judges every reading of the driver before anything acts on it.

A reading near where the rig should be is believed. Any other is held back until the next one shows what it was:

- the next is back on the track: it was false. False ones that agree with each other are a second source;
- the next carries on from it, as a force would have it: it was a push, and is believed from then on;
- the readings stay shifted: the encoder jumped, or wrapped. The jump is taken off all that follow;
- none of these within `_PATIENCE`: there is nothing left to go by.
"""

import numpy as np

from dampc_ros.arrays import Array, same_bits
from dampc_ros.feedback.dead_reckoning import DeadReckoning, Held
from dampc_ros.feedback.prediction import Predictor
from dampc_ros.feedback.residual import Expectation
from dampc_ros.feedback.runtime.reference.estimator import uncarried
from dampc_ros.supervise.monitor import causes
from dampc_ros.supervise.monitor.causes import Alarm, Remedy
from dampc_ros.supervise.monitor.impacts import ImpactCheck
from dampc_ros.supervise.monitor.sources import SecondSource
from dampc_ros.supervise.monitor.step import ObservedStep

_PATIENCE = 2.5  # samples without a reading that can be believed
_CHAOS = 4  # impossible readings in a row, after which it takes two good ones
_PROOFS = 2  # steps in a row that must show a jump to have been real


class Screen:
    """Call `admits` for each reading. Arguments are scaled, and have `jump` taken off already."""

    def __init__(self, predictor: Predictor, track: DeadReckoning, safe_alone: bool) -> None:
        """In doubt, a rig that is `safe_alone` under the safe command is stopped. Any other is kept up."""
        self._predictor, self._track, self._safe_alone = predictor, track, safe_alone
        self._rig, self._period = predictor.rig, predictor.rig.sample_time
        is_fast = np.isin(np.arange(self._rig.states), self._rig.signals.measured) & (self._rig.longest_ages == 0)
        # Of several sensors, those of which one is enough to stop control, if it freezes.
        self.judged_alone = is_fast & (safe_alone and len(self._rig.signals.measured) > 1)
        self.expected: Expectation | None = None  # at the newest reading
        self.doubt = ""  # why it was held back
        self.unchanged = False  # it is, to the bit, the last one that was believed
        self.alarm: Alarm | None = None  # for the caller to take
        self.false_readings = 0
        self.breaks = 0  # times that a reading was believed although it did not follow from those before
        self.jump = np.zeros(self._rig.states)
        self._sources = SecondSource(self._period)
        self._jump_cause = self._source_cause = ""
        self._first: Held | None = None  # of those held back in a row
        self._held: Held | None = None  # the newest
        self._impacts = ImpactCheck(predictor, track)
        self._newest = np.zeros(0)
        self._fitted = True  # whether it was near where the rig should be
        self._believed = track.runtime.believed
        self._proofs = 0

    def forget_jump(self) -> None:
        """Take the readings as they come again."""
        if self.has_jump:
            self._set_jump(0 * self.jump)
            self._break()

    def _break(self) -> None:
        self._track.lose_fix()
        self.expected, self.breaks = None, self.breaks + 1

    @property
    def has_jump(self) -> bool:
        return bool(self._jump_cause)

    @property
    def has_second_source(self) -> bool:
        return self._sources.is_active(self._track.time)

    @property
    def is_idle(self) -> bool:
        """Whether a reading that fits would simply be believed."""
        return not (self._first or self.warning)

    @property
    def warning(self) -> str:
        """What is known to be wrong with the readings, although some can be used."""
        return self._source_cause if self.has_second_source else self._jump_cause

    def admits(self, reading: Array, in_control: bool, may_stick: bool) -> bool:
        """Whether to believe `reading`. This may change `jump`, which then applies to it too.

        Readings that stand still are believed if the rig `may_stick`: a probe will soon tell.
        """
        track, fix = self._track, self._track.fix
        self._newest = own = uncarried(track.runtime, reading)
        is_held_again = self._held is not None and same_bits(own, self._held.uncarried)
        self.unchanged, has_returned = (same_bits(own, each) for each in self._believed)
        # A moving rig seldom gives the very same reading twice, so one that does gets no benefit of the doubt.
        self.expected = expected = track.expect(fix, is_strict=has_returned) if fix else None
        if expected is None:
            return self._believe()
        fitted, self._fitted = self._fitted, expected.fits(reading)
        is_known_false = self._safe_alone and self._sources.is_its_own(reading, track.time)
        stuck = self._stuck(reading, expected) & (in_control and not may_stick)
        passes = self._fitted and not stuck.any() and not self._fits_by_chance(reading, expected, fitted)
        if not is_known_false and (passes or (self.unchanged and (may_stick or not in_control))):
            self._note_false_readings(expected, in_control)
            return self._believe()
        if self.has_jump and expected.fits(reading + self.jump):
            self._set_jump(0 * self.jump)
            return self._believe()
        held, repeated = Held(reading, own, stuck, expected, track.time), self.unchanged or is_held_again or stuck.any()
        is_familiar = repeated or has_returned or self._sources.resembles(reading, track.time)
        if not is_familiar and self._impacts.explain(held):
            return self._believe()
        self._first, self._held = self._first or held, held
        self.doubt = self.doubt or causes.unexpected(self._rig, *self._states(held))
        if expected.seconds >= _PATIENCE * self._period and self._first is not held:
            return self._decide(self._first, held, repeated, in_control)
        return False

    def review_jump(self, step: ObservedStep) -> bool:
        """Drop `jump` if the rig's motion shows that it really is where it reads. Returns whether it did."""
        predictor = self._predictor
        as_read = predictor.point(step.before, step.acting)
        as_read[: predictor.states] += self.jump
        real = step.misfits(predictor).max() > 1 >= step.errors(predictor, as_read, step.after + self.jump).max()
        self._proofs = self._proofs + 1 if real else 0
        if dropped := self._proofs >= _PROOFS:
            self.forget_jump()
        return dropped

    def _believe(self) -> bool:
        if not self.unchanged:
            self._believed[:] = np.array([self._newest, self._believed[0]])
        self._first = self._held = None
        self._impacts.forget_candidates()
        self.doubt = ""
        return True

    def _stuck(self, reading: Array, expected: Expectation) -> np.ndarray:
        """Of bool: the sensors that have stood still since the last reading that was believed, and should not have."""
        is_off = np.abs(reading - expected.state[: len(reading)]) > expected.radius
        return (
            self.judged_alone & (reading == self._believed[0]) & (is_off | (self._held.stuck if self._held else False))
        )

    def _fits_by_chance(self, reading: Array, expected: Expectation, last_fitted: bool) -> bool:
        """While readings are held back the radius grows, until it would take in even those that are still false."""
        first = self._first
        if first is None:
            return False
        if self.unchanged and same_bits(self._newest, first.uncarried):
            return True
        if self._impacts.impossible >= _CHAOS and not last_fitted:
            return True
        # A clock that slips shifts the readings too, but by no more than the rig moves in a sample.
        is_jump = (np.abs(first.innovation) > first.expected.radius + first.expected.pace).any()
        return bool(is_jump) and 2 * expected.misfit(reading - self._jump_in(first)) < expected.misfit(reading)

    def _jump_in(self, held: Held) -> Array:
        """The part of its innovation that a shifted encoder would have made."""
        jump = np.where(np.abs(held.innovation) > held.expected.radius, held.innovation, 0.0)
        jump[self._rig.signals.velocities] = 0.0
        return jump

    def _note_false_readings(self, expected: Expectation, in_control: bool) -> None:
        """The newest reading is on the track, so those that were held back were false."""
        held, sources = self._held, self._sources
        if held and (sources.is_its_own(held.reading, held.time) or self._is_plainly_false(held)):
            self.false_readings += 1
            if not self.has_second_source:
                self._source_cause = causes.second_source(self._rig, *self._states(held))
            sources.add(held.reading, held.innovation, held.time)
        must_be_sure = in_control and self._safe_alone and self.has_second_source
        if must_be_sure and sources.is_within(expected.state[: self._rig.states], expected.radius):
            cause = f"{self._source_cause}; the two can no longer be told apart"
            self.alarm = Alarm(cause, is_fault=True, remedy=Remedy.GO_BLIND)

    def _is_plainly_false(self, held: Held) -> bool:
        """One that is only just out may have had a late stamp, and a driver may send the same one twice."""
        is_repeat = held.stuck.any() or same_bits(held.uncarried, self._believed[0])
        return not is_repeat and held.expected.misfit(held.reading) > 2

    def _decide(self, first: Held, newest: Held, repeated: bool, in_control: bool) -> bool:
        """Nothing has been believed for too long."""
        rig, jump = self._rig, self._jump_in(first)
        if not in_control:  # anything may be done to a rig that is not under control
            self._break()
            return self._believe()
        is_still = self.unchanged or newest.stuck.any()
        is_shifted = jump.any() and not is_still and newest.expected.fits(newest.reading - jump)
        if is_shifted and not self.has_second_source:
            self._set_jump(self.jump + jump)
            if self._safe_alone:
                self.alarm = Alarm(self._jump_cause, causes.is_wrap(rig, self._physical(jump)), Remedy.PARK)
            return self._believe()
        if (
            not self._safe_alone
            and not repeated
            and not (np.abs(np.delete(newest.reading, rig.signals.free)) > 1).any()
        ):
            return self._believe()  # letting go is certain to do harm, and this reading is not
        alone = [] if self.unchanged else np.flatnonzero(newest.stuck).tolist()
        cause = causes.frozen(rig, alone) if repeated else causes.senseless(rig, self._physical(newest.innovation))
        self.alarm = Alarm(self.warning or cause, is_fault=False, remedy=Remedy.GO_BLIND, sensors=alone)
        return False

    def _set_jump(self, jump: Array) -> None:
        self.jump, self._proofs = jump, 0
        self._jump_cause = causes.jumped(self._rig, self._physical(jump)) if jump.any() else ""

    def _states(self, held: Held) -> tuple[Array, Array]:
        """As it was read, and as it was expected."""
        return self._predictor.physical_state(held.reading), self._predictor.physical_state(held.expected.state)

    def _physical(self, difference: Array) -> Array:
        return difference * self._predictor.scale[: self._rig.states]
