"""Tells a real push from a false reading. Scaled units; an *innovation* is a reading less what was expected.

A force changes velocities, and a position only follows its velocity. A false reading need not keep to that.
"""

from dataclasses import replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.dead_reckoning import DeadReckoning, Fix, Held
from dampc_ros.feedback.prediction import Predictor
from dampc_ros.feedback.residual import Expectation
from dampc_ros.supervise.monitor import causes

_FARTHEST = 4.0  # times its limit: no push makes a velocity, or any state of a state-space rig, larger
_AFTER_A_PUSH = 3.0  # samples in which more of it is believed at once
_MOST_IMPOSSIBLE = 1  # readings since the last good one. Among more, two may fit a push by chance


class ImpactCheck:
    """Tells a real impact from a false reading. It is offered each reading that does not fit."""

    def __init__(self, predictor: Predictor, track: DeadReckoning) -> None:
        self._predictor, self._track, self._rig = predictor, track, predictor.rig
        self._last: Held | None = None  # of the newest push
        self.forget_candidates()

    def forget_candidates(self) -> None:
        """A reading has been believed."""
        self._candidate: Held | None = None
        self.impossible = 0  # readings since then that no force explains

    def explain(self, new: Held) -> bool:
        """Whether `new` is to be believed: it confirms the one before as a push, or is more of a known one."""
        predictor, candidate = self._predictor, self._candidate
        if causes.is_wrap(self._rig, new.innovation * predictor.scale[: self._rig.states]):
            return False
        if self.impossible <= _MOST_IMPOSSIBLE and candidate and self._confirms(candidate, new):
            self._last = replace(candidate, time=new.time)
            return True
        if not _is_possible(predictor, new.innovation, new.expected):
            self.impossible += 1
            return False
        if self._continues(new):
            self._last = new
            return True
        self._candidate = new
        return False

    def _continues(self, new: Held) -> bool:
        last = self._last
        if last is None or self.impossible or new.time - last.time > _AFTER_A_PUSH * self._rig.sample_time:
            return False
        checks_itself = bool(self._rig.signals.joints) and not np.isnan(new.reading).any()  # by its velocities
        return checks_itself or _is_alike(last.innovation, new.innovation)

    def _confirms(self, held: Held, new: Held) -> bool:
        """Whether a force can have taken the rig through both readings."""
        predictor, n = self._predictor, self._rig.states
        if new.time <= held.time:
            return False
        onward = self._track.expect(Fix(_filled(held), held.time))
        innovation = new.reading - onward.state[:n]
        if not _is_possible(predictor, np.where(np.isnan(held.reading), np.nan, innovation), onward):
            return False
        if np.isnan(held.reading).any() or np.isnan(new.reading).any():
            return _keeps_growing(held, new, self._rig.signals.measured)
        if self._rig.signals.joints:
            return True
        # Any state of a state-space rig can be pushed. Only how it moves on from there tells that from an offset.
        as_offset = new.reading - held.innovation
        errors = np.abs([innovation, as_offset - new.expected.state[:n]]) / np.maximum(predictor.noise, 1e-6)
        if new.expected.fits(as_offset) and errors[0].max() > 2 * max(errors[1].max(), 1):
            return False
        return onward.fits(new.reading) or _is_alike(held.innovation, innovation)


def _filled(held: Held) -> Array:
    """The whole state that it shows, with what was expected where nothing is measured."""
    return held.expected.state + np.pad(
        np.nan_to_num(held.innovation), (0, len(held.expected.state) - len(held.reading))
    )


def _is_possible(predictor: Predictor, innovation: Array, expected: Expectation) -> bool:
    """Whether some force since the last fix explains `innovation`, which is NaN where nothing is measured."""
    n, signals = predictor.states, predictor.rig.signals
    reading = expected.state[:n] + innovation
    if not (np.abs(reading[signals.measured[~signals.reads_position]]) <= _FARTHEST).all():
        return False
    positions, velocities = signals.measured[signals.reads_position], signals.measured_velocities
    moved, faster, leeway = innovation[positions], innovation[velocities], expected.radius[positions]
    # A kick at the start of the interval moves a mass the farthest, for the velocity that is left at its end.
    matrix = predictor.matrix(expected.seconds)
    coasting = expected.seconds * predictor.scale[velocities] / predictor.scale[positions]
    kept = np.maximum(matrix[velocities, velocities], 0.05)
    farthest = 1.25 * np.maximum(coasting, np.abs(matrix[positions, velocities]) / kept)
    along = moved * np.where(faster < 0, -1, 1)
    follows = (-leeway - 0.2 * coasting * np.abs(faster) <= along) & (along <= leeway + farthest * np.abs(faster))
    measured = follows & (np.abs(reading[velocities]) <= _FARTHEST)
    return bool(np.where(np.isnan(faster), np.abs(moved) <= leeway + _FARTHEST * coasting, measured).all())


def _keeps_growing(earlier: Held, later: Held, measured: np.ndarray) -> bool:
    """Whether two innovations in position, both since the same fix, show a new velocity rather than a step."""
    first, second = earlier.innovation[measured], later.innovation[measured]
    return bool(
        second @ first >= (first @ first) * (1 + later.expected.seconds / max(earlier.expected.seconds, 1e-9)) / 2
    )


def _is_alike(first: Array, second: Array) -> bool:
    """Whether one lasting force could have made both innovations, each over a step of its own."""
    first, second = np.nan_to_num(first), np.nan_to_num(second)
    sizes = np.linalg.norm(first), np.linalg.norm(second)
    return bool(first @ second > 0.7 * sizes[0] * sizes[1] and 0.3 * sizes[0] < sizes[1] < 3 * sizes[0])
