"""Whether the rig answers its commands: tells a dead amplifier, a reversed sign and a frozen sensor from a push.

Once the model is refuted, each *explanation* is tried on every step, until one step refutes it too. A push seldom
mimics one for long, but a slow one that the controller holds off does look like a dead amplifier. So an explanation
that lasts is first put to the test, under the safe command: a push then shows itself, and control goes on.
"""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.loop.distrust import causes
from dampc_ros.loop.distrust.causes import Alarm
from dampc_ros.loop.distrust.step import Step
from dampc_ros.model.prediction import Predictor
from dampc_ros.model.rig import Rig

_MOST_JITTER = 0.3  # of a sample
_GAIN_TOLERANCE = 0.25  # a dead or reversed motor is not exactly that
_SOUND_STEPS = 3  # in a row, which end an episode
_LONGEST_EPISODE = 12  # steps, after which every explanation gets another chance
_TEST_STEPS = 2  # under the safe command
_LONGEST_TEST = 6  # samples, beyond the input's delay
_FROZEN_STEPS = 3


@dataclass(frozen=True)
class _Explanation:
    cause: str
    gains: Array  # (inputs,): on the commands
    signs: Array  # (states,): on the readings
    proofs: int  # steps that must fit it and refute the model. A wrong sign does more harm with each


def _explanations(rig: Rig) -> list[_Explanation]:
    inputs, states = np.ones(rig.inputs), np.ones(rig.states)
    motors = {"": inputs}
    if rig.inputs > 1:
        motors |= {f" on '{name}'": row for name, row in zip(rig.input_names, np.eye(rig.inputs), strict=True)}
    found = [_Explanation(causes.dead(which), 1 - row, states, 3) for which, row in motors.items()]
    found += [_Explanation(causes.reversed_sign(which), 1 - 2 * row, states, 2) for which, row in motors.items()]
    if len(rig.masses) > 1:  # a single mass's encoder cannot be told from its motor
        for joint, row in zip(rig.masses, np.eye(len(rig.masses)), strict=True):
            found.append(_Explanation(causes.reversed_encoder(joint), inputs, 1 - 2 * row.repeat(2), 2))
    if rig.masses and not rig.observed:
        for signs in ([1.0, -1.0], [-1.0, 1.0]):
            found.append(_Explanation(causes.REVERSED_VELOCITY, inputs, np.tile(signs, len(rig.masses)), 2))
    return found


class ResponseCheck:
    """Call `examine` at each sample under control. While it is `testing`, send the safe command."""

    def __init__(self, predictor: Predictor, delay: int) -> None:
        rig, n = predictor.rig, predictor.states
        self._predictor, self._delay, self._explanations = predictor, delay, _explanations(rig)
        self._gains = np.array([each.gains for each in self._explanations])
        self._signs = np.array([each.signs for each in self._explanations])
        self._needed = np.array([each.proofs for each in self._explanations])
        # What is scaled zero is the centre. Signs turn about the origin, and gains about no force.
        self._origin = predictor.scaled_state(rig.origin)
        self._no_force = predictor.scaled_input(np.zeros(rig.inputs))
        self._motors = slice(n, predictor.size)
        self.forget()

    def forget(self, troubled: bool = False) -> None:
        """End the episode, if there is one. The next is `troubled` if the model has not fitted in between."""
        self._troubled = troubled
        self.testing = ""  # the cause that is being put to the test
        self._possible = np.ones(len(self._explanations), dtype=bool)
        self._proofs, self._misfits = np.zeros(len(self._possible)), np.zeros(len(self._possible))
        self._steps = self._sound = self._frozen = self._tested = self._passed = 0

    def examine(self, step: Step | None, safe_command: Array) -> Alarm | None:
        """`step` ended at this sample; None if it was not seen."""
        if step is not None and abs(step.samples - 1) <= _MOST_JITTER:
            self._weigh(step, self._predictor.scaled_input(safe_command))
        if self._frozen >= _FROZEN_STEPS:
            return Alarm(causes.FROZEN, is_fault=False)
        best = int(np.where(self._possible, self._misfits, np.inf).argmin())
        if not self._possible[best] or self._proofs[best] < self._needed[best]:
            self.testing, self._tested, self._passed = "", 0, 0
            if self._sound >= _SOUND_STEPS or self._steps >= _LONGEST_EPISODE:
                self.forget(troubled=self._sound < _SOUND_STEPS)
            return None
        self.testing, self._tested = self._explanations[best].cause, self._tested + 1
        if self._passed < _TEST_STEPS and self._tested <= _LONGEST_TEST + self._delay:
            return None
        if self._troubled:  # a long push may just have ended. If not, the next episode is short, and decides
            self.forget()
            return None
        return Alarm(self.testing, is_fault=True)

    def _weigh(self, step: Step, safe_command: Array) -> None:
        refuted = bool(step.misfit(self._predictor) > 1)
        self._frozen = self._frozen + refuted if step.stood_still else 0
        if not refuted and not self._steps:
            self._troubled = False
            return
        misfits = self._misfit(step, self._gains, 0.0)
        if self._steps:
            self._possible &= misfits <= 1
        else:  # the trouble may have begun at any moment of this step
            self._possible &= self._misfit(step, (1 + self._gains) / 2, 0.5) <= 1
        self._proofs += refuted & (misfits <= 1)
        self._misfits += misfits
        self._steps, self._sound = self._steps + 1, 0 if refuted else self._sound + 1
        self._passed += bool(self.testing) and np.array_equal(step.acting, safe_command)

    def _misfit(self, step: Step, gains: Array, leeway: float) -> Array:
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
