"""How the loop answers its sources over a row of steps. Scaled units."""

import functools
from collections.abc import Sequence

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.tubes.path.step import Step


@functools.lru_cache(maxsize=4)
def response_sums(steps: tuple[Step, ...]) -> Array:
    """(steps + 1, steps · families, basis): the most that each family of each step adds by each time, at unit size."""
    basis, by_family = steps[0].closed.basis, steps[0].by_family
    used = np.flatnonzero(by_family.any(axis=1))
    # Each family's sources stand in one block, which is filled up with others of no weight.
    members = np.argsort(-by_family[used], axis=1, kind="stable")[:, : int(by_family.sum(axis=1).max())]
    weights = np.take_along_axis(by_family[used], members, axis=1)[:, None]
    sums, rows = np.zeros((len(steps) + 1, len(steps), len(by_family), len(basis))), np.tile(basis.T, len(steps))
    for index, step in reversed(list(enumerate(steps))):
        later = rows[:, index * len(basis) :]  # from ξ as this step ends to the basis then, and at each later time
        added = (step.sources[members.ravel()] @ later).reshape(*members.shape, -1)
        sizes = weights @ np.abs(added, out=added)
        sums[index + 1 :, index, used] = sizes.reshape(len(used), -1, len(basis)).swapaxes(0, 1)
        later[:] = step.transition.T @ later
    return sums.reshape(len(sums), -1, len(basis))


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
