"""The model around the middle of a parameter box, which is the more exact the smaller the box is. Scaled units."""

import functools
from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.system import System

_STEPS = 32  # of its grid, at the least, across a rounded box
_FINEST = 2.0**-24

Box = tuple[tuple[float, ...], tuple[float, ...]]  # the centre and the radius of each parameter


def rounded_box(center: Array, radius: Array) -> Box:
    """A slightly larger box, on a grid, so that what is worked out for it serves until the set has really shrunk.

    The grid's step is a power of two, so a box inside another is still inside it once both are rounded.
    """
    step = np.maximum(2.0 ** np.floor(np.log2(np.maximum(2 * radius, _FINEST) / _STEPS)), _FINEST)
    lower = np.maximum(np.floor((center - radius) / step) * step, -1.0)
    upper = np.maximum(np.minimum(np.ceil((center + radius) / step) * step, 1.0), lower)
    return tuple(((upper + lower) / 2).tolist()), tuple(((upper - lower) / 2).tolist())


@dataclass(frozen=True, eq=False)
class LocalModel:
    """x⁺ = (nominal + Σ δ_p terms[1 + p] + E) (x, u, 1) + w, with |δ| <= radius, |E| <= spread and |w| <= noise."""

    center: Array  # (p,)
    radius: Array  # (p,)
    nominal: Array  # (n, n + m + 1): the true step at the centre
    correction: Array  # the same, less what the affine terms give there
    spread: Array  # (n, n + m + 1)
    noise: Array  # (n,)


@functools.lru_cache(maxsize=64)
def local_model(system: System, box: Box) -> LocalModel:
    center, radius = np.array(box[0]), np.array(box[1])
    affine = system.terms[0] + np.tensordot(center, system.terms[1:], 1)
    correction, spread, noise = np.zeros_like(affine), np.zeros_like(affine), system.noise.copy()
    if remainder := system.remainder:
        own, states = slice(len(remainder.products)), slice(remainder.states)  # hidden parameters have none
        correction[states, system.places] = remainder.at(center[own])
        spread[states, system.places] = remainder.spread(center[own], radius[own])
        noise[states] = np.maximum(noise[states] - remainder.largest, 0.0)
    return LocalModel(center, radius, affine + correction, correction, spread, noise)


@dataclass(frozen=True, eq=False)
class Tangent:
    """The remainder of the plant's own states is (terms[0] + Σ θ_p terms[1 + p] + E) (x, u, 1), with |E| <= rest."""

    terms: Array  # (1 + p, states, n + m + 1), for the parameters that are not hidden
    rest: Array  # (states, n + m + 1)
    size: Array  # the same: the most that the whole can be


@functools.lru_cache(maxsize=16)
def tangent(system: System, box: Box) -> Tangent:
    """For θ in `box`. The system must have a remainder."""
    remainder = system.remainder
    assert remainder is not None
    center, radius = (np.array(part[: len(remainder.products)]) for part in box)
    value, slopes = remainder.at(center), remainder.slopes(center)
    placed = np.eye(system.terms.shape[2])[system.places]
    return Tangent(
        terms=np.concatenate([[value - np.tensordot(center, slopes, 1)], slopes]) @ placed,
        rest=remainder.curvature(center, radius) @ placed,
        size=(np.abs(value) + remainder.spread(center, radius)) @ placed,
    )
