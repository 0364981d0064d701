"""Each mass's force balance over a few samples, from which the errors of the velocities cancel. Scaled units.

One step of an estimated state is blurred by the estimate's error. Weighted so that only positions are left,
a few steps together show the unknown force itself, which is a much finer test of the parameters.
"""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.between_samples import responses
from dampc_ros.model.system import System

_SHAPES = ((0.5, 0.5), (0.25, 0.5, 0.25), (0.1, 0.25, 0.3, 0.25, 0.1))  # of the weights on a velocity
STEPS = 1 + max(map(len, _SHAPES))


@dataclass(frozen=True)
class ForceWindows:
    """For the true parameters, |Σ_k weights[k] (x⁺ − prediction)_k| <= sensing + by_force · pushes."""

    weights: Array  # (windows, STEPS, n): oldest step first
    lengths: np.ndarray  # (windows,): how many of the newest steps each one needs
    masses: np.ndarray  # (windows,): whose balance it is
    sensing: Array  # (windows,): what the errors of the state can add
    by_force: Array  # (windows, n): what a force adds that moves the rate of each state by up to 1

    @classmethod
    def of(cls, system: System, rates: Array, seconds: float, state_error: Array) -> "ForceWindows":
        """`rates` is the nominal continuous model, and `state_error` (n,) is for the chain's own states."""
        n = len(state_error)
        transition = system.dynamics[0, :n, :n]
        cases = [(shape, mass) for shape in _SHAPES for mass in range(n // 2)]
        # One step of zeros on either side. The error of the state between two steps counts before − Aᵀ after.
        padded = np.zeros((len(cases), STEPS + 2, n))
        for weights, (shape, mass) in zip(padded, cases, strict=True):
            weights[-2 - len(shape) : -2, 2 * mass + 1] = shape
        left_on_velocities = padded[:, :-1, 1::2] - padded[:, 1:, 1::2] @ transition[1::2, 1::2]
        padded[:, 1:, 0::2] = left_on_velocities @ np.linalg.pinv(transition[0::2, 1::2])
        weights = padded[:, 1:-1]
        exposure = np.abs(padded[:, :-1] - padded[:, 1:] @ transition).sum(axis=1)
        exposure += np.abs(weights[:, None] @ system.dynamics[1:, :n, :n]).sum(axis=(1, 2))
        remaining = responses(rates, seconds)[1][:, :n, :n]
        return cls(
            weights=weights,
            lengths=np.array([len(shape) + 1 for shape, _ in cases]),
            masses=np.array([mass for _, mass in cases]),
            sensing=exposure @ state_error,
            by_force=np.abs(weights[:, None] @ remaining).mean(axis=1).sum(axis=1) * seconds,
        )
