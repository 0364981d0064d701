"""All the checks of this package as one. It takes and gives the user's units."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array, same_bits
from dampc_ros.estimate.estimation import Estimation
from dampc_ros.feedback.dead_reckoning import DeadReckoning
from dampc_ros.feedback.estimator import Sampled, StateEstimator
from dampc_ros.feedback.flags import Flag
from dampc_ros.feedback.prediction import Predictor
from dampc_ros.feedback.runtime.reference.estimator import uncarried
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.supervise.measurement import Measurement, in_words
from dampc_ros.supervise.monitor import causes
from dampc_ros.supervise.monitor.causes import Alarm, Remedy
from dampc_ros.supervise.monitor.delays import DelayCheck
from dampc_ros.supervise.monitor.friction import FrictionCheck
from dampc_ros.supervise.monitor.response import ResponseCheck
from dampc_ros.supervise.monitor.screen import Screen
from dampc_ros.supervise.monitor.start import StartCheck
from dampc_ros.supervise.monitor.step import LATE, ObservedStep
from dampc_ros.supervise.monitor.swings import SwingCheck
from dampc_ros.supervise.monitor.velocities import VelocityCheck
from dampc_ros.supervise.settings import Rules

_LONGEST_STEP = 2.5  # samples
_NOTABLY_LATE = 0.15  # of a sample
_EXPLAINED = 0.6  # of the squared errors. A rig that sticks also follows its commands late, but fits that less well
_LATENCIES = 20  # the least of so many is the usual one, which includes any offset between the clocks


class Watch:
    """Stands between the readings and the `estimator`. Let it `read` each that is unusual or a sample."""

    def __init__(
        self, estimation: Estimation, estimator: StateEstimator, delay: int, rules: Rules, safe: SafeCommand
    ) -> None:
        rig, predictor = estimation.rig, Predictor(estimation)
        self._predictor, self._estimator, self._breaks = predictor, estimator, 0
        self.held_back = ""  # why the newest reading was
        self._period, self._runtime = rig.sample_time, estimator.runtime
        resting = rig.center[rig.states :] if safe.fixed is None else safe.fixed
        self.safe_alone, self._knows_input = predictor.is_safe_alone(resting), safe.presumed is not None
        self._track = DeadReckoning(predictor, estimator.runtime, rules.saturation)
        self._acts = resting  # the newest command
        self._is_rough = False  # the newest state
        self.screen = Screen(predictor, self._track, self.safe_alone)
        self.response = ResponseCheck(predictor, delay, may_probe=safe.fixed is not None)
        self._delays, self.diagnosis = DelayCheck(predictor), ""  # why the model is wrong, once that is known
        self.friction = FrictionCheck(predictor)
        self.swings = SwingCheck(predictor)
        is_told_velocities = bool(rig.signals.joints) and not rig.observed
        self.velocities = VelocityCheck(predictor) if is_told_velocities else None
        self.start = StartCheck(predictor)
        self._reading = np.zeros(0)  # the newest, scaled and as it came
        self._seen: Array | None = None  # the whole state that it shows, believed or not
        self._sampled: tuple[Array, Array, float] | None = None  # both of these at the last sample, and its time
        self._alarm: Alarm | None = None
        self._stuck: tuple[Array, Alarm] | None = None  # the reading at which control stopped, and why
        self._commanded = False
        self.contradicted = False  # set it when a sample has contradicted the parameter set, which is the finer test
        self._delay = delay * rig.sample_time + rig.timing.most_latency
        self._was_late: deque[float] = deque(maxlen=_LATENCIES)  # each latency that the file does not allow; or zero
        self._latencies: deque[float] = deque(maxlen=_LATENCIES)
        self._mistimed_until = -math.inf  # on the track's clock

    def commanded(self, command: Array) -> None:
        self._commanded, self._knows_input, self._acts = True, True, command

    @property
    def is_idle(self) -> bool:
        """Whether it need see only the readings that are unusual, and the samples."""
        return not (self.is_wary or self._is_rough)

    @property
    def is_wary(self) -> bool:
        """Whether it may hold back, or correct, even a reading that fits."""
        return bool(not self.screen.is_idle or self._stuck or (self.velocities and self.velocities.note))

    def catch_up(self, readings: Array) -> None:
        """With the (any, 1 + states) stamps and readings that the runtime has believed by itself."""
        for row in readings if self.velocities else ():
            self._with_true_velocities(row[1:], float(row[0]))

    def answered(self, latency: float, is_late: bool) -> None:
        """The newest command left `latency` seconds after its reading's stamp.

        Until an unusually late one acts, the rig does not do what the track expects. That says nothing of the rig.
        """
        self._latencies.append(latency)
        self._was_late.append(latency * is_late)
        timing = self._predictor.rig.timing
        if (
            excess := latency - min(self._latencies)
        ) > LATE * self._period + timing.most_latency - timing.least_latency:
            self._mistimed_until = self._track.time + excess + self._delay

    @property
    def latency(self) -> float | None:
        """Seconds from a reading's stamp until its command acts, if the last moves show that."""
        delay, timing = self._delays.usual_delay(), self._predictor.rig.timing
        by_the_model = self._delay - timing.most_latency + timing.mean_latency
        return None if delay is None else max(by_the_model + delay * self._period, 0.0)

    def lateness(self, beyond_doubt: bool = True) -> str:
        """What shows that the commands are later than the rig file allows, if anything does."""
        if longest := max(self._was_late, default=0.0):
            return causes.beyond_latency(longest)
        timing, delay = self._predictor.rig.timing, self._delays.usual_delay(_EXPLAINED * beyond_doubt) or 0.0
        excess = delay * self._period + timing.mean_latency - timing.most_latency
        return causes.late_commands(excess) if excess > _NOTABLY_LATE * self._period else ""

    def forget(self) -> None:
        """An operator has seen to the rig."""
        self.screen.forget_jump()
        self.start.forget()
        if self.velocities:
            self.velocities.forget()
        self._stuck, self.diagnosis = None, ""

    def read(
        self, is_unusual: bool, now: float, skew: float, in_control: bool
    ) -> tuple[Measurement | None, Alarm | None]:
        """The measurement, if the runtime's newest reading is a sample; and an alarm, if control must stop."""
        if is_unusual:
            measurement = self._watched(self._runtime.even.copy(), self._runtime.even_time, now, skew, in_control)
        else:
            self._reading, self._seen = self._runtime.reading.copy(), self._runtime.seen.copy()
            measurement = self._measured(skew, in_control)
        alarm, self._alarm = self._alarm, None
        if alarm:
            self._stuck = self._uncarried, alarm
        return measurement, alarm

    def _watched(self, reading: Array, stamp: float, now: float, skew: float, in_control: bool) -> Measurement | None:
        estimator, admitted = self._estimator, self._admit(reading, stamp, now, in_control)
        self.held_back = "" if admitted is not None else self.screen.warning or self.screen.doubt
        if admitted is None:
            return self._predicted(now) if in_control else None
        if self.screen.breaks != self._breaks:  # no velocity may be taken from readings on either side of a leap
            self._breaks = self.screen.breaks
            estimator.start_again()
        state = estimator.state(admitted, stamp, self._completed(admitted))
        if estimator.sent is None and estimator.observer is None and state is not None:
            estimator.assume(estimator.input[0])
        self._believe(state, stamp, now, None if state is None else estimator.roughness)
        return self._measured(skew, in_control) if state is not None and self._runtime.offer(stamp, now) else None

    def _measured(self, skew: float, in_control: bool) -> Measurement | None:
        """The newest reading is believed, and is a sample."""
        sampled = self._estimator.sample(skew, self._is_rough)
        if not self._examine(sampled.state, in_control):
            return None
        slow = in_words(sampled.flags & Flag.TOO_SELDOM, self._estimator) if sampled.flags else ""
        doubt = self.response.suspicion or self.screen.warning or slow
        return Measurement(sampled, doubt, False, self._refusal or slow, self.start.objection, self.response.probe)

    def _predicted(self, now: float) -> Measurement | None:
        """A sample that cannot wait for a better reading is answered from where the rig should be."""
        state, screen, estimator, stamp = self._expected, self.screen, self._estimator, self._runtime.track_stamp
        if state is None or not estimator.cannot_wait(stamp, on_time=not screen.has_second_source):
            return None
        if not (self._runtime.offer(stamp, now) and self._examine(state, in_control=True)):
            return None
        doubt = self.response.suspicion or screen.warning or screen.doubt
        sampled = Sampled(estimator.tick(), state, Flag.INACCURATE, estimator.error)
        return Measurement(sampled, doubt, predicted=True, probe=self.response.probe)

    @property
    def _uncarried(self) -> Array:
        return uncarried(self._runtime, self._reading)

    @property
    def _refusal(self) -> str:
        """Why control must not start from readings like the newest, whatever the state."""
        if self.screen.has_second_source or (self.safe_alone and self.screen.warning):
            return self.screen.warning
        return self._stuck[1].cause if self._stuck else ""

    @property
    def _expected(self) -> Array | None:
        """The state that the newest reading should have shown."""
        return self._predictor.physical_state(self.screen.expected.state) if self.screen.expected else None

    def _with_true_velocities(self, reading: Array, stamp: float) -> Array:
        """`reading`, with NaN for its velocities once they are set aside."""
        if self.velocities is None or (self.screen.has_second_source and not self.velocities.note):
            return reading
        were_believed, reading = not self.velocities.note, self.velocities.checked(reading, stamp)
        if were_believed and self.velocities.note:
            self.start_afresh()
        return reading

    def start_afresh(self) -> None:
        """The states so far were false."""
        self._forget_steps()
        self._track.lose_fix()
        self._sampled = None

    def _completed(self, reading: Array) -> Array | None:
        """The state, if the model is the best source of the velocities that were set aside."""
        expected = self.screen.expected
        return self.velocities.filled(reading, expected) if self.velocities and expected else None

    def _admit(self, reading: Array, stamp: float, now: float, in_control: bool) -> Array | None:
        """`reading`, less any jump of the encoders; or None if it is held back. NaN means not measured."""
        predictor, screen, reading = self._predictor, self.screen, self._with_true_velocities(reading, stamp)
        self._runtime.arrive(stamp, now)
        self._reading = predictor.scaled_state(reading)
        corrected = self._reading - screen.jump if screen.has_jump else self._reading
        believed = screen.admits(corrected, in_control, self.response.may_stick)
        self._alarm, screen.alarm = screen.alarm, None
        if believed:
            if self._stuck:
                places = self._stuck[1].sensors or slice(None)
                self._stuck = self._stuck if same_bits(self._uncarried[places], self._stuck[0][places]) else None
            return reading - screen.jump * predictor.scale[: predictor.states] if screen.has_jump else reading
        self._seen = None if np.isnan(reading).any() else self._whole(self._reading - screen.jump)
        return None

    def _believe(self, state: Array | None, stamp: float, now: float, roughness: Array | None) -> None:
        """The newest reading gave `state`, or none yet. `roughness` is the observer's."""
        self._is_rough, self._track.roughness = roughness is not None, roughness
        predictor, expected = self._predictor, self.screen.expected
        fix = self._seen = None if state is None else self._whole(predictor.scaled_state(state))
        if fix is None and expected and not predictor.rig.observed:  # a velocity is missing only for now
            known = self._reading - self.screen.jump
            fix = self._whole(np.where(np.isnan(known), expected.state[: len(known)], known))
        if fix is not None:
            self._runtime.seen[:] = fix
        self._runtime.believe(stamp, now, self.screen.unchanged)
        self._runtime.has_fix = fix is not None

    def _examine(self, state: Array, in_control: bool) -> bool:
        """The newest reading is a sample, with `state`. Returns whether that can still be used."""
        step = self._step()
        if step and self.screen.has_jump and self.screen.review_jump(step):
            self._sampled = None
            return False
        if in_control:
            self._isolate_faults(step)
        else:
            self._forget_steps()
            if self.safe_alone and self._knows_input and not self._is_rough:
                self.start.examine(state, step, self._acts, self._commanded)
            else:
                self.start.forget()
        return True

    def _forget_steps(self) -> None:
        for check in (self.response, self.swings, self._delays, self.friction):
            check.forget()

    def _isolate_faults(self, step: ObservedStep | None) -> None:
        """Feedback that comes late, or swings the rig up for any reason, ends at once for a rig that is safe alone."""
        contradicted, self.contradicted = self.contradicted, False
        self.friction.examine(step)
        alarm = self.response.examine(step, contradicted, self.friction.explains)
        if self.swings.examine(step, self.response.refuted, contradicted) and self.safe_alone:
            cause = self.response.suspect or causes.swinging(self._predictor.rig)
            alarm = alarm or Alarm(cause, is_fault=True, remedy=Remedy.NONE)
        delay = self._delays.examine(step, self.response.refuted, is_urgent=bool(alarm and alarm.is_fault))
        if delay and self.velocities and not self.velocities.note:  # a filtered velocity looks just the same
            self.velocities.suspect()
            if self.velocities.note:
                self.start_afresh()
                return
        self._alarm = self._explained(alarm, delay) or self._alarm

    def _explained(self, alarm: Alarm | None, delay: float | None) -> Alarm | None:
        """`alarm`, with the cause that the data show. So many samples of `delay` are a fault of their own."""
        if delay:
            self.diagnosis = causes.late_commands(delay * self._period)
            if alarm:
                alarm = replace(alarm, cause=self.diagnosis) if alarm.is_fault else alarm
            elif self.safe_alone:
                alarm = self._alarm or Alarm(self.diagnosis, is_fault=True, remedy=Remedy.GO_BLIND)
        elif alarm and alarm.is_fault and (lateness := self.lateness()):
            alarm = replace(alarm, cause=f"{lateness}. Until that is mended, it only seems that {alarm.cause}")
        if alarm and alarm.is_fault and self.velocities and self.velocities.note:
            alarm = replace(alarm, cause=f"{self.velocities.note}. With those, {alarm.cause}")
        return alarm

    def _whole(self, state: Array) -> Array:
        """A scaled `state`, with the forces of the lagging motors."""
        expected, track, predictor = self.screen.expected, self._track, self._predictor
        if expected is None:
            return predictor.point(state, track.acting_at(track.time))[: predictor.size]
        return np.concatenate([state, expected.state[len(state) :]]) if len(state) < predictor.size else state

    def _acting(self) -> tuple[Array, Array]:
        """The command in the newest step, and the doubt in it."""
        track, period, timing = self._track, self._period, self._predictor.rig.timing
        if not timing.changes:
            acting = track.acting_at(track.time - period / 2)
            return acting, LATE * np.abs(acting - track.acting_at(track.time - 1.5 * period))
        doubt = (timing.most_latency - timing.least_latency) / 2
        nearby = track.acting_between(track.time - (1 + LATE) * period - doubt, track.time + doubt)[1]
        return track.acting_between(track.time - period, track.time)[0], (LATE + doubt / period) * np.ptp(
            nearby, axis=0
        )

    def _step(self) -> ObservedStep | None:
        track, period, last = self._track, self._period, self._sampled
        self._sampled = None if self._seen is None else (self._uncarried, self._seen, track.time)
        if last is None or self._sampled is None or not 0 < track.time - last[2] <= _LONGEST_STEP * period:
            return None
        if last[2] < self._mistimed_until or self._is_rough:
            return None
        acting, mistimed = self._acting()
        return ObservedStep(
            before=last[1],
            acting=acting,
            mistimed=mistimed,
            after=self._sampled[1][: self._predictor.states],
            samples=(track.time - last[2]) / period,
            stood_still=same_bits(self._sampled[0], last[0]),
            unchanged=(self._sampled[0] == last[0]) & self.screen.judged_alone,
        )
