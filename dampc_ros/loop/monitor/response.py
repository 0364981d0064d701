"""Whether the rig answers its commands: tells a dead amplifier, a reversed sign and a frozen sensor from a push.

Once the model is refuted, each *explanation* is tried on every step, until one step refutes it too. A push that the
controller holds off can look just like a dead amplifier. So an explanation that lasts is put to the test, by a small
*probe* against the commands so far. A push does not turn round with it, and control then goes on. If the motor is
reversed, the probe is a brake.
"""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.loop.monitor import causes
from dampc_ros.loop.monitor.causes import Alarm
from dampc_ros.loop.monitor.prediction import Predictor
from dampc_ros.loop.monitor.step import ObservedStep
from dampc_ros.rigfile.rig import Rig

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
class _Explanation:
    cause: str
    gains: Array  # (inputs,): on the commands
    signs: Array  # (states,): on the readings


@dataclass
class _Test:
    force: Array  # (inputs,), scaled
    samples: int = 0
    steps: int = 0  # that were seen under it

    def is_in(self, force: Array) -> bool:
        return bool(force @ self.force > 0.5 * self.force @ self.force)


def _explanations(rig: Rig) -> list[_Explanation]:
    inputs, states = np.ones(rig.inputs), np.ones(rig.states)
    motors = {"": inputs}
    if rig.inputs > 1:
        motors |= {f" on '{name}'": row for name, row in zip(rig.input_names, np.eye(rig.inputs), strict=True)}
    found = [_Explanation(causes.dead(which), 1 - row, states) for which, row in motors.items()]
    found += [_Explanation(causes.reversed_sign(which), 1 - 2 * row, states) for which, row in motors.items()]
    signals = rig.signals

    def reversing(*places: np.ndarray) -> Array:
        return np.where(np.isin(np.arange(rig.states), places), -1.0, 1.0)

    if len(signals.measured_joints) > 1:  # a single encoder cannot be told from the motor
        for joint in signals.measured_joints:
            signs = reversing(signals.positions[joint], signals.velocities[joint])
            found.append(_Explanation(causes.reversed_encoder(signals.joints[joint]), inputs, signs))
    if signals.joints and not rig.observed:
        for places in (signals.velocities, signals.positions):
            found.append(_Explanation(causes.REVERSED_VELOCITY, inputs, reversing(places)))
    return found


class ResponseCheck:
    """Call `examine` at each sample under control. While there is a `probe`, send that."""

    def __init__(self, predictor: Predictor, delay: int) -> None:
        rig, n = predictor.rig, predictor.states
        self._predictor, self._delay, self._explanations = predictor, delay, _explanations(rig)
        self._gains = np.array([each.gains for each in self._explanations])
        self._signs = np.array([each.signs for each in self._explanations])
        # What is scaled zero is the centre. Signs turn about the origin, and gains about no force.
        self._origin = predictor.scaled_state(rig.origin)
        self._no_force = predictor.scaled_input(np.zeros(rig.inputs))
        self._motors = slice(n, predictor.size)
        self._frozen = 0  # steps in a row in which the readings should have changed, and did not
        self._pushed = 0  # steps in a row in which they did change, and not as the model says
        self._is_slow = False  # the rig, at the last step
        self.forget()

    def forget(self) -> None:
        """End the episode, if there is one."""
        self._possible = np.ones(len(self._explanations), dtype=bool)
        self._proofs, self._misfits = np.zeros(len(self._possible)), np.zeros(len(self._possible))
        self._steps = self._sound = 0
        self._test: _Test | None = None

    @property
    def probe(self) -> Array | None:
        """In the user's units."""
        return None if self._test is None else self._test.force * self._predictor.scale[self._predictor.size :]

    @property
    def suspicion(self) -> str:
        """What the probe is to show."""
        return f"testing whether {self._explanations[self._best].cause}" if self._test else ""

    @property
    def may_stick(self) -> bool:
        """Whether the rig has slowed against a push. If the commands just balance that, friction makes it stand."""
        return self._is_slow and self._pushed >= _PUSHED_STEPS

    @property
    def _best(self) -> int:
        return int(np.where(self._possible, self._misfits, np.inf).argmin())

    def examine(self, step: ObservedStep | None) -> Alarm | None:
        """`step` ended at this sample; None if it was not seen."""
        step = step if step and abs(step.samples - 1) <= _MOST_JITTER else None
        shown = self._weigh(step) if step else False
        if self._frozen >= _FROZEN_STEPS:
            self._frozen = 0
            self.forget()
            return Alarm(causes.FROZEN, is_fault=False)
        if test := self._test:
            probed = step is not None and test.is_in(step.acting - self._no_force)
            if probed and shown:
                return Alarm(self._explanations[self._best].cause, is_fault=True)
            test.samples, test.steps = test.samples + 1, test.steps + probed
            if test.steps >= _PROBE_STEPS or test.samples >= _LONGEST_TEST + self._delay or not self._is_likely():
                self._possible[:], self._test = False, None
        elif step and ((self._steps and self._is_likely()) or self._may_be_held()):
            self._test = _Test(self._probe_against(step))
        if not self._test and (self._sound >= _SOUND_STEPS or self._steps >= _LONGEST_EPISODE):
            self.forget()
        return None

    def _is_likely(self) -> bool:
        return bool(self._possible[self._best] and self._proofs[self._best] >= _PROOFS)

    def _may_be_held(self) -> bool:
        """A push that the commands just balance leaves a rig with friction standing, as if its sensor were frozen."""
        return self._is_slow and self._frozen == _FROZEN_STEPS - 1

    def _weigh(self, step: ObservedStep) -> bool:
        """Returns whether `step` refutes the model, and fits the best explanation."""
        refuted = bool(step.misfit(self._predictor) > 1)
        self._frozen = self._frozen + refuted if step.stood_still else 0
        self._pushed = self._pushed + (not step.stood_still) if refuted else 0
        speeds = step.after[self._predictor.rig.signals.velocities].tolist()
        self._is_slow = max(map(abs, speeds), default=_SLOW) < _SLOW
        if not refuted and not self._steps:
            return False
        misfits = self._misfit(step, self._gains, 0.0)
        if self._steps:
            self._possible &= misfits <= 1
        else:  # the trouble may have begun at any moment of this step
            self._possible &= self._misfit(step, (1 + self._gains) / 2, 0.5) <= 1
        self._proofs += refuted & (misfits <= 1)
        self._misfits += misfits
        self._steps, self._sound = self._steps + 1, 0 if refuted else self._sound + 1
        return refuted and self._is_likely()

    def _probe_against(self, step: ObservedStep) -> Array:
        """A force on each motor that is in question, just large enough to show."""
        predictor, gains = self._predictor, self._gains[self._best]
        hidden = step.allowed(predictor, predictor.point(step.before, self._no_force))
        sizes = _PROBE / (predictor.effect(np.eye(len(gains))) / hidden).max(axis=1).clip(1e-9)
        in_question = (gains != 1) | (gains == 1).all()
        return np.where(step.acting > self._no_force, -1, 1) * sizes.clip(max=_LARGEST_PROBE) * in_question

    def _misfit(self, step: ObservedStep, gains: Array, leeway: float) -> Array:
        """(explanations,), with these `gains`. They may be off by `leeway` of the way from the explanation's to 1."""
        predictor, n, origin, no_force = self._predictor, self._predictor.states, self._origin, self._no_force
        lagging = predictor.rig.physics.lagging
        force, motors = step.acting - no_force, step.before[self._motors] - no_force[lagging]
        points = np.column_stack(
            [
                origin + self._signs * (step.before[:n] - origin),
                no_force[lagging] + gains[:, lagging] * motors,
                no_force + gains * force,
                np.ones(len(gains)),
            ]
        )
        changes = np.abs(1 - self._gains)
        extra = predictor.effect((leeway * changes + _GAIN_TOLERANCE * (changes > 0)) * force)
        return step.errors(predictor, points, origin + self._signs * (step.after - origin), extra).max(axis=1)
