"""Before control begins: whether the rig, under the safe command, does what its model says.

An encoder whose zero is off shows here and nowhere else, as under control it looks like a constant force.
"""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.feedback.prediction import Predictor
from dampc_ros.identify.evidence import Evidence
from dampc_ros.supervise.monitor import causes
from dampc_ros.supervise.monitor.step import ObservedStep

_SOUND_STEPS = 4  # in a row, after one that was not
_MOTORS_SETTLE = 10  # samples


class StartCheck:
    """For a rig that is safe under the safe command; any other cannot wait. Call `examine` at each sample."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, self._rig, self._safe_command = predictor, predictor.rig, predictor.rig.idle_input
        self._evidence = Evidence(predictor.estimation)
        self._rest: tuple[Array, bool] = np.zeros(0), True  # the last state asked about, and the answer
        self.forget()

    def forget(self) -> None:
        self.objection = ""  # to starting at the newest sample
        self._cause, self._owed = "", 0

    def examine(self, state: Array, step: ObservedStep | None, safe_command: Array, commanded: bool) -> None:
        """`commanded` says that `safe_command` has been sent. Until then a driver may well hold its rig."""
        if safe_command is not self._safe_command:
            self._safe_command, self._rest = safe_command, (np.zeros(0), True)
        if step is None:
            passes = self.objection == causes.UNWATCHED or self._can_rest(state) or self._cannot_wait(state)
            self.objection = self._cause if self._owed else "" if passes else causes.UNWATCHED
            return
        if cause := self._flaw(state, step):
            self._cause, self._owed = self._cause or cause, _SOUND_STEPS if commanded else 1
        else:
            self._owed = max(self._owed - 1, 0)
        self.objection = self._cause = self._cause if self._owed else ""

    def _flaw(self, state: Array, step: ObservedStep) -> str:
        predictor, rig = self._predictor, self._rig
        change = np.abs(step.after - step.before[: rig.states])
        if step.stood_still or (
            rig.observed and (change <= predictor.estimation.state_error)[rig.signals.measured].all()
        ):
            fits = self._can_rest(state if step.stood_still and not rig.observed else self._stopped(state))
        else:
            fits = bool(step.misfits(predictor).max() <= 1)
        if fits:
            return ""
        if (np.abs(step.after) > 3 * predictor.noise)[rig.signals.velocities].any():
            return causes.unexplained(rig)
        return causes.cannot_rest(rig, state, self._resting_place(state))

    def _stopped(self, state: Array) -> Array:
        """`state` without the noise of its estimated velocities."""
        stopped = state.copy()
        stopped[self._rig.signals.velocities] = 0.0
        return stopped

    def _can_rest(self, state: Array) -> bool:
        """Under the safe command, or under none, as the driver may not be taking commands yet."""
        if not np.array_equal(state, self._rest[0]):
            commands = (self._safe_command, 0 * self._safe_command)[: 1 + self._safe_command.any()]
            self._rest = state, any(self._balances(state, command) for command in commands)
        return self._rest[1]

    def _balances(self, state: Array, command: Array) -> bool:
        """For some parameter in the ranges. Repeating the step brings in the finer test of the force balance."""
        rig = self._rig
        self._evidence.interrupt()
        for _ in range(self._evidence.longest + (self._evidence.longest > 1) + _MOTORS_SETTLE * rig.physics.lag.any()):
            self._evidence.add(state, command, state)
            rows = self._evidence.rows()
        return not self._evidence.contradicts(*rows, rig.prior)

    def _cannot_wait(self, state: Array) -> bool:
        """Whether the rig is moving so that two more samples under the safe command would take it near a limit."""
        predictor, rig = self._predictor, self._rig
        scaled = predictor.scaled_state(state)
        if rig.signals.joints and (np.abs(scaled) <= predictor.noise)[rig.signals.velocities].all():
            return False
        later = predictor.all_later(self._point(state)[None], 2 * rig.sample_time)[0]
        return bool(rig.load(np.append(predictor.physical_state(later), self._safe_command)) > 0.9)

    def _resting_place(self, state: Array) -> Array:
        """The equilibrium under the safe command that is nearest `state`, for the middle of the ranges."""
        predictor, point = self._predictor, self._point(state)
        size = predictor.size
        drift = predictor.nominal @ point - point[:size]
        return predictor.physical_state(
            point[:size] + np.linalg.lstsq(np.eye(size) - predictor.nominal[:, :size], drift, rcond=1e-9)[0]
        )

    def _point(self, state: Array) -> Array:
        predictor = self._predictor
        return predictor.point(predictor.scaled_state(state), predictor.scaled_input(self._safe_command))
