"""Each parameter's effect on a step, as a few channels: a signal that drives it, and a direction that it pushes in."""

import functools
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.system import System

_FAINT = 0.01  # of the disturbance. A channel that can do no more is not worth two rows of each stage


@dataclass(frozen=True, eq=False)
class Channels:
    """terms[1 + p] (x, u, 1) = Σ directions[:, g] · signals[g] (x, u, 1) over the channels g of p, ± faint[p]."""

    directions: Array  # (n, channels)
    signals: Array  # (channels, n + m + 1), each of unit 1-norm
    owners: np.ndarray  # (channels,): the parameter of each
    faint: Array  # (p, n): the most that is left, within the limits


@functools.lru_cache(maxsize=16)
def channels_of(system: System) -> Channels:
    """From the singular vectors of each term, with the states measured against their disturbance."""
    noise, parameters = system.noise, system.terms[1:]
    weight = np.maximum(noise, 1e-3 * noise.max() + 1e-9)
    directions, signals, owners, faint = [], [], [], np.zeros((len(parameters), system.states))
    for owner, term in enumerate(parameters):
        left, values, right = np.linalg.svd(term / weight[:, None], full_matrices=False)
        for effect, signal in zip((left * values).T, right, strict=True):
            size = np.abs(signal).sum()
            if np.abs(effect).max() * size > _FAINT:
                directions.append(weight * effect * size)
                signals.append(signal / size)
                owners.append(owner)
            else:
                faint[owner] += weight * np.abs(effect) * size
    count = len(owners)
    return Channels(
        directions=np.array(directions).reshape(count, system.states).T,
        signals=np.array(signals).reshape(count, system.terms.shape[2]),
        owners=np.array(owners, dtype=int),
        faint=faint,
    )
