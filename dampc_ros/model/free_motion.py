"""What a rig does once it is let go: its motion under a constant command, by its model. Physical units.

Dry friction is left out, as it only shortens that motion. This is a forecast, and no bound.
"""

import functools
from collections.abc import Callable

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description

_FORESIGHT = 256  # samples; a power of two
_NEAR = 0.8  # of the way from the middle of a state's range to its limit. The rest is for errors of the model
_SLACK = 0.01  # the same
_FAST = 0.1  # the same, for a velocity
_STAYS = 0.1  # the same: how far a rig may still move from a place in which it rests
_NO_LIMIT = 1e30
_RESTARTS = 4  # from the middle of the swing, in the search for that place


class FreeMotion:
    """For the `parameters` that were last set. A `state` is (n,), and a `command` (m,)."""

    def __init__(self, rig: Description, parameters: Array) -> None:
        n = rig.states
        self._rig, self.parameters = rig, parameters
        self._middle, self._half = (rig.upper + rig.lower)[:n] / 2, (rig.upper - rig.lower)[:n] / 2
        self._half[~rig.is_limited[:, :n].any(axis=0)] = _NO_LIMIT
        self._path = self._of_matrices() if rig.physics.is_linear else self._by_integration

    def would_overrun(self, state: Array, command: Array) -> bool:
        """Whether letting go at `state` may take the rig past a limit that it could be kept within.

        A rig with no `resting_place` passes one in any case. All that can be done for it is to slow it first.
        """
        peaks = self._shares(self.path(state, command)).max(axis=0)
        harmless = np.maximum(self._shares(state) + _SLACK, _NEAR)
        if (peaks <= harmless).all():
            return False
        if (place := self.resting_place(state, command)) is None:
            return self.is_fast(state)
        return bool((peaks > np.maximum(harmless, self._shares(place) + _SLACK)).any())

    def is_fast(self, state: Array) -> bool:
        rig, velocities = self._rig, self._rig.signals.velocities
        return bool((np.abs(state[velocities]) > _FAST * rig.scale[velocities]).any())

    def resting_place(self, state: Array, command: Array) -> Array | None:
        """Where the rig settles if it is let go at rest at the positions of `state`; None if not within its limits."""
        place = self._at_rest(state)
        for _ in range(_RESTARTS):
            place = self._at_rest(self.path(place, command)[_FORESIGHT // 2 :].mean(axis=0))
        stays = (np.abs(self.path(place, command) - place) <= _STAYS * self._half).all()
        return place if stays and self._shares(place).max() < 1 else None

    def path(self, state: Array, command: Array) -> Array:
        """(samples, n). A state that runs away, or leaves the domain of its equations, is put far beyond its limits."""
        with np.errstate(all="ignore"):
            far, path = 1e6 * self._half, self._path(state, command)
            return np.where(np.abs(path) < np.abs(self._middle) + far, path, self._middle + far)

    def _shares(self, states: Array) -> Array:
        return np.abs(states - self._middle) / self._half

    def _at_rest(self, state: Array) -> Array:
        state = state.copy()
        state[self._rig.signals.velocities] = 0.0
        return state

    def _of_matrices(self) -> Callable[[Array, Array], Array]:
        rig, n = self._rig, self._rig.states

        @functools.lru_cache(maxsize=1)
        def powers(parameters: tuple[float, ...]) -> Array:
            """Of the step from (x, u, 1) to the next."""
            matrices = rig.physics.matrices(np.array(parameters))
            step = np.eye(matrices.shape[1])
            step[:n] = rig.stepped(matrices, rig.sample_time)
            stack = step[None]
            while len(stack) < _FORESIGHT:
                stack = np.concatenate([stack, stack @ stack[-1]])
            return stack[:, :n]

        return lambda state, command: powers(tuple(self.parameters)) @ np.concatenate([state, command, (1.0,)])

    @functools.cached_property
    def _longest_step(self) -> float:
        from dampc_ros.model.equations.motion import longest_step

        return longest_step(self._rig.physics.matrices(self._rig.middle))

    def _by_integration(self, state: Array, command: Array) -> Array:
        from dampc_ros.model.equations.motion import Motion

        rig, no_forces = self._rig, np.zeros(len(self._rig.signals.forced))
        motion = Motion(rig.equations, self.parameters, 0 * command, 0 * rig.friction, self._longest_step)
        path = motion.path(np.append(state, command), command, no_forces, rig.sample_time, _FORESIGHT)
        return path.reshape(_FORESIGHT, -1, path.shape[1])[:, -1, : rig.states]
