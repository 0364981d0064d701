"""What an experiment knows of a rig that has yet to be calibrated: the model of the guesses, and a filter on it."""

from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.model.regulator import kalman_gain

_READING_VARIANCE = 1e-3  # beside 1 for each equation: the sensors are trusted far more than the rough model
_AT_A_LIMIT = 1.001


def rough_model(rig: Description) -> Array:
    """The scaled [A B] of the guesses, with the commands that wait as more states. It has no load or lag."""
    n, m, waiting = rig.states, rig.inputs, rig.controller.input_delay * rig.inputs
    model = np.zeros((n + waiting, n + waiting + m))
    model[:n, : n + m] = rig.discrete(rig.rough_guess) * rig.scale / rig.scale[:n, None]
    model[n:, n + m :] = np.eye(waiting)
    return model


class HiddenStates:
    """Guesses the states that have no sensor, with a Kalman filter on the rough model. Nothing bounds its error."""

    def __init__(self, rig: Description, model: Array) -> None:
        n = rig.states
        self._rig, self._step, self._read = rig, model[:n, : n + rig.inputs], rig.signals.readable
        self._state = np.zeros(n)  # scaled, and measured from `_start`
        self._start: Array | None = None  # the (x, u) at which the rig is taken to have rested

    @cached_property
    def _gain(self) -> Array:
        n, read = len(self._state), self._read
        return kalman_gain(self._step[:, :n], np.eye(n)[read], np.eye(n), _READING_VARIANCE * np.eye(len(read)))

    def completed(self, state: Array) -> Array:
        rig, n, read = self._rig, len(state), self._read
        if len(read) == n:
            return state
        if self._start is None:
            hidden = np.setdiff1d(np.arange(n), read)
            self._start = self._at_rest(state, hidden)
            if rig.load(self._start) > _AT_A_LIMIT:  # it cannot have been idle, as a hovering propeller is not
                self._start = self._at_rest(state, np.append(hidden, np.arange(n, len(rig.scale))))
                self._start[hidden] = self._start.clip(
                    *(rig.center + (each - rig.center) / 2 for each in (rig.lower, rig.upper))
                )[hidden]
        self._state += self._gain @ ((state - self._start[:n]) / rig.scale[:n] - self._state)[read]
        whole = np.where(np.isnan(state), self._start[:n] + self._state * rig.scale[:n], state)
        if len(rig.signals.terms):
            whole = np.where(np.isnan(state), rig.equations.with_terms(whole, rig.rough_guess), state)
        return whole

    def _at_rest(self, state: Array, hidden: np.ndarray) -> Array:
        """`state` and the idle input, but with the `hidden` entries where the rig would rest."""
        rig, n = self._rig, len(state)
        matrices = rig.physics.matrices(rig.rough_guess)
        balance = rig.balance(matrices) / rig.scale[:n, None]
        point = np.concatenate([state, rig.idle_input, (1.0,)])
        point[hidden] = rig.center[hidden]
        moves = np.linalg.lstsq(balance[:, hidden] * rig.scale[hidden], -balance @ point, rcond=1e-9)[0]
        point[hidden] += moves * rig.scale[hidden]
        return point[:-1]

    def advance(self, acting: Array) -> None:
        """`acting` is the physical command that drives the rig until the next sample."""
        if self._start is not None:
            n = self._rig.states
            self._state = self._step @ np.append(self._state, (acting - self._start[n:]) / self._rig.scale[n:])
