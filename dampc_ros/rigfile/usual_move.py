"""A rig's usual move, and how a linear-quadratic regulator makes it. Scaled units."""

from typing import NamedTuple

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.regulator import lqr
from dampc_ros.model.system import System

_MOVE = 0.49  # of the farthest that the rig can rest within its limits
_SAMPLES = 200
_INPUT_PRICES = np.geomspace(1e-3, 1e3, 37)


def _outputs(system: System) -> Array:
    """From (x, u) to the scaled outputs."""
    return np.pad(system.output / system.output_scale[:, None], ((0, 0), (0, system.inputs)))


def usual_target(system: System) -> Array:
    """(n + m,): a point of rest, well on the way to the limits in every output."""
    n, outputs = system.states, _outputs(system)
    resting = np.vstack([system.dynamics[0] - np.eye(n, len(system.scale)), outputs])
    point = np.linalg.lstsq(resting, np.append(np.zeros(n), np.ones(len(outputs))), rcond=1e-9)[0]
    point = min(point, -point, key=lambda each: (system.limits @ each).max())
    return _MOVE * point / max((system.limits @ point).max(), 1e-9)


class RegulatedMove(NamedTuple):
    gain: Array  # (m, n)
    errors: Array  # (samples,): of the outputs, as shares of the move


def quickest_response(system: System) -> RegulatedMove:
    """From the origin to `usual_target`, by the quickest regulator that keeps the limits on the way."""
    n, target, dynamics = system.states, usual_target(system), system.dynamics[0]
    outputs = _outputs(system)[:, :n]
    for price in _INPUT_PRICES:
        gain = lqr(dynamics, outputs.T @ outputs + 1e-4 * np.eye(n), price * np.eye(system.inputs))
        feedback = np.vstack([np.eye(n), gain])
        deviations = [feedback @ -target[:n]]
        while len(deviations) < _SAMPLES:
            deviations.append(feedback @ (dynamics @ deviations[-1]))
        if ((deviations + target) @ system.limits.T).max() <= 1:
            break
    errors = np.abs(np.array(deviations)[:, :n] @ outputs.T).max(axis=1)
    return RegulatedMove(gain, errors / max(errors[0], 1e-300))
