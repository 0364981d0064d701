"""What one sample says about the parameters."""

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.estimate import Estimate
from dampc_ros.model.rig import Rig

PAD = 1e-6  # rows move outward by this, so that a disturbance at its bound never reads as beyond it


class Evidence:
    """Turns physical samples into rows on the scaled θ, one for each facet of the disturbance set."""

    def __init__(self, rig: Rig) -> None:
        system, n = rig.system, rig.states
        self._rig = rig
        self._normals = system.disturbance.normals / system.scale[:n]
        self._offsets = system.disturbance.offsets + PAD
        self._remainder = system.disturbance.offsets - rig.disturbance.scaled(system.scale[:n]).offsets
        # One product with (x, u, x⁺) gives H_w (x⁺ − nominal prediction), and −H_w D_p(x, u) for each p.
        terms = np.zeros((len(self._offsets), len(system.dynamics), 2 * n + rig.inputs))
        terms[:, :, :-n] = -(system.disturbance.normals @ system.dynamics / system.scale).transpose(1, 0, 2)
        terms[:, 0, -n:] = self._normals
        self._shape, self._terms = terms.shape[:2], terms.reshape(-1, terms.shape[2])

    def rows(self, state: Array, command: Array, next_state: Array, slack: Array | None = None) -> tuple[Array, Array]:
        """(rows, bounds), with rows θ <= bounds for every θ that could have made the sample."""
        sample = np.concatenate([state, command, next_state])
        values = self._terms.dot(sample).reshape(self._shape)
        bounds = self._offsets - values[:, 0]
        if slack is not None:
            bounds += np.abs(self._normals).dot(slack)
        if self._rig.continuous:  # the error of linearising was bounded within the limits, and grows beyond
            scale = self._rig.system.scale
            bounds += max(np.abs(sample[: len(scale)] / scale).max() - 1, 0.0) * self._remainder
        return values[:, 1:], bounds

    def regression(self, rows: Array, bounds: Array) -> tuple[Array, Array]:
        """The sample as regressor θ ≈ residual, in units of the disturbance bound."""
        size = np.maximum(self._offsets, 0.01 * self._offsets.max())
        return rows / size[:, None], (bounds - self._offsets) / size

    def contradicts(self, rows: Array, bounds: Array, estimate: Estimate) -> bool:
        """Whether some row excludes the whole box of `estimate`."""
        rig = self._rig
        lower, upper = (estimate.lower - rig.middle) / rig.spread, (estimate.upper - rig.middle) / rig.spread
        return bool((np.minimum(rows * lower, rows * upper).sum(axis=1) > bounds).any())
