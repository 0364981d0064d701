"""Where a rig can rest, by its own equations. Physical units; a *point* is (x, u)."""

import functools

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.description import Description
from dampc_ros.model.system import System

_NUDGE = 1e-6  # of a limit, for the slopes
_MOST_STEPS = 20
_LEVELS = 20  # of an output, from the operating point to the farther limit
_BALANCED = 1e-6  # of a limit: the step that is still left to an equilibrium
_MOST_GROWTH = 0.002  # of a deviation in a sample, for an equilibrium that counts as stable


class Equilibria:
    """The points at which f(x, u, θ) + d = 0, where f is ẋ, or x⁺ − x for a discrete plant. A free state may run on.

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
        value = value + self._drift - (0.0 if rig.continuous else point[: rig.states])
        value[rig.signals.free] = 0.0
        return value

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
        if self.is_balanced(point) and rig.load(point) <= 1 + _BALANCED:
            return point[: rig.states]
        point[: rig.states] = near.clip(rig.lower[: rig.states], rig.upper[: rig.states])
        point[rig.signals.velocities] = 0.0
        return point[: rig.states] if self.is_balanced(point) else None

    def is_balanced(self, point: Array) -> bool:
        """Whether the rig rests at `point`, with the help of its friction."""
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


def rests_along(rig: Description, system: System) -> list[list[tuple[Array, Array]]]:
    """For each output of `system`, down and then up: its scaled levels, and the scaled (x, u) that rest there.

    They are those of the `middle` parameters, with the other outputs at zero. Each run begins at the operating point,
    and ends with the first rest that is at a limit, or else with the last that is found.
    """
    outputs = (system.output / system.output_scale[:, None])[:, : rig.states]
    found = _rests_along(rig, tuple(map(tuple, outputs.tolist())))
    commands = np.tile(np.arange(rig.inputs), (len(system.scale) - rig.discretization.plant.states) // rig.inputs)
    entries = np.concatenate([np.arange(rig.states), rig.states + rig.physics.lagging, rig.states + commands])
    return [[(levels, points[:, entries]) for levels, points in sides] for sides in found]


def passes(system: System, points: Array) -> list[int]:
    """Of a run of rests, that which takes most of an input, if it is on the way to others: an arm at the horizontal."""
    loads = (points @ system.limits[system.on_input_alone].T).max(axis=1)
    return [int(loads.argmax())] if loads.max() > 1.01 * max(loads[0], loads[-1]) else []


@functools.lru_cache(maxsize=16)
def _rests_along(rig: Description, outputs: tuple[tuple[float, ...], ...]) -> list[list[tuple[Array, Array]]]:
    kept, equilibria = np.pad(np.array(outputs), ((0, 0), (0, rig.inputs))), Equilibria(rig, rig.middle)

    def run(direction: Array) -> tuple[Array, Array]:
        points = [rig.center]
        while len(points) <= _LEVELS and rig.load(points[-1]) < 1 - _BALANCED:
            point = equilibria.nearest(points[-1] + direction * rig.scale / _LEVELS, kept / rig.scale)
            if not (equilibria.is_balanced(point) or rig.load(point) >= 1 - _BALANCED):
                break
            points.append(point)
        return np.arange(len(points)) / _LEVELS, (np.array(points) - rig.center) / rig.scale

    runs = [[run(side * direction) for side in (-1, 1)] for direction in np.linalg.pinv(kept).T]
    return [[(-down[0], down[1]), up] for down, up in runs]
