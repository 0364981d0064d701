"""Where a rig can rest, by its own equations. Physical units; a *point* is (x, u)."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description

_NUDGE = 1e-6  # of a limit, for the slopes
_MOST_STEPS = 20
_BALANCED = 1e-6  # of a limit: the step that is still left to an equilibrium
_MOST_GROWTH = 0.002  # of a deviation in a sample, for an equilibrium that counts as stable


class Equilibria:
    """The points at which f(x, u, θ) + d = 0, where f is ẋ, or x⁺ − x for a discrete plant.

    Args:
        rig: the plant, with its limits.
        parameters: (p,), θ.
        drift: (n,), d: what the true plant has beyond its model.
    """

    def __init__(self, rig: Description, parameters: Array, drift: Array | float = 0.0) -> None:
        self._rig, self._parameters, self._drift = rig, parameters, drift

    def imbalance(self, point: Array) -> Array:
        """(n,): f + d. Where the equations are undefined, it is that of the nearest point within the limits."""
        rig = self._rig
        value = rig.physics.right_hand_side(point, self._parameters)
        if not np.isfinite(value).all():
            value = rig.physics.right_hand_side(point.clip(rig.lower, rig.upper), self._parameters)
        return value + self._drift - (0.0 if rig.continuous else point[: rig.states])

    def _slopes(self, point: Array) -> Array:
        """(n, n + m): of `imbalance`, by each entry of `point` as a share of its limit."""
        rig, here = self._rig, self.imbalance(point)
        nudges = np.where(point > rig.center, -_NUDGE, _NUDGE)  # inwards, where the equations are defined
        moved = np.array([self.imbalance(each) for each in point + np.diag(nudges * rig.scale)])
        return np.nan_to_num((moved - here).T / nudges, posinf=0.0, neginf=0.0)

    def nearest(self, point: Array, kept: Array) -> Array:
        """The equilibrium near `point` that has the same `kept` @ `point`, for (rows, n + m) `kept`.

        It is found by Newton's method, and entries that change are held within their limits. If there is no
        such equilibrium, the result is only the point that comes closest to being one.
        """
        from scipy.linalg import null_space

        rig = self._rig
        directions = null_space(np.vstack([kept * rig.scale, 0 * point]))
        lower, upper = np.minimum(rig.lower, point), np.maximum(rig.upper, point)
        for _ in range(_MOST_STEPS):
            slopes = self._slopes(point)
            sizes = np.abs(slopes).max(axis=1) + 1e-300
            step = np.linalg.lstsq(slopes @ directions / sizes[:, None], -self.imbalance(point) / sizes, rcond=1e-7)[0]
            before, point = point, (point + rig.scale * (directions @ step)).clip(lower, upper)
            if np.abs((point - before) / rig.scale).max() < _BALANCED:
                break
        return point

    def with_outputs_of(self, state: Array) -> Array:
        """The equilibrium that has the outputs of the (n,) `state`, and an input as near zero as it can."""
        rig = self._rig
        return self.nearest(np.append(state, rig.idle_input), np.pad(rig.output, ((0, 0), (0, rig.inputs))))

    def under(self, command: Array, near: Array) -> Array | None:
        """The (n,) state within the limits in which the rig rests under `command`, or None if none is found.

        Dry friction may make up for a force. Of several such states, it is one that is close to `near`.
        """
        rig = self._rig
        point = self.nearest(np.append(near, command), np.eye(len(rig.scale))[rig.states :])
        if self._is_balanced(point) and rig.load(point) <= 1 + _BALANCED:
            return point[: rig.states]
        point[: rig.states] = near.clip(rig.lower[: rig.states], rig.upper[: rig.states])
        point[rig.signals.velocities] = 0.0
        return point[: rig.states] if self._is_balanced(point) else None

    def _is_balanced(self, point: Array) -> bool:
        rig, left = self._rig, self.imbalance(point)
        by_force = rig.physics.force_response(self._parameters)[:, rig.signals.velocities]
        if rig.friction.any():
            left = left - by_force @ np.linalg.lstsq(by_force, left, rcond=None)[0].clip(-rig.friction, rig.friction)
        return bool((np.abs(left) <= 10 * _BALANCED * np.abs(self._slopes(point)).max(axis=1)).all())

    def is_stable(self, point: Array) -> bool:
        """Whether the rig does not run away from this equilibrium under its constant input."""
        rig, n = self._rig, self._rig.states
        poles = np.linalg.eigvals(self._slopes(point)[:, :n] / rig.scale[:n, None])
        growth = poles.real * rig.sample_time if rig.continuous else np.abs(1 + poles) - 1
        return bool(growth.max() <= _MOST_GROWTH)
