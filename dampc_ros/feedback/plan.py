"""A plan: a path, the feedback about it, and the size of the tube that the plant stays in."""

from dataclasses import dataclass

import numpy as np

from dampc_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class Plan:
    """A feedback law for each sample of the horizon, and the tube of states that the plant stays in under it.

    The tube has a cross-section for each sample. Section l lies within {x : normals (x − centers[l]) <= sizes[l]}, and
    its law is u = inputs[l] + gain (x − centers[l]). Section 0 is the sample that was planned from. The last section
    holds for ever if the plan is `invariant`; otherwise the plan ends with a finite task.

    Values are in the units of the rig file. m counts the inputs, and n the controller's states: the rig's own, followed
    by any lagging motors and past commands.
    """

    centers: Array  # (sections, n): z
    inputs: Array  # (sections, m): the input at each centre
    sizes: Array  # (sections,): α, which bounds where the plant can be
    room: Array  # (sections,): larger α, from which the same law is still safe
    nominal: Array  # (sections, n): x̂, where the estimate expects the plant
    gain: Array  # (m, n): K
    normals: Array  # (facets, n): H
    invariant: bool = True
    is_damped: bool = False  # it goes only part of the way to the solution, which may lie at a limit


def section_at(plan: Plan, age: int) -> int | None:
    """The index of the section that applies `age` samples after `plan` was made; None once it has ended."""
    last = len(plan.sizes) - 1
    return age if age <= last else last if plan.invariant else None


def planned_input(plan: Plan, state: Array, section: int) -> Array:
    """(m,): v + K (x − z) of that `section`, at the (n,) `state`."""
    return plan.inputs[section] + plan.gain.dot(state - plan.centers[section])


def moved(plan: Plan, center: Array) -> Plan:
    """The same plan, for states and inputs that are larger by the (n + m,) `center`."""
    state, command = np.split(center, [plan.centers.shape[1]])
    path = plan.centers + state, plan.inputs + command, plan.sizes, plan.room, plan.nominal + state
    return Plan(*path, plan.gain, plan.normals, plan.invariant)
