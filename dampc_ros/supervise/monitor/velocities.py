"""Sets aside a driver's velocities that are not the rates of its positions: filtered, zero, or in other units.

Over each sample, the distance that a joint has moved is compared with the one that its velocity claims. The velocity
is at fault if one wrong factor, or one lag, explains what is missed, while the position runs on smoothly. Scaled units.
"""

import math
from collections import deque

import numpy as np

from dampc_ros.arrays import Array, slope
from dampc_ros.feedback.prediction import Predictor
from dampc_ros.feedback.residual import Expectation
from dampc_ros.supervise.monitor import causes

_INTERVALS = 6  # that are fitted
_SIGHTINGS = 3  # among those, in which more is missed than the disturbance explains. A false position gives two
_EXPLAINED = 0.9  # of the squares of what is missed
_EXPLAINED_IF_SUSPECT = 0.7  # the same, once the rig is seen to answer late
_FACTORS = (-0.5, 0.7, 1.4)  # a factor between the first two is too small, and one above the last too large
_LEAST_LAG = 0.3  # samples
_ROUGH_STAMPS = 0.3  # of a sample
_FASTEST = 1.5  # times the limit: a position that moves faster has leapt


def _beyond_a_push(missed: Array, gained: Array) -> Array:
    """A push at either end of an interval misses half of the velocity that it adds."""
    return np.abs(missed) - np.abs(gained) / 2


class VelocityCheck:
    """Give it every reading, before any is screened."""

    def __init__(self, predictor: Predictor) -> None:
        rig = self._rig = predictor.rig
        self._predictor, self._positions, self._velocities = predictor, rig.signals.positions, rig.signals.velocities
        self._stride = rig.sample_time * predictor.scale[self._velocities] / predictor.scale[self._positions]
        self._still = predictor.scaled_state(np.zeros(rig.states))[self._velocities]
        self._leeway = 1.5 * predictor.disturbance[self._positions]
        self._intervals: deque[Array] = deque(maxlen=_INTERVALS)  # (3, joints): moved, missed, and velocity gained
        self.forget()

    def forget(self) -> None:
        self.note = ""  # why the velocities are set aside, if they are
        self._readings: list[Array] = []  # since the interval began
        self._began = -math.inf
        self._by_force = np.zeros(len(self._velocities))  # the share of a steady force in the newest velocities
        self._intervals.clear()

    def checked(self, reading: Array, stamp: float) -> Array:
        """`reading`, with NaN for its velocities once they are set aside."""
        if not self.note and not math.isnan(reading[self._velocities[0]]):
            self._add(reading, stamp)
        if self.note:
            reading = reading.copy()
            reading[self._velocities] = np.nan
        return reading

    def filled(self, reading: Array, expected: Expectation) -> Array | None:
        """`reading` with velocities by the model, if the last one is too long ago for a slope.

        This is a deadbeat observer of each velocity and of a steady force, as a wrong parameter or friction gives.
        """
        predictor, positions, velocities = self._predictor, self._positions, self._velocities
        if not self.note or expected.seconds < self._rig.sample_time / 2:
            return None
        matrix, state = predictor.matrix(expected.seconds), predictor.scaled_state(reading)
        gain = matrix[velocities, velocities] / matrix[positions, velocities]
        correction = gain * (state - expected.state[: len(state)])[positions]
        # Without its share, a steady force would call for the same correction in each sample, and leave half as much.
        self._by_force = (correction + matrix[velocities, velocities] * self._by_force) / 2
        state[velocities] = expected.state[velocities] + correction + self._by_force
        return np.where(np.isnan(reading), predictor.physical_state(state), reading)

    def _add(self, reading: Array, stamp: float) -> None:
        samples = (stamp - self._began) / self._rig.sample_time
        self._readings.append(reading)
        if 0 < samples < 1 - _ROUGH_STAMPS / len(self._readings):
            return
        if 0 < samples < 1 + _ROUGH_STAMPS:
            self._judge(self._predictor.scaled_states(np.array(self._readings)), samples)
        self._readings, self._began = [reading], stamp

    def _judge(self, readings: Array, samples: float) -> None:
        moved = (readings[-1] - readings[0])[self._positions] / samples
        steps = np.diff(readings[:, self._positions], axis=0)
        if (np.abs(steps).sum(axis=0) > 2 * np.abs(moved) + len(steps) * self._leeway).any():
            self._intervals.clear()  # the positions leap to and fro, so they are no better
            return
        rates = (readings[:, self._velocities] - self._still) * self._stride
        missed = moved - (rates[1:] + rates[:-1]).sum(axis=0) / (2 * len(rates) - 2)
        self._intervals.append(np.array([moved, missed, gained := (rates[-1] - rates[0]) / samples]))
        if (_beyond_a_push(missed, gained) > self._leeway).any():
            self._review(_SIGHTINGS, _EXPLAINED)

    def suspect(self) -> None:
        """The rig seems to answer late, as it does with a filtered velocity. Less evidence will do now."""
        self._review(0, _EXPLAINED_IF_SUSPECT)

    def _review(self, sightings: int, share: float) -> None:
        """Set the velocities aside if the newest intervals show one to be false, with so many `sightings`."""
        for joint, place in enumerate(self._velocities if self._intervals else ()):
            if self._is_false(joint, sightings, share):
                self.note = causes.false_velocity(self._rig.state_names[place])

    def _is_false(self, joint: int, sightings: int, share: float) -> bool:
        """A velocity of the opposite sign is not set aside, as the position may be the one that is wrong."""
        moved, missed, gained = np.array(self._intervals)[:, :, joint].T
        runs_on = moved[1:] @ moved[:-1] > 0 and np.abs(moved).max() < _FASTEST * self._stride[joint]
        if not runs_on or (_beyond_a_push(missed, gained) > self._leeway[joint]).sum() < sightings:
            return False
        factor = 1 - slope(moved, missed, share)
        return _FACTORS[0] < factor < _FACTORS[1] or factor > _FACTORS[2] or slope(gained, missed, share) > _LEAST_LAG
