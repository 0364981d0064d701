"""A plan: a tube of states, and the feedback policy that keeps the plant inside it."""

from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.compiled import compiled

ROUNDING = 1e-12  # all the tolerance that any safety test has


@compiled
def size_to_hold(normals: Array, state: Array, center: Array) -> float:
    """Of the smallest section about `center` that holds `state`."""
    return float(normals.dot(state - center).max())


@dataclass(frozen=True, eq=False)
class Plan:
    """Cross-sections {x : normals (x − centers[l]) <= sizes[l]} under u = inputs[l] + gain (x − centers[l]).

    Physical units. Section 0 is the sample that was planned from. The last section is invariant and holds
    for ever, unless the plan ends with a finite task.
    """

    centers: Array  # (sections, n): z
    inputs: Array  # (sections, m): the input at each centre
    sizes: Array  # (sections,): α, which bounds where the plant can be
    room: Array  # (sections,): larger α, from which the same policy is still safe
    nominal: Array  # (sections, n): x̂, where the estimate expects the plant
    gain: Array  # K
    normals: Array  # H
    invariant: bool = True

    def section(self, age: int) -> int | None:
        """The section that applies `age` samples after the plan was made."""
        last = len(self.sizes) - 1
        return age if age <= last else last if self.invariant else None

    def covering(self, state: Array, age: int) -> int | None:
        """The section for `age`, if the policy is safe from `state` there."""
        section = self.section(age)
        if section is None:
            return None
        size = size_to_hold(self.normals, state, self.centers[section])
        return section if size <= self.room[section] + ROUNDING else None

    def policy(self, state: Array, section: int) -> Array:
        return self.inputs[section] + self.gain.dot(state - self.centers[section])

    def moved(self, center: Array) -> "Plan":
        """The same plan, for states and inputs that are larger by `center`, (n + m,)."""
        if not center.any():
            return self
        state, command = np.split(center, [self.centers.shape[1]])
        return replace(self, centers=self.centers + state, inputs=self.inputs + command, nominal=self.nominal + state)
