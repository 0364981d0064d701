"""The uncertain plant in the scaled units that every computation uses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.sets import Polytope


@dataclass(frozen=True, eq=False)
class System:
    """x⁺ = [A(θ) B(θ)] (x, u) + w, with θ in [−1, 1]ᵖ, w in `disturbance` and `limits` (x, u) <= 1.

    States and inputs are divided by their limits, so a rig in millimetres is the same system.
    """

    dynamics: Array  # (1 + p, n, n + m): [A B] at θ = 0, then each parameter's [A_p B_p]
    output: Array  # (outputs, n), to physical outputs
    disturbance: Polytope
    limits: Array  # (rows, n + m): upper faces of (x, u), their lower faces, then the mixed rows
    scale: Array  # (n + m,): the physical value of a scaled 1

    @property
    def states(self) -> int:
        return int(self.dynamics.shape[1])

    @property
    def inputs(self) -> int:
        return int(self.dynamics.shape[2]) - self.states

    @property
    def outputs(self) -> int:
        return len(self.output)

    @property
    def parameters(self) -> int:
        return len(self.dynamics) - 1

    def at(self, theta: Array) -> Array:
        """[A(θ) B(θ)]."""
        return self.dynamics[0] + np.tensordot(theta, self.dynamics[1:], 1)

    def closed_loop(self, gain: Array) -> Array:
        """(1 + p, n, n): the terms of A(θ) + B(θ) K."""
        return self.dynamics @ np.vstack([np.eye(self.states), gain])

    @cached_property
    def noise(self) -> Array:
        """(n,): the largest size of each component of the disturbance."""
        lower, upper = self.disturbance.bounds
        return np.maximum(upper, -lower)

    @cached_property
    def output_scale(self) -> Array:
        """(outputs,): the largest size of each output within the state limits."""
        return np.maximum(np.abs(self.output).sum(axis=1), 1e-300)

    def delayed(self, samples: int) -> "System":
        """The plant whose input acts `samples` late. Its state is x, then the waiting inputs, oldest first.

        That puts (x, acting input) first in the new state, so the old rows carry over unchanged.
        """
        if samples == 0:
            return self
        n, m = self.states, self.inputs
        waiting = samples * m
        size = n + waiting
        dynamics = np.zeros((len(self.dynamics), size, size + m))
        dynamics[:, :n, : n + m] = self.dynamics
        dynamics[0, n:, n + m :] = np.eye(waiting)
        faces = 2 * (n + m)
        upper, lower = np.abs(self.limits[:faces]).sum(axis=1).reshape(2, -1)
        upper, lower = (np.concatenate([side[:n], np.tile(side[n:], samples + 1)]) for side in (upper, lower))
        limits = np.vstack([np.diag(upper), -np.diag(lower), np.pad(self.limits[faces:], ((0, 0), (0, waiting)))])
        exact = np.eye(size)[n:]
        disturbance = Polytope(
            np.vstack([np.pad(self.disturbance.normals, ((0, 0), (0, waiting))), exact, -exact]),
            np.pad(self.disturbance.offsets, (0, 2 * waiting)),
        )
        scale = np.concatenate([self.scale[:n], np.tile(self.scale[n:], samples + 1)])
        return System(dynamics, np.pad(self.output, ((0, 0), (0, waiting))), disturbance, limits, scale)
