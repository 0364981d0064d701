"""Whether the rig answers its commands: tells a dead amplifier, a reversed sign and a frozen sensor from a push.

Once the model is refuted, each *explanation* is tried on every step, until one step refutes it too. A push that the
controller holds off can look just like a dead amplifier. So an explanation that lasts is put to the test, by a small
*probe* against the commands so far. A push does not turn round with it, and control then goes on. If the motor is
reversed, the probe is a brake.
"""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.prediction import Predictor
from dampc_ros.model.description import Description
from dampc_ros.supervise.monitor import causes
from dampc_ros.supervise.monitor.causes import Alarm, Remedy
from dampc_ros.supervise.monitor.residuals import Alterations, StepResidual, residuals_for
from dampc_ros.supervise.monitor.step import ObservedStep

_MOST_JITTER = 0.3  # of a sample
_GAIN_TOLERANCE = 0.25  # a dead or reversed motor is not exactly that
_SOUND_STEPS = 3  # in a row, which end an episode
_LONGEST_EPISODE = 12  # steps, after which every explanation gets another chance
_PROOFS = 2  # steps that must fit an explanation and refute the model, before it is tested
_PROBE = 2.0  # times the least force that a step can show
_LARGEST_PROBE = 0.5  # of the input's range
_PROBE_STEPS = 3  # after which a probe that has shown nothing is given up
_LONGEST_TEST = 8  # samples, beyond the input's delay
_FROZEN_STEPS = 3
_PUSHED_STEPS = 3  # more than a sensor that freezes can fake
_SLOW = 0.1  # of the velocity limit


@dataclass(frozen=True)
class _Hypothesis:
    cause: str
    gains: Array  # (inputs,): on the commands
    signs: Array  # (states,): on the readings


@dataclass
class _Test:
    force: Array  # (inputs,), scaled
    explanation: int
    samples: int = 0
    steps: int = 0  # that were seen under it

    def is_in(self, force: Array) -> bool:
        return bool(force @ self.force > 0.5 * self.force @ self.force)


def _explanations(rig: Description) -> list[_Hypothesis]:
    inputs, states = np.ones(rig.inputs), np.ones(rig.states)
    motors = {"": inputs}
    if rig.inputs > 1:
        motors |= {f" on '{name}'": row for name, row in zip(rig.input_names, np.eye(rig.inputs), strict=True)}
    found = [_Hypothesis(causes.dead(rig, which), 1 - row, states) for which, row in motors.items()]
    found += [_Hypothesis(causes.reversed_sign(rig, which), 1 - 2 * row, states) for which, row in motors.items()]
    signals = rig.signals

    def reversing(*places: np.ndarray) -> Array:
        return np.where(np.isin(np.arange(rig.states), places), -1.0, 1.0)

    if len(signals.measured_joints) > 1:  # a single encoder cannot be told from the motor
        for joint in signals.measured_joints:
            signs = reversing(signals.positions[joint], signals.velocities[joint])
            found.append(_Hypothesis(causes.reversed_encoder(signals.joints[joint]), inputs, signs))
    if signals.joints and not rig.observed:
        for places in (signals.velocities, signals.positions):
            found.append(_Hypothesis(causes.REVERSED_VELOCITY, inputs, reversing(places)))
    return found


class _Isolation:
    """Fault isolation by one residual: which explanations it leaves standing, in the course of an episode."""

    def __init__(self, residual: StepResidual, explanations: list[_Hypothesis]) -> None:
        gains, signs = (np.array([getattr(each, name) for each in explanations]) for name in ("gains", "signs"))
        changes = np.abs(1 - gains)
        self.residual, self._cases = residual, Alterations(gains, _GAIN_TOLERANCE * (changes > 0), signs)
        # The trouble may have begun at any moment of an episode's first step.
        self._at_onset = Alterations((1 + gains) / 2, self._cases.tolerances + changes / 2, signs)
        self._unaltered = Alterations(np.ones_like(gains[:1]), np.zeros_like(gains[:1]), np.ones_like(signs[:1]))
        self.begin()

    def begin(self) -> None:
        self.possible = np.ones(len(self._cases.gains), dtype=bool)
        self._proofs, self._misfits = np.zeros((2, len(self.possible)))

    @property
    def best(self) -> int:
        return int(np.where(self.possible, self._misfits, np.inf).argmin())

    @property
    def is_likely(self) -> bool:
        return bool(self.possible[self.best] and self._proofs[self.best] >= _PROOFS)

    def weigh(self, steps: int) -> bool:
        """After so many `steps` of the episode. Returns whether they refute the model, and the best is likely."""
        residual = self.residual
        if not residual.is_ready or not self.possible.any():
            return False
        misfits, refuted = residual.misfits(self._cases), bool(residual.misfits(self._unaltered)[0] > 1)
        self.possible &= (misfits if steps > residual.steps else residual.misfits(self._at_onset)) <= 1
        self._proofs += refuted & (misfits <= 1)
        self._misfits += misfits
        return refuted and self.is_likely


class ResponseCheck:
    """Call `examine` at each sample under control. While there is a `probe`, send that."""

    def __init__(self, predictor: Predictor, delay: int, may_probe: bool) -> None:
        """A probe is a small input about zero, so it `may_probe` only if the rig can be left to such an input."""
        rig, self._may_probe = predictor.rig, may_probe
        self._predictor, self._delay, self._explanations = predictor, delay, _explanations(rig)
        self._isolations = [_Isolation(residual, self._explanations) for residual in residuals_for(predictor)]
        self._frozen = 0  # steps in a row in which the readings should have changed, and did not
        self._stuck = np.zeros(rig.states, dtype=bool)  # the sensors of which that is so
        self._pushed = 0  # steps in a row in which they did change, and not as the model says
        self._frozen_before = False  # they did not change in the last step
        self._is_slow = False  # the rig, at the last step
        self._may_rub = False  # more friction than the file's explains the newest steps
        self.refuted = False  # the model, by that step
        self.forget()

    def forget(self) -> None:
        """The next step does not follow the last."""
        for isolation in self._isolations:
            isolation.residual.add(None)
        self._end_episode()

    def _end_episode(self) -> None:
        for isolation in self._isolations:
            isolation.begin()
        self._steps = self._sound = 0
        self._test: _Test | None = None

    @property
    def probe(self) -> Array | None:
        """In the user's units."""
        return None if self._test is None else self._test.force * self._predictor.scale[self._predictor.size :]

    @property
    def suspicion(self) -> str:
        """What the probe is to show."""
        return f"testing whether {self.suspect}" if self._test else ""

    @property
    def suspect(self) -> str:
        """The explanation that is being put to the test, if any."""
        return self._explanations[self._test.explanation].cause if self._test else ""

    @property
    def may_stick(self) -> bool:
        """Whether the rig has slowed against a push. If the commands just balance that, friction makes it stand."""
        return self._is_slow and (self._pushed >= _PUSHED_STEPS or self._may_rub)

    @property
    def _leading(self) -> _Isolation:
        """The quickest that has a likely explanation, if any has."""
        return next((isolation for isolation in self._isolations if isolation.is_likely), self._isolations[0])

    @property
    def _best(self) -> _Hypothesis:
        return self._explanations[self._leading.best]

    def examine(self, step: ObservedStep | None, contradicted: bool, is_friction: bool) -> Alarm | None:
        """`step` ended at this sample; None if it was not seen. The one before may have `contradicted` the set.

        While it `is_friction` that explains the steps, a rig may stand under a small command, and under a probe too.
        """
        step = step if step and abs(step.samples - 1) <= _MOST_JITTER else None
        for isolation in self._isolations:
            isolation.residual.add(step)
        shown = self._weigh(step, contradicted) if step else []
        self._may_rub = is_friction
        if is_friction and not self._test and (self._is_slow or not (self._frozen and self._frozen_before)):
            self._frozen = 0
            self._end_episode()
            return None
        if self._frozen >= _FROZEN_STEPS:
            self._frozen = 0
            self._end_episode()
            alone = [] if self._frozen_before else np.flatnonzero(self._stuck).tolist()
            return Alarm(causes.frozen(self._predictor.rig, alone), False, Remedy.GO_BLIND, sensors=alone)
        if test := self._test:
            probed = step is not None and test.is_in(step.acting - self._predictor.no_force)
            test.samples, test.steps = test.samples + 1, test.steps + probed
            for isolation in shown if probed else ():
                if test.steps >= isolation.residual.steps:  # its verdict rests on the probe alone
                    return Alarm(self._explanations[isolation.best].cause, is_fault=True, remedy=Remedy.NONE)
            self._review(test)
        elif step and self._may_probe and ((self._steps and self._leading.is_likely) or self._may_be_held()):
            self._test = _Test(self._probe_against(step), self._leading.best)
        if not self._test and (self._sound >= _SOUND_STEPS or self._steps >= _LONGEST_EPISODE):
            self._end_episode()
        return None

    def _review(self, test: _Test) -> None:
        """Give up a probe that has shown nothing, or whose explanation no residual leaves standing.

        A faulty motor misleads the observer, so a single step may rule out what a balance of the readings still allows.
        """
        standing = [each for each in self._isolations if each.possible[test.explanation]]
        is_likely = self._leading.is_likely
        filling = (self._leading if is_likely or not standing else standing[0]).residual.steps - 1
        is_over = test.steps >= _PROBE_STEPS + filling or test.samples >= _LONGEST_TEST + filling + self._delay
        if is_over or not (is_likely or any(each.residual.steps > 1 for each in standing)):
            self._test = None
            for isolation in self._isolations:
                isolation.possible[:] = False

    def _may_be_held(self) -> bool:
        """A push that the commands just balance leaves a rig with friction standing, as if its sensor were frozen."""
        return self._is_slow and self._frozen == _FROZEN_STEPS - 1

    def _weigh(self, step: ObservedStep, contradicted: bool) -> list[_Isolation]:
        """Returns those in which `step` refutes the model, and the best explanation is likely."""
        misfits = step.misfits(self._predictor)
        self.refuted = refuted = bool(misfits.max() > 1)
        self._stuck = step.unchanged & ((misfits > 1) | (self._stuck & (self._frozen > 0)))
        if step.stood_still:
            self._frozen += refuted or (contradicted and self._frozen_before)
        else:
            self._frozen = self._frozen + bool((misfits[self._stuck] > 1).any()) if self._stuck.any() else 0
        self._frozen_before = step.stood_still
        self._pushed = self._pushed + (not step.stood_still) if refuted else 0
        speeds = step.after[self._predictor.rig.signals.velocities].tolist()
        self._is_slow = max(map(abs, speeds), default=_SLOW) < _SLOW
        if not refuted and not self._steps:
            return []
        self._steps, self._sound = self._steps + 1, 0 if refuted else self._sound + 1
        return [isolation for isolation in self._isolations if isolation.weigh(self._steps)]

    def _probe_against(self, step: ObservedStep) -> Array:
        """A force on each motor that is in question, just large enough to show."""
        predictor, gains = self._predictor, self._best.gains
        hidden = predictor.allowance(predictor.point(step.before, predictor.no_force))
        sizes = _PROBE / (predictor.effect(np.eye(len(gains))) / hidden).max(axis=1).clip(1e-9)
        in_question = (gains != 1) | (gains == 1).all()
        return np.where(step.acting > predictor.no_force, -1, 1) * sizes.clip(max=_LARGEST_PROBE) * in_question
