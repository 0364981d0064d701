"""A plan: a tube of states, and the feedback policy that keeps the plant inside it."""

from dataclasses import dataclass, replace

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.compiled import compiled
from dampc_ros.tolerances import ROUNDING


@compiled
def size_to_hold(normals: Array, state: Array, center: Array) -> float:
    """Of the smallest section about `center` that holds `state`."""
    return float(normals.dot(state - center).max())


@dataclass(frozen=True, eq=False)
class Plan:
    """A feedback policy for each sample of the horizon, and the tube of states that the plant stays in under it.

    The tube has a cross-section for each sample. Section l is {x : normals (x − centers[l]) <= sizes[l]}, and its
    policy is u = inputs[l] + gain (x − centers[l]). Section 0 is the sample that was planned from. The last section
    holds for ever if the plan is `invariant`; otherwise the plan ends with a finite task.

    Values are in the units of the rig file. m counts the inputs, and n the controller's states: the rig's own, followed
    by any lagging motors and past commands.
    """

    centers: Array  # (sections, n): z
    inputs: Array  # (sections, m): the input at each centre
    sizes: Array  # (sections,): α, which bounds where the plant can be
    room: Array  # (sections,): larger α, from which the same policy is still safe
    nominal: Array  # (sections, n): x̂, where the estimate expects the plant
    gain: Array  # (m, n): K
    normals: Array  # (facets, n): H
    invariant: bool = True

    def section(self, age: int) -> int | None:
        """The index of the section that applies `age` samples after the plan was made; None once it has ended."""
        last = len(self.sizes) - 1
        return age if age <= last else last if self.invariant else None

    def covering(self, state: Array, age: int) -> int | None:
        """The index of the section for `age`, if the policy is safe from the (n,) `state` there; otherwise None."""
        section = self.section(age)
        if section is None:
            return None
        size = size_to_hold(self.normals, state, self.centers[section])
        return section if size <= self.room[section] + ROUNDING else None

    def policy(self, state: Array, section: int) -> Array:
        """The (m,) input that this `section` gives at the (n,) `state`."""
        return self.inputs[section] + self.gain.dot(state - self.centers[section])

    def moved(self, center: Array) -> "Plan":
        """The same plan, for states and inputs that are larger by `center`, (n + m,)."""
        if not center.any():
            return self
        state, command = np.split(center, [self.centers.shape[1]])
        return replace(self, centers=self.centers + state, inputs=self.inputs + command, nominal=self.nominal + state)
