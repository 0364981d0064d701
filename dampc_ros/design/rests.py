"""Where a plant with curves rests. Scaled units."""

import functools

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.pushes import Pushes

LEVELS = np.linspace(-1, 1, 41)  # of an output
_ROUNDS = 60


@functools.lru_cache(maxsize=8)
def held_at_rest(pushes: Pushes, outputs: tuple[tuple[float, ...], ...]) -> Array:
    """(outputs, levels, held): the scheduled entries at θ = 0, with each output in turn at each of `LEVELS`.

    The linear model's slopes lie in the middle of the curves' own, so a fixed-point iteration on it converges.
    """
    assert pushes.curves is not None
    (rates, by_schedule), count = pushes.apart(pushes.rates), len(outputs)
    tracked = np.pad(np.array(outputs), ((0, 0), (0, rates.shape[1] - 1 - len(outputs[0]))))
    balancing = np.linalg.pinv(np.vstack([rates[:, :-1] * pushes.seconds, tracked]), 1e-9)
    wanted, held = LEVELS[:, None] * np.eye(count)[:, None], np.zeros((count, len(LEVELS), pushes.held))
    for _ in range(_ROUNDS):
        points = np.concatenate([-held @ by_schedule.T * pushes.seconds, wanted], axis=2) @ balancing.T
        held = pushes.curves.held(points[..., pushes.curves.places])
    return held
