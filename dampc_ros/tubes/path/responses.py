"""How the loop answers its sources over a row of steps. Scaled units."""

import functools
from collections.abc import Sequence

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.tubes.path.step import Step


@functools.lru_cache(maxsize=4)
def response_sums(steps: tuple[Step, ...]) -> Array:
    """(steps · families, (steps + 1) · basis): the most that each family of each step adds by each time, at size 1."""
    basis, by_family = steps[0].closed.basis, steps[0].by_family
    # One family at a time, as the responses to all of them would not fit in the processor's cache.
    families = [(place, np.flatnonzero(own), own[own > 0]) for place, own in enumerate(by_family) if own.any()]
    size, repeats = len(basis), 0
    sums, rows = np.zeros((len(steps), len(by_family), (len(steps) + 1) * size)), np.tile(basis.T, len(steps))
    for index, step in reversed(list(enumerate(steps))):
        later, own = rows[:, index * size :], sums[index, :, (index + 1) * size :]  # as this step ends, and after
        # For as long as the same step follows, the responses are the next one's.
        if repeats := (repeats + 1) * (steps[index + 1 : index + 2] == (step,)):
            own[:, : repeats * size] = sums[index + 1, :, (index + 2) * size :][:, : repeats * size]
        for place, members, ones in families:
            added = step.sources[members] @ later[:, repeats * size :]
            np.matmul(ones, np.abs(added, out=added), out=own[place, repeats * size :])
        later[:] = step.transition.T @ later
    return sums.reshape(-1, sums.shape[2])


@functools.lru_cache(maxsize=4)
def final_responses(steps: tuple[Step, ...]) -> Array:
    """(steps, sources, ξ): what a unit of each source has added by the end of the last step."""
    ends, onward = np.empty((len(steps), *steps[0].sources.shape)), np.eye(len(steps[0].transition))
    for step, end in zip(steps[::-1], ends[::-1], strict=True):
        np.matmul(step.sources, onward, out=end)
        onward = step.transition.T @ onward
    return ends


def followed(steps: Sequence[Step], first: Array, added: Array) -> Array:
    """(steps + 1, ξ, ...): the loop's state from `first` on, with `added`[j] in step j."""
    states = np.empty((len(steps) + 1, *first.shape))
    states[0] = first
    for index, step in enumerate(steps):
        states[index + 1] = step.transition.dot(states[index]) + added[index]
    return states


def free_responses(steps: Sequence[Step], generators: Array) -> tuple[Array, Array]:
    """From the zonotope of the (ξ, any) `generators`: the (steps + 1, basis) radii, and the last generators."""
    basis, ones = steps[0].closed.basis, np.ones(generators.shape[1])
    radii = [np.abs(basis @ generators) @ ones]
    for step in steps:
        generators = step.transition @ generators
        radii.append(np.abs(basis @ generators) @ ones)
    return np.array(radii), generators
