"""Tells whether more friction than the rig file's explains why the model is wrong. Scaled units.

Friction only ever takes energy out. Feedback that is stable without it stays so, and control can go on.
"""

import numpy as np

from dampc_ros.feedback.prediction import Predictor
from dampc_ros.supervise.monitor.step import ObservedStep

_MOST = 3.0  # times the file's friction
_CLEARLY_MORE = 1.3  # the same
_SIGHTINGS = 3  # steps in which a joint slid against more, with none between that friction cannot explain


class FrictionCheck:
    """Call `examine` at each sample under control."""

    def __init__(self, predictor: Predictor) -> None:
        rig = predictor.rig
        self._predictor, self._velocities, self._sightings = predictor, rig.signals.velocities, 0
        self._effect = np.zeros(len(self._velocities))  # of the file's friction, on each velocity in a step
        if rig.friction.any():
            parts = rig.discretization
            self._effect = np.abs(parts.effect_of(parts.friction_rates)[self._velocities].diagonal())

    @property
    def explains(self) -> bool:
        return self._sightings >= _SIGHTINGS

    def forget(self) -> None:
        self._sightings = 0

    def examine(self, step: ObservedStep | None) -> None:
        if step is None or not self._effect.any():
            return
        predictor, velocities = self._predictor, self._velocities
        point = predictor.point(step.before, step.acting)
        errors = step.error(predictor)[velocities]
        allowed = (predictor.allowance(point) + predictor.effect(step.mistimed))[velocities]
        ways = np.sign(step.after[velocities]) * (np.abs(step.after[velocities]) > predictor.noise[velocities])
        ways *= ways == np.sign(step.before[velocities])
        if (errors * ways > allowed).any() or (np.abs(errors) > allowed + (_MOST - 1) * self._effect).any():
            self._sightings = 0
        elif not step.stood_still:  # an observer runs on for a while after its sensor has frozen
            self._sightings += bool(((-errors * ways > _CLEARLY_MORE * self._effect) & (self._effect > 0)).any())
